"""Runs that differ only in the length of their steps, and the errors that they have at one time."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, nan, prod, sqrt
from typing import Any, TypeVar

import numpy as np

from parch.case.analysis import exact_of
from parch.case.case import DTYPES, differing_keys
from parch.case.keys import CONSTANT
from parch.case.model import Model
from parch.diagnostics.quantities import ERRORS
from parch.io.folder import RunFolder
from parch.io.snapshots import Snapshot
from parch.postprocess.ensembles import Ensemble
from parch.postprocess.fits.orders import Convergence, convergence
from parch.spectral.blocks import pieces

STEP_KEYS = "time.dt", "time.tolerance", "time.dt_max"
AMPLIFICATION = 100.0  # the most by which an instability is taken to have magnified round-off
PEAK = 4.0  # the height of a wave packet over its root mean square, roughly
E = TypeVar("E", bound=Ensemble)


def has_solution(ensemble: Ensemble) -> bool:
    return (ensemble.field_name or "phi") in exact_of(ensemble.settings)


def refinements_of(ensembles: Sequence[E]) -> Iterator[tuple[str, list[E]]]:
    """Each set of ensembles that differ only in one of STEP_KEYS, with that key, coarsest first."""
    for key in STEP_KEYS:
        sets: list[list[E]] = []
        for own in (ensemble for ensemble in ensembles if key in ensemble.settings):
            alike = (s for s in sets if _causes(s[0].settings, own.settings) <= {key})
            if (members := next(alike, None)) is None:
                sets.append(members := [])
            members.append(own)
        for members in sets:
            if len({member.settings[key] for member in members}) > 1:
                yield key, sorted(members, key=lambda member: -member.settings[key])


def _causes(first: Mapping[str, Any], second: Mapping[str, Any]) -> set[str]:
    """The keys that differ, without constants that act only through numbers, as n in dt = 1/n."""
    formulas = [str(value) for key, value in first.items() if not key.startswith("analysis.")]
    used = {CONSTANT + word for word in re.findall(r"\w+", " ".join(formulas))}
    return {k for k in differing_keys(first, second) if k in used or not k.startswith(CONSTANT)}


@dataclass(frozen=True)
class Measured:
    """A run up to the time at which it is compared."""

    ensemble: Ensemble
    errors: tuple[float, ...]  # in the order of ERRORS; NaN for the run that is the reference
    steps: int  # 0 in the results of `parch analyse`, which do not tell
    step: float  # the longest if they are fixed, and otherwise their mean
    evaluations: float  # NaN if the run went on
    round_off: float  # at a point, if that of each step adds up at random


@dataclass
class Comparison:
    """The first runs of some ensembles, against the exact solution or else against the last."""

    members: Sequence[Ensemble]

    @cached_property
    def is_exact(self) -> bool:
        return all(map(has_solution, self.members))

    @cached_property
    def _stored(self) -> list[dict[float, Any]]:
        """Each run's errors or snapshots, by their times after the start."""
        found: list[dict[float, Any]] = []
        for run in (member.runs[0] for member in self.members):
            own: dict[float, Any]
            if self.is_exact:
                table = run.statistics
                rows = zip(table["time"], *(table.get(name, ()) for name in ERRORS), strict=False)
                own = {time: errors for time, *errors in rows if np.isfinite(errors).all()}
            else:
                own = {snapshot.time: snapshot for snapshot in run.snapshots}
            # An analysis starts at its first snapshot, which the run has reached by steps.
            start = -inf if RunFolder(run.path).is_analysis else run.settings["time.start"]
            found.append({time: value for time, value in own.items() if time > start})
        return found

    @cached_property
    def time(self) -> float | None:
        """The latest that half of the runs have stored, so that one that failed hides no others."""
        counts = Counter(time for stored in self._stored for time in stored)
        least = max(len(self.members) / 2, 1 if self.is_exact else 2)
        return max((time for time, count in counts.items() if count >= least), default=None)

    @cached_property
    def runs(self) -> list[Measured]:
        """Those that have stored that time."""
        pairs = zip(self.members, self._stored, strict=True)
        reached = [(member, stored[self.time]) for member, stored in pairs if self.time in stored]
        if not self.is_exact and reached:
            (last, finest), volume = reached.pop(), prod(self.members[0].settings["grid.length"])
            reached = [(member, distances(own, finest, volume)) for member, own in reached]
            reached.append((last, (nan, nan)))
        return [self._measured(member, errors) for member, errors in reached]

    def _measured(self, member: Ensemble, errors: Sequence[float]) -> Measured:
        settings, history, summary = member.settings, member.histories[0], member.runs[0].summary
        assert self.time is not None
        so_far = history["time"] <= self.time
        counts = np.diff(history["step"]).clip(0).cumsum()  # a branch counts from 0 again
        steps = round(np.interp(self.time, history["time"], np.append(0, counts)))
        step = (self.time - history["time"][0]) / steps if steps else nan
        if settings["time.control"] == "fixed":  # a step that lands on a time may be shorter
            step = max(step, history["dt"][so_far].max()) if steps else settings["time.dt"]
        ends = [history[f"{member.field_name or 'phi'}_{end}"][so_far] for end in ("min", "max")]
        round_off = np.finfo(DTYPES[settings["grid.precision"]]).eps * np.abs(ends).max()
        evaluations = summary["evaluations"] if summary.get("time") == self.time else nan
        return Measured(member, (*errors,), steps, step, evaluations, round_off * sqrt(steps or 1))

    @property
    def compared(self) -> list[Measured]:
        return self.runs if self.is_exact else self.runs[:-1]

    @cached_property
    def order(self) -> int:
        """That which the method should have."""
        return Model(self.members[0].settings).method.order

    @cached_property
    def convergences(self) -> list[Convergence]:
        """Those of the `compared` runs, for each of ERRORS."""
        steps = np.array([run.step for run in self.compared])
        reference = 0.0 if self.is_exact else self.runs[-1].step
        round_off = max(run.round_off for run in self.runs)
        bounds = round_off, max(AMPLIFICATION * round_off, self._shortest_waves())
        sizes = 1.0, sqrt(prod(self.members[0].settings["grid.length"]))  # the norms of e = 1
        columns = np.transpose([run.errors for run in self.compared])
        return [
            convergence(steps, errors, reference, self.order, (size * bounds[0], size * bounds[1]))
            for errors, size in zip(columns, sizes, strict=True)
        ]

    def _shortest_waves(self) -> float:
        """About their largest height in the finest run. The grid's error is smaller than that."""
        if not self.is_exact:  # all runs share the grid's error
            return 0.0
        table = self.runs[-1].ensemble.runs[0].statistics
        return float(PEAK * np.sqrt(np.nanmax(table["variance"] * table["spectral_tail"])))


def distances(first: Snapshot, second: Snapshot, volume: float) -> tuple[float, float]:
    """The norms in ERRORS of the difference of two snapshots, which are read piece by piece."""
    largest = squares = 0.0
    with first.reading() as one, second.reading() as other:
        for part in pieces(first.shape):
            difference = np.abs(one(part).astype(float) - other(part))
            largest, squares = max(largest, difference.max()), squares + np.square(difference).sum()
    return largest, sqrt(squares * volume / prod(first.shape))
