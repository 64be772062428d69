"""What a run stores as it goes: the history, snapshots and views, and statistics."""

from collections import deque
from dataclasses import asdict
from math import inf, isnan
from operator import attrgetter
from typing import Any

import numpy as np

from parch.case.case import Case
from parch.diagnostics.quantities import ERRORS, Statistics, of_field, scalars_of
from parch.io.curves import CurveFile
from parch.io.files import sync
from parch.io.folder import RunFolder
from parch.io.offsets import checksum_at_offset, no_offsets
from parch.io.snapshots import snapshot_path, snapshot_paths, write_snapshot
from parch.io.tables import Table, columns_of, history_columns, size_of_rows, widen
from parch.io.xdmf import Index
from parch.run.ages import Ages
from parch.run.analysts import analysts_of, inherit_separation, measured_field
from parch.run.clock import Clock
from parch.spectral.selection import Selection
from parch.stepping.integrator import Integrator
from parch.support.errors import warn
from parch.support.parallel import on_root, together


class Series:
    """The snapshots, or a view, with their XDMF index."""

    def __init__(
        self, folder: RunFolder, view: str | None, selection: Selection, written: list[float]
    ) -> None:
        self.folder, self._index_path = folder.series(view)
        self.selection, self.written = selection, written

    def open(self) -> None:
        """Drop the snapshots that came after the checkpoint, and index the others."""
        kept = []
        for number, path in snapshot_paths(self.folder).items():
            if number < len(self.written):
                kept.append((self.written[number], path))
            else:
                path.unlink()
        self.index = Index(self._index_path, self.selection, kept)


