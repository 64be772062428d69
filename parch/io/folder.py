"""The run folder: its paths, and its small files."""

import json
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from parch.diagnostics.quantities import of_field
from parch.expressions.text import decode
from parch.io.checkpoints import checkpoint_paths
from parch.io.claim import Claim
from parch.io.files import FORMAT_VERSION, STAGED, write_text
from parch.io.snapshots import snapshot_paths
from parch.support.errors import InputError

ANALYSIS_HEADER = "# The case by which parch analyse measured some stored fields.\n"


class RunFolder:
    """The paths in a run folder, its settings and summary, and this job's claim on it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.case, self.summary = path / "case.toml", path / "summary.json"
        self.history, self.checkpoints = path / "history.csv", path / "checkpoints"
        self.statistics, self.curves = path / "statistics.csv", path / "statistics.h5"
        self.ages, self.convergence = path / "ages", path / "convergence.json"
        self.analysis = path / "analysis"
        self.claim = Claim(path)
        self._created: list[Path] = []

    @property
    def is_analysis(self) -> bool:
        """Whether `parch analyse` wrote this folder. It then has no summary and no checkpoint."""
        return self.case.is_file() and self.case.read_bytes().startswith(ANALYSIS_HEADER.encode())

    def droplet_tables(self) -> list[Path]:
        """The files in which an analysis lists the droplets of each field, and any samples."""
        settings = self.read_settings()
        names = [key.partition(".")[2] for key in settings if key.startswith("fields.")] or [""]
        names += settings.get("analysis.derived", ())
        return [*map(self.droplets, names), *filter(Path.exists, map(self.droplet_sample, names))]

    def series(self, view: str | None) -> tuple[Path, Path]:
        """The folder and the XDMF index of the snapshots, or of a named view."""
        if view is None:
            return self.path / "snapshots", self.path / "fields.xdmf"
        return self.path / "views" / view, self.path / "views" / view / "fields.xdmf"

    def droplets(self, field: str) -> Path:
        return self.path / f"{of_field('droplets', field)}.csv"

    def droplet_sample(self, field: str) -> Path:
        """Some thousands of the droplets at each time. It exists only if there are more."""
        return self.path / f"{of_field('droplets', field)}-sample.csv"

    def pattern(self, number: int) -> Path:
        """The file of the field at a reference age. Ages are numbered as the run reaches them."""
        return self.ages / f"pattern_{number:06d}.h5"

    def patterns(self) -> list[Path]:
        return sorted(self.ages.glob("pattern_" + "[0-9]" * 6 + ".h5"))

    def views(self) -> list[str]:
        return sorted(path.name for path in self.path.glob("views/*") if path.is_dir())

    def results(self) -> list[Path]:
        """The existing files that parch wrote here, with the summary and case.toml last."""
        files = checkpoint_paths(self.checkpoints)
        files += [self.history, self.statistics, self.curves, self.convergence, *self.patterns()]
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
        for folders in ("", "snapshots/", "checkpoints/", "ages/", "views/*/"):
            for path in self.path.glob(f"{folders}.*{STAGED}"):
                path.unlink()

    def read_settings(self) -> dict[str, Any]:
        """case.toml as {"section.key": value}, with each formula of constants as its number."""
        try:
            sections = tomllib.loads(decode(self.case.read_bytes()))
            numbers = {key: v for key, v in sections.pop("evaluated", {}).items() if "." in key}
            flat = {f"{n}.{key}": v for n, keys in sections.items() for key, v in keys.items()}
            return flat | numbers
        except (OSError, ValueError, AttributeError) as error:
            raise InputError(f"cannot read {self.case}: {error}") from None

    def read_summary(self) -> dict[str, Any]:
        """summary.json, or an empty dict if it is missing or is not a summary of parch's."""
        try:
            summary = json.loads(self.summary.read_bytes())
        except (FileNotFoundError, ValueError):
            return {}
        return summary if isinstance(summary, dict) and "format_version" in summary else {}

    def require_known_format(self) -> None:
        if self.read_summary().get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
            raise InputError(f"{self.path} was written by a newer parch; upgrade parch")

    def write_summary(self, summary: dict[str, Any]) -> None:
        self.claim.confirm()
        write_text(self.summary, json.dumps(summary, indent=2, ensure_ascii=False) + "\n")

    def write_convergence(self, found: dict[str, Any]) -> None:
        write_text(self.convergence, json.dumps(found, indent=2, ensure_ascii=False) + "\n")

    def read_convergence(self) -> dict[str, Any]:
        """convergence.json, or an empty dict if `parch converge` has not written one."""
        with suppress(FileNotFoundError, ValueError):
            return json.loads(self.convergence.read_bytes())
        return {}

    def lock(self) -> None:
        """Create the folder if necessary, and claim it for this job."""
        paths = (self.claim.lock_path, self.path, *self.path.parents)
        self._created = [path for path in paths if not path.exists()]
        self.path.mkdir(parents=True, exist_ok=True)
        self.claim.take()

    def unlock(self) -> None:
        """Release the claim. If nothing was stored, remove what `lock` created."""
        if not self.claim.is_taken:
            return
        self.claim.release()
        with suppress(OSError):
            if not self.results():  # bad input leaves nothing behind
                for path in self._created:
                    path.rmdir() if path.is_dir() else path.unlink()
