"""A run's results for notebooks and plots. Nothing here starts MPI."""

from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np

from parch.diagnostics.quantities import ERRORS, SCALARS, curves_of, of_field, scalars_of
from parch.io.curves import CONSTANT_CURVES, NAME_LISTS, read_curve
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

    def __getitem__(self, name: str) -> Self:
        """One of a mixture's fields, or a derived one, as if it were a run of its own."""
        if name not in (names := self.fields + self.derived):
            raise InputError(
                f"{self.path} has no field {name}; {suggestion(name, names or ['phi'])}"
            )
        return type(self)(self.path, name)

    @property
    def fields(self) -> list[str]:
        """The names of a mixture's fields. A case without [fields] has none."""
        return [key.partition(".")[2] for key in self.settings if key.startswith("fields.")]

    @property
    def derived(self) -> list[str]:
        """The names in analysis.derived."""
        return [*self.settings.get("analysis.derived", ())]

    @property
    def _measured(self) -> list[str]:
        return [self.field] if self.field else [*(self.fields or [""]), *self.derived]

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
        path = self._folder.statistics
        table = read_table(path) if path.exists() else {"time": np.empty(0)}
        never_measured = [name for name in scalars_of(self._measured) if name not in table]
        table |= {name: np.full_like(table["time"], np.nan) for name in never_measured}
        if self.field:
            columns = {name: of_field(name, self.field) for name in SCALARS + ERRORS}
            return {name: table[column] for name, column in columns.items() if column in table}
        return table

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
        if name not in (names := curves_of(self._measured) | CONSTANT_CURVES):
            raise InputError(f"there is no curve {name!r}; {suggestion(name, names)}")
        if not self._folder.curves.exists():
            raise InputError(f"{self.path} has no curves, since analysis.times was empty")
        return read_curve(self._folder.curves, name, names[name], rows)

    @property
    def phases(self) -> dict[str, float]:
        """`lower`, `upper`, `tension` and `width`, if the analysis found two phases."""
        if not self._folder.curves.exists():
            return {}
        with open_hdf5(self._folder.curves) as file:
            return {
                k: float(v)
                for k, v in file.attrs.items()
                if k not in ("format_version", *NAME_LISTS)
            }

    @property
    def snapshots(self) -> list[Snapshot]:
        return self._series(None)

    @property
    def views(self) -> dict[str, list[Snapshot]]:
        """The series of output.views, by name."""
        return {name: self._series(name) for name in self._folder.views()}

    def _series(self, view: str | None) -> list[Snapshot]:
        paths, derived = snapshot_paths(self._folder.series(view)[0]), self.derived_formulas()
        return [Snapshot(path, self.field, derived) for path in paths.values()]

    def derived_formulas(self) -> dict[str, Any]:
        """The run's derived fields, and any that `parch analyse` has added."""
        own, analysed = self.settings, {}
        with suppress(InputError):
            analysed = RunFolder(self._folder.analysis).read_settings()
        if "analysis.derived" not in own | analysed:
            return {}
        from parch.case.analysis import derived_of  # slow to import

        return derived_of(analysed if is_analysis_of(analysed, own) else {}) | derived_of(own)


def is_analysis_of(analysed: dict[str, Any], settings: dict[str, Any]) -> bool:
    """Whether an analysis is of the run with these settings, and not of one since overwritten."""
    from parch.case.case import differing_keys  # slow to import

    return {*differing_keys(analysed, settings)} <= {"time.start"}
