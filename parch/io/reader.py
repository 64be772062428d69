"""A run's results for notebooks and plots. Nothing here starts MPI."""

from pathlib import Path
from typing import Any, Self

import numpy as np

from parch.diagnostics.quantities import SCALARS, curves_of, of_field, scalars_of
from parch.io.curves import CONSTANT_CURVES, read_curve
from parch.io.files import open_hdf5
from parch.io.folder import RunFolder
from parch.io.snapshots import Snapshot, snapshot_paths
from parch.io.tables import read_table
from parch.support.errors import InputError, suggestion


class Run:
    """A run folder. Each access reads the files anew, so it follows a run that is still going."""

    def __init__(self, path: Path, field: str = "") -> None:
        self.path, self.field, self._folder = path, field, RunFolder(path)
        if not (self._folder.case.is_file() and self._folder.history.is_file()):
            raise InputError(f"{path} is no run folder: it lacks case.toml or history.csv")
        self._folder.require_known_format()

    def __repr__(self) -> str:
        return f"parch.open_run({str(self.path)!r})" + (f"[{self.field!r}]" if self.field else "")

    def __getitem__(self, name: str) -> Self:
        """One of a mixture's fields, as if it were a run of its own."""
        if name not in self.fields:
            raise InputError(
                f"{self.path} has no field {name}; {suggestion(name, self.fields or ['phi'])}"
            )
        return type(self)(self.path, name)

    @property
    def fields(self) -> list[str]:
        """The names of a mixture's fields. A case without [fields] has none."""
        return [key.partition(".")[2] for key in self.settings if key.startswith("fields.")]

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
            return {name: np.empty(0) for name in scalars_of([] if self.field else self.fields)}
        table = read_table(self._folder.statistics)
        if self.field:
            return {name: table[of_field(name, self.field)] for name in SCALARS}
        never_measured = [name for name in scalars_of(self.fields) if name not in table]
        return table | {name: np.full_like(table["time"], np.nan) for name in never_measured}

    @property
    def droplets(self) -> dict[str, np.ndarray]:
        """The columns of droplets.csv, which `parch analyse` writes."""
        for folder in (self._folder, RunFolder(self._folder.analysis)):
            if folder.droplets(self.field).exists():
                return read_table(folder.droplets(self.field))
        if self.fields and not self.field:
            raise InputError(f"choose one of the fields {', '.join(self.fields)}, as in run[name]")
        raise InputError(f"{self.path} has no droplets.csv; make it with parch analyse")

    def curve(self, name: str, rows: slice | list[int] = slice(None)) -> tuple[np.ndarray, ...]:
        """(times, axis, values[time, axis]) of a curve, such as "structure_factor"."""
        name = name if name in CONSTANT_CURVES else of_field(name, self.field)
        if name not in (names := curves_of(self.fields) | CONSTANT_CURVES):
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
            return {
                k: float(v) for k, v in file.attrs.items() if k not in ("format_version", "fields")
            }

    @property
    def snapshots(self) -> list[Snapshot]:
        return self._series(None)

    @property
    def views(self) -> dict[str, list[Snapshot]]:
        """The series of output.views, by name."""
        return {name: self._series(name) for name in self._folder.views()}

    def _series(self, view: str | None) -> list[Snapshot]:
        return [
            Snapshot(path, self.field)
            for path in snapshot_paths(self._folder.series(view)[0]).values()
        ]