class Outputs:
    """Writes the output that is due after each step.

    `offsets` tell how far each file had come at a checkpoint. What follows them is dropped.
    """

    def __init__(
        self, case: Case, folder: RunFolder, integrator: Integrator, offsets: dict[str, Any] | None
    ) -> None:
        self._case, self._folder, self._integrator = case, folder, integrator
        transform = integrator.scheme.transform
        self._comm = transform.comm
        done = integrator.state.time if offsets else -inf
        offsets = offsets or no_offsets()
        self._offsets = offsets
        self._series = [
            (
                Series(folder, view, selection, offsets["series"].setdefault(view or "", [])),
                deque(time for time in times if time > done),
            )
            for view, (selection, times) in case.series.items()
        ]
        self.ages = Ages(case, folder, integrator, offsets["ages"])
        self._analysis_times = deque(time for time in case.analysis_times if time > done)
        is_analysed = self._analysis_times or offsets["curves"]
        self.analysts = analysts_of(case, integrator) if is_analysed else []
        self._columns = history_columns(integrator.latest.of_fields)
        self._labels = [field.label for field in case.fields]
        self._not_finite: set[str] = set()  # the formulas of which this job has warned
        self._history_row = attrgetter(*self._columns)
        self._tables: dict[str, Table] = {}
        on_root(self._comm, self._open, f"write in {folder.path}")
        if self.ages.is_due:  # the run starts or resumes at one
            self.ages.keep()

    def _open(self) -> None:
        folder, offsets = self._folder, self._offsets
        if self.analysts:
            mean, moments = self._integrator.diagnostics.mean, reversed(self._case.moments.values())
            phases = next((asdict(p) for now in moments if (p := now.phases(mean))), {})
            axes = {name: axis for name, axis in self.analysts[0].axes.items() if name != "phi"}
            for label, analyst in zip(self._case.measured, self.analysts, strict=True):
                axes[of_field("phi", label)] = analyst.axes["phi"]
                phases = phases or ({"width": analyst.phases.width} if analyst.phases else {})
            rows = offsets["curves"], len(self._analysis_times)
            ages = {"age": np.array(self.ages.axis)} if self.ages.axis else {}
            names = self._case.names, [*self._case.derived]
            self._curves = CurveFile(folder.curves, axes | ages, phases, *rows, *names)
            self._tables["statistics"] = self._open_statistics()
        checksum = checksum_at_offset(folder.history, offsets)
        self._tables["history"] = Table(folder.history, self._columns, offsets["history"], checksum)
        for series, _ in self._series:
            series.open()
        self.ages.drop_unmarked_files()

    def _open_statistics(self) -> Table:
        path, rows = self._folder.statistics, self._offsets["curves"]
        solved = [field.label for field in self._case.fields if field.name in self._case.exact]
        columns = scalars_of(self._case.measured)
        columns += [of_field(error, label) for label in solved for error in ERRORS]
        if not rows:
            return Table(path, columns)
        if columns_of(path) != columns:
            widen(path, columns, rows)
        size = size_of_rows(path, rows)
        assert size, "the restart has checked that"
        return Table(path, columns, size, checksum_at_offset(path, self._offsets))

    @property
    def next_time(self) -> float:
        queues = [self._analysis_times, *(times for _, times in self._series)]
        return min((queue[0] for queue in queues if queue), default=inf)

    def record(self, clock: Clock) -> list[Statistics]:
        """Store whatever is due at the integrator's time, and return each field's statistics."""
        step = self._integrator.latest
        if self._comm.rank == 0:
            self._tables["history"].add(self._history_row(step))
        due = [(series, times) for series, times in self._series if times and times[0] == step.time]
        if due or self.ages.is_due:
            with clock.timing("snapshots"):
                self.flush()
                for series, times in due:
                    self._write_snapshot(series, times.popleft())
                if self.ages.is_due:
                    self.ages.keep()
        if not self._analysis_times or self._analysis_times[0] != step.time:
            return []
        with clock.timing("analysis"):
            return self._analyse(self._analysis_times.popleft())

    def _write_snapshot(self, series: Series, time: float) -> None:
        path, block = (
            snapshot_path(series.folder, len(series.written)),
            self._integrator.scheme.transform.block,
        )
        values = (self._integrator.field(n)[0].values() for n in range(len(self._labels)))
        write_snapshot(self._comm, path, series.selection, block, values, time)
        series.written.append(time)
        doing = f"write the index of {series.folder}"
        on_root(self._comm, lambda: series.index.add(time, path), doing)

    def _analyse(self, time: float) -> list[Statistics]:
        found, scalars, curves = [], dict[str, float](), dict[str, np.ndarray]()
        for n, label in enumerate(self._case.measured):
            field, now = measured_field(self._case, self._integrator, n)
            found.append(own := self.analysts[n].measure(field, now, time))
            inherit_separation(self._case, label, own, found.__getitem__)
            aged = dict(own.curves)
            if label in self._labels:
                aged["autocorrelation"] = self.ages.measure(n, field, now.deviation)
            if isnan(now.deviation):
                self._warn_of_nan(f"analysis.derived.{label}", time)
            if isnan(own.scalars.get("error_max", 0)):
                self._warn_of_nan("analysis.exact", time)
            scalars |= {of_field(key, label): value for key, value in own.scalars.items()}
            curves |= {of_field(key, label): curve for key, curve in aged.items()}
        with together(self._comm, f"write {self._folder.curves}"):
            if self._comm.rank == 0:
                self._folder.claim.confirm()
                self._curves.add(time, curves)
                table = self._tables["statistics"]
                table.add(scalars[column] for column in table.columns)
        self.flush()
        return found

    def _warn_of_nan(self, key: str, time: float) -> None:
        if self._comm.rank == 0 and key not in self._not_finite:
            warn(f"{key} is not finite everywhere at t = {time:g}, so its statistics are NaN")
        self._not_finite.add(key)

    def flush(self) -> None:
        with together(self._comm, f"write the tables in {self._folder.path}"):
            if self._comm.rank == 0:
                self._folder.claim.confirm()
            for table in self._tables.values():
                table.flush()

    def secure(self) -> dict[str, Any]:
        """Bring everything to the disk, and return the offsets that a checkpoint must hold."""

        def sync_all() -> dict[str, Any]:
            for name, table in self._tables.items():
                sync(table.path)
                self._offsets[name] = table.size
                known = {"columns": table.columns, "checksum": table.checksum}
                self._offsets["tables"][name] = known
            if self.analysts:
                sync(self._curves.path)
                self._offsets["curves"] = self._curves.rows
            for series, _ in self._series:
                if series.index.path.exists():
                    sync(series.index.path)
            return self._offsets

        self.flush()
        return on_root(self._comm, sync_all, f"write in {self._folder.path}")
