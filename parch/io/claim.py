"""Exclusive use of a run folder by one job, even where file locks act on one node only.

Within a node, a kernel lock on `.lock` excludes other jobs, and ends with its process. For other
nodes the job creates `.claim`, and increments a counter in it every second: a heartbeat. A new job
watches that counter. If it changes, the folder is in use; if it stands still for `SILENCE_SECONDS`,
its job is dead. No clocks of different nodes are compared.
"""

import errno
import fcntl
import os
import secrets
import socket
import threading
import time
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import IO

from parch.support.errors import InputError, ParchError, another_out, warn

DYING_SECONDS = 3.0  # the ranks of a job that was just killed take a moment to die
BEAT_SECONDS = 1.0
SILENCE_SECONDS = 60.0  # far longer than compiled code can block the heartbeat's thread
_POLL_SECONDS = 0.05


class Claim:
    """One job's exclusive right to write in a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.lock_path, self._path = folder, folder / ".lock", folder / ".claim"
        # Three lines precede the counter: the job's name, its node, and a random token.
        self._node = _this_node()
        job = f"process {os.getpid()} on {socket.gethostname()}"
        self._name = f"{job}\n{self._node}\n{secrets.token_hex(8)}\n"
        self._held = ExitStack()
        self.is_taken = False

    def take(self) -> None:
        """Lock the folder and start the heartbeat, or raise `InputError` if a live job has it."""
        with ExitStack() as stack:
            is_locked = self._lock(stack.enter_context(self.lock_path.open("a")))
            descriptor, was_contested = self._create(bool(is_locked))
            stack.callback(self._remove)
            stack.callback(os.close, descriptor)
            self._write(descriptor, 0)
            stop = threading.Event()
            heartbeat = threading.Thread(target=self._beat, args=(descriptor, stop), daemon=True)
            heartbeat.start()
            stack.callback(heartbeat.join)
            stack.callback(stop.set)
            if was_contested:  # another new job may have replaced the same dead claim just now
                time.sleep(BEAT_SECONDS)
                self.confirm()
            if is_locked is False:  # NFSv3 keeps a crashed node's lock, so lock a new file
                self.lock_path.unlink(missing_ok=True)
                try_lock(stack.enter_context(self.lock_path.open("a")))
            self._held, self.is_taken = stack.pop_all(), True

    def confirm(self) -> None:
        """Raise if the claim is lost. Call this before writing.

        A job that was suspended for a long time may have been taken for dead, and replaced.
        """
        with suppress(OSError):  # a transient read error does not show that the claim is lost
            if not self._is_mine(self._read()):
                raise ParchError(
                    f"this job has lost its claim to {self._folder}, and leaves the folder alone: "
                    f"another job took it over, or {self._path.name} was removed"
                )

    def release(self) -> None:
        self._held.close()
        self.is_taken = False

    def _lock(self, stream: IO[str]) -> bool | None:
        """Try the kernel lock for a few seconds, and return the result of `try_lock`.

        A held lock refuses this job, unless the claim names another node. That node may have
        crashed and left its lock behind, so the heartbeat must decide.
        """
        deadline = time.monotonic() + DYING_SECONDS
        while (is_locked := try_lock(stream)) is False and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        if is_locked is False and (not (text := self._read()) or f"\n{self._node}\n" in text):
            raise self._refusal(text)
        return is_locked

    def _create(self, is_locked: bool) -> tuple[int, bool]:
        """Create `.claim`, and return its descriptor and whether another claim was waited for."""
        was_contested = False
        while True:
            with suppress(FileExistsError):
                flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
                return os.open(self._path, flags, 0o666), was_contested
            text = self._read()
            # A live job on this node would hold the lock.
            if not (is_locked and f"\n{self._node}\n" in (text or "")):
                was_contested = True
                if not self._expires(text):
                    continue
            self._path.unlink(missing_ok=True)

    def _expires(self, text: str | None) -> bool:
        """Watch another job's claim, whose content is `text`.

        Return True if it stays unchanged until the timeout, and False if its job removes it. Raise
        `InputError` if it changes, since the job is then alive.
        """
        # A job writes its name at once, so a claim that stays empty is soon known to be dead.
        start, has_warned = time.monotonic(), False
        timeout = SILENCE_SECONDS if text else DYING_SECONDS
        while (now := self._read()) == text:
            waited = time.monotonic() - start
            if waited > timeout:
                return True
            if text and waited > 3 * BEAT_SECONDS and not has_warned:
                has_warned = True
                warn(
                    f"{self._folder} is claimed by {text.splitlines()[0]}, which seems dead; "
                    f"waiting up to {timeout:g} s to be sure"
                )
            time.sleep(4 * _POLL_SECONDS)
        if now is None:
            return False
        raise self._refusal(now)

    def _refusal(self, text: str | None) -> InputError:
        job = f" ({text.splitlines()[0]})" if text else ""
        return InputError(
            f"{self._folder} is in use by a running job{job}; "
            f"wait for it, stop it, or choose {another_out()}"
        )

    def _read(self) -> str | None:
        """The claim's text, or None. Reopening the file makes a network file system refresh it."""
        try:
            return self._path.read_text(errors="replace")
        except FileNotFoundError:
            return None

    def _is_mine(self, text: str | None) -> bool:
        return text == "" or (text or "").startswith(self._name)  # empty on a full disk

    def _beat(self, descriptor: int, stop: threading.Event) -> None:
        for beats in count(1):
            if stop.wait(BEAT_SECONDS):
                return
            self._write(descriptor, beats)

    def _write(self, descriptor: int, beats: int) -> None:
        with suppress(OSError):  # a full disk is reported by the first write that matters
            os.pwrite(descriptor, f"{self._name}{beats:12}\n".encode(), 0)
            os.fsync(descriptor)

    def _remove(self) -> None:
        with suppress(OSError):
            if self._is_mine(self._read()):
                self._path.unlink()


def try_lock(stream: IO[str]) -> bool | None:
    """Lock an open file without waiting: True on success, False if held, None if unsupported."""
    try:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True


def _this_node() -> str:
    """The host name and the boot ID, since containers on different machines may share a name."""
    boot = Path("/proc/sys/kernel/random/boot_id")
    return f"{socket.gethostname()} {boot.read_text().strip() if boot.exists() else ''}"
