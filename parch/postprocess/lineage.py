"""A run and the earlier runs from which it was branched, read as one history."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from parch.io.files import digest_of
from parch.io.folder import RunFolder
from parch.io.reader import Run
from parch.io.snapshots import Snapshot
from parch.io.tables import read_table
from parch.support.errors import InputError

HISTORY_ROWS = 4000  # a longer history is thinned to about this many rows
Table = dict[str, np.ndarray]


def parent_of(run: Run) -> Run | None:
    """The run from whose snapshot or checkpoint `run` started, at a time after 0, if any.

    The parent is sought at the recorded path, and then near `run`, in case both were moved. The
    digest of the starting file confirms the match.
    """
    file, start = Path(run.settings.get("initial.file", "")), run.settings["time.start"]
    if not start or file.parent.name not in ("snapshots", "checkpoints"):
        return None
    beside = (folder / file.parts[-3] for folder in run.path.resolve().parents[:2])
    for folder in (file.parents[1], *beside):
        with suppress(InputError, OSError):
            digest, parent = digest_of(folder.joinpath(*file.parts[-2:])), Run(folder, run.field)
            is_same = digest and digest == run.summary.get("initial_file_digest")
            if is_same and parent.settings["time.start"] < start and parent.fields == run.fields:
                return parent
    return None


class Lineage(Run):
    """A run whose history, statistics, curves and snapshots include those of its ancestors.

    Each ancestor contributes the times up to the start of its child. The summary, the views and the
    phases are those of the last run.
    """

    @cached_property
    def segments(self) -> list[Run]:
        """The ancestors, oldest first, and then the run itself."""
        runs = [Run(self.path, self.field)]
        while parent := parent_of(runs[0]):
            runs.insert(0, parent)
        return runs

    @cached_property
    def _ends(self) -> list[float]:
        return [*(run.settings["time.start"] for run in self.segments[1:]), inf]

    @property
    def settings(self) -> dict[str, Any]:
        """The last run's settings, with the initial condition and start time of the oldest.

        Branches from parents that differ only in their seed then form one ensemble.
        """
        own, first = self.segments[-1].settings, self.segments[0].settings
        origin = [key for key in first | own if key.startswith(("initial.", "time.start"))]
        settings = {key: value for key, value in own.items() if key not in origin}
        settings |= {key: first[key] for key in origin if key in first}
        for key in (key for key in own if key.startswith("fields.") and key in first):
            settings[key] = own[key] | {"initial": first[key]["initial"]}
        return settings | {key: own[key] for key in ["initial.seed"] if key in own}

    @property
    def history(self) -> Table:
        """The columns of history.csv, with each segment thinned to about HISTORY_ROWS rows."""
        return self._joined(lambda run: read_table(RunFolder(run.path).history, HISTORY_ROWS))

    @property
    def statistics(self) -> Table:
        return self._joined(lambda run: run.statistics)

    @property
    def snapshots(self) -> list[Snapshot]:
        spans = zip(self.segments, self._ends, strict=True)
        series = [s for run, end in spans for s in run.snapshots if s.time <= end]
        derived = self.derived_formulas()  # an ancestor may not have had them
        return list({own.time: replace(own, derived=derived) for own in series}.values())

    def curve(self, name: str, rows: slice | list[int] = slice(None)) -> tuple[np.ndarray, ...]:
        """(times, abscissae, values) of a curve, on the abscissae of the latest row's segment."""
        counts = [len(table["time"]) for table in self._parts(lambda run: run.statistics)]
        chosen, parts = np.arange(sum(counts))[rows], []
        for run, first, count in zip(self.segments, np.cumsum([0, *counts]), counts, strict=False):
            if own := [int(row - first) for row in chosen if 0 <= row - first < count]:
                parts.append(run.curve(name, own))
        if len(parts) < 2:
            return parts[0] if parts else super().curve(name, [])
        axis = parts[-1][1]
        values = [_on_axis(name, axis, *part[1:]) for part in parts]
        return np.concatenate([part[0] for part in parts]), axis, np.concatenate(values)

    def _parts(self, table_of: Callable[[Run], Table]) -> list[Table]:
        """Each segment's table, cut off where the next segment begins, so no time repeats."""
        tables, following = [table_of(run) for run in self.segments], inf
        for table, end in zip(tables[::-1], self._ends[::-1], strict=True):
            kept = (table["time"] <= end) & (table["time"] < following)
            table.update({name: column[kept] for name, column in table.items()})
            following = table["time"].min(initial=following)
        return tables

    def _joined(self, table_of: Callable[[Run], Table]) -> Table:
        parts = self._parts(table_of)
        filled = [
            {name: np.full_like(part["time"], np.nan) for name in parts[-1]} | part
            for part in parts
        ]
        return {name: np.concatenate([part[name] for part in filled]) for name in parts[-1]}


def _on_axis(name: str, axis: np.ndarray, own: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Transfer values[time, abscissa] from the abscissae `own` to the abscissae `axis`.

    Curves are interpolated, except the autocorrelation, whose ages must match exactly.
    """
    if np.array_equal(axis, own):
        return values
    if name == "autocorrelation":
        found = dict(zip(own, values.T, strict=True))
        columns = [found.get(age, np.full(len(values), np.nan)) for age in axis]
        return np.reshape(columns, (len(axis), len(values))).T
    if not (len(own) and len(axis)):  # one of the runs never measured it
        return np.full((len(values), *[len(axis)] * (values.ndim - 1)), np.nan)
    return np.array([np.interp(axis, own, row, right=0) for row in values])
