"""The run folder: its paths, and the lock that keeps a second job out."""

import errno
import fcntl
import json
import os
import socket
import time
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from parch.errors import InputError, warn
from parch.notation.text import decode
from parch.storage.checkpoints import checkpoint_paths
from parch.storage.files import STAGED, write_text
from parch.storage.snapshots import snapshot_paths

# The ranks of a job that was just killed take a moment to die.
LOCK_PATIENCE_SECONDS = 3.0


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.case, self.summary = path / "case.toml", path / "summary.json"
        self.history, self.checkpoints = path / "history.csv", path / "checkpoints"
        self.statistics, self.curves = path / "statistics.csv", path / "statistics.h5"
        self._lock: IO[str] | None = None
        self._created: list[Path] = []

    def series(self, view: str | None) -> tuple[Path, Path]:
        """The folder and the XDMF index of the snapshots, or of a named view."""
        if view is None:
            return self.path / "snapshots", self.path / "fields.xdmf"
        return self.path / "views" / view, self.path / "views" / view / "fields.xdmf"

    def views(self) -> list[str]:
        return sorted(path.name for path in self.path.glob("views/*") if path.is_dir())

    def results(self) -> list[Path]:
        """What a run has stored here, with what it writes first at the end. No user's files."""
        files = checkpoint_paths(self.checkpoints)
        files += [self.history, self.statistics, self.curves]
        for folder, index in map(self.series, [None, *self.views()]):
            files += [index, *snapshot_paths(folder).values()]
        return [path for path in [*files, self.summary, self.case] if path.exists()]

    def clear(self) -> None:
        for path in self.results():
            path.unlink()
        for view in self.views():
            with suppress(OSError):  # it may hold the user's own files
                self.series(view)[0].rmdir()

    def remove_staged_files(self) -> None:
        for folders in ("", "snapshots/", "checkpoints/", "views/*/"):
            for path in self.path.glob(f"{folders}.*{STAGED}"):
                path.unlink()

    def read_settings(self) -> dict[str, Any]:
        """case.toml as {"section.key": value}."""
        try:
            sections = tomllib.loads(decode(self.case.read_bytes()))
            return {f"{n}.{key}": v for n, keys in sections.items() for key, v in keys.items()}
        except (OSError, ValueError, AttributeError) as error:
            raise InputError(f"cannot read {self.case}: {error}") from None

    def read_summary(self) -> dict[str, Any]:
        """Empty if there is none yet."""
        try:
            summary = json.loads(self.summary.read_bytes())
        except (FileNotFoundError, ValueError):
            return {}
        return summary if isinstance(summary, dict) and "format_version" in summary else {}

    def write_summary(self, summary: dict[str, Any]) -> None:
        write_text(self.summary, json.dumps(summary, indent=2, ensure_ascii=False) + "\n")

    def lock(self) -> None:
        """The kernel holds the lock, and frees it however this process ends."""
        path = self.path / ".lock"
        self._created = [p for p in (path, self.path, *self.path.parents) if not p.exists()]
        self.path.mkdir(parents=True, exist_ok=True)
        stream = path.open("a+")
        deadline = time.monotonic() + LOCK_PATIENCE_SECONDS
        while not _try_lock(stream):
            if time.monotonic() > deadline:
                stream.close()
                raise InputError(
                    f"{self.path} is in use by a running job ({path.read_text().strip()}); "
                    "wait for it, stop it, or choose another --out"
                )
            time.sleep(0.1)
        self._lock = stream
        with suppress(OSError):  # a full disk is reported by the first write that matters
            stream.truncate(0)
            os.write(stream.fileno(), f"process {os.getpid()} on {socket.gethostname()}".encode())

    def unlock(self) -> None:
        if self._lock is None:
            return
        if not self.results():  # bad input leaves nothing behind
            with suppress(OSError):
                for path in self._created:
                    path.rmdir() if path.is_dir() else path.unlink()
        self._lock.close()
        self._lock = None


def _try_lock(stream: IO[str]) -> bool:
    try:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            return False
        warn("this file system has no locks: take care that no other job uses the same folder")
    return True
