"""A run's results for notebooks and plots. Nothing here starts MPI."""

from pathlib import Path
from typing import Any

import numpy as np

from parch.analysis.quantities import CURVES, SCALARS
from parch.errors import InputError, suggestion
from parch.storage.curves import CONSTANT_CURVES, read_curve
from parch.storage.files import FORMAT_VERSION, open_hdf5
from parch.storage.folder import RunFolder
from parch.storage.snapshots import Snapshot, snapshot_paths
from parch.storage.tables import read_table


class Run:
    """A run folder. Each access reads the files anew, so it follows a run that is still going."""

    def __init__(self, path: Path) -> None:
        self.path, self._folder = path, RunFolder(path)
        if not (self._folder.case.is_file() and self._folder.history.is_file()):
            raise InputError(f"{path} is no run folder: it lacks case.toml or history.csv")
        if self.summary.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer parch; upgrade parch")

    def __repr__(self) -> str:
        return f"parch.open_run({str(self.path)!r})"

    @property
    def settings(self) -> dict[str, Any]:
        """The keys of case.toml, such as "grid.shape"."""
        return self._folder.read_settings()

    @property
    def summary(self) -> dict[str, Any]:
        return self._folder.read_summary()

    @property
    def history(self) -> dict[str, np.ndarray]:
        """The columns of history.csv."""
        return read_table(self._folder.history)

    @property
    def statistics(self) -> dict[str, np.ndarray]:
        """The columns of statistics.csv, which are empty if there was no analysis."""
        if not self._folder.statistics.exists():
            return {name: np.empty(0) for name in SCALARS}
        table = read_table(self._folder.statistics)
        never_measured = [name for name in SCALARS if name not in table]
        return table | {name: np.full_like(table["time"], np.nan) for name in never_measured}

    @property
    def droplets(self) -> dict[str, np.ndarray]:
        """The columns of droplets.csv, which `parch analyse` writes."""
        for folder in (self._folder, RunFolder(self._folder.analysis)):
            if folder.droplets.exists():
                return read_table(folder.droplets)
        raise InputError(f"{self.path} has no droplets.csv; make it with parch analyse")

    def curve(self, name: str, rows: slice | list[int] = slice(None)) -> tuple[np.ndarray, ...]:
        """(times, axis, values[time, axis]) of a curve, such as "structure_factor"."""
        if name not in (names := CURVES | CONSTANT_CURVES):
            raise InputError(f"there is no curve {name!r}; {suggestion(name, names)}")
        if not self._folder.curves.exists():
            raise InputError(f"{self.path} has no curves, since analysis.times was empty")
        return read_curve(self._folder.curves, name, rows)

    @property
    def phases(self) -> dict[str, float]:
        """`lower`, `upper`, `tension` and `width`, if the analysis found two phases."""
        if not self._folder.curves.exists():
            return {}
        with open_hdf5(self._folder.curves) as file:
            return {k: float(v) for k, v in file.attrs.items() if k != "format_version"}

    @property
    def snapshots(self) -> list[Snapshot]:
        return self._series(None)

    @property
    def views(self) -> dict[str, list[Snapshot]]:
        """The series of output.views, by name."""
        return {name: self._series(name) for name in self._folder.views()}

    def _series(self, view: str | None) -> list[Snapshot]:
        return [Snapshot(path) for path in snapshot_paths(self._folder.series(view)[0]).values()]
