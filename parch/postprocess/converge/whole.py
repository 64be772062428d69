"""The errors that a run has gathered since its start, from two repeats of it.

The first takes better steps, and the second takes those on a finer grid. They are compared with
what the run has stored: its energy, each field's mean and deviation, and its snapshots.
"""

from dataclasses import dataclass
from math import isclose, sqrt
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parch.case.case import Case
from parch.case.fields import Initial
from parch.diagnostics.quantities import of_field
from parch.io.importing.initial_field import read_initial_field
from parch.io.reader import Run
from parch.physics.pinning import HARMFUL
from parch.postprocess.converge.repeats import (
    LEAST_REFINEMENT,
    Errors,
    Trace,
    field_scales,
    moves_by_curvature_alone,
    on_finer_grid,
    repeat,
    with_better_steps,
)
from parch.stepping.integrator import Integrator
from parch.support.errors import InputError
from parch.support.parallel import together
from parch.support.progress import done

HARMFUL_IN_A_FIELD = 0.05  # an interface that is off by a tenth of its width can give this much
MOST_SNAPSHOTS, MOST_TIMES = 12, 1000  # that are compared
LEAST_CHANGE = 0.01  # of the energy above its base: a smaller change counts as this much
FADED = 0.1  # of its scale: a field that has decayed further counts as this large
SETTLING = 0.2  # of the steps, in which the start adapts to the finer grid
_DELAYS = np.geomspace(1e-5, 1, 400)
DELAYS = np.concatenate([-_DELAYS, [0], _DELAYS])  # as fractions of the time since the start

Curve = tuple[np.ndarray, np.ndarray]  # times and values


@dataclass(frozen=True)
class Record:
    """What a run has stored. The curves are in the order of a `Trace`'s columns after the time."""

    curves: list[Curve]
    snapshots: dict[float, Path]

    @classmethod
    def of(cls, run: Run, case: Case) -> "Record":
        history, statistics = run.history, run.statistics
        times = history["time"]
        curves = [(times, history["energy"])]
        for field in case.fields:
            curves.append((times, history[of_field("volume", field.label)] / case.grid.volume))
            variances = statistics[of_field("variance", field.label)]
            curves.append((statistics["time"], np.sqrt(variances)))
        stored = [own for own in run.snapshots if times[0] < own.time <= times[-1]]
        chosen = (stored[n] for n in spread(len(stored), MOST_SNAPSHOTS))
        return cls(curves, {own.time: own.path for own in chosen})

    @property
    def times(self) -> np.ndarray:
        return self.curves[0][0]


def spread(count: int, most: int) -> np.ndarray:
    """Up to `most` evenly spaced indices into `count` items, with the last among them."""
    return np.linspace(count - 1, 0, min(count, most)).round().astype(int)[::-1]


def is_pattern_arbitrary(case: Case) -> bool:
    """Whether only statistics count, as coarsening or a random start magnifies any difference."""
    return moves_by_curvature_alone(case) or not any(
        field.initial.expression for field in case.fields
    )


def judge_from_start(comm: MPI.Intracomm, case: Case, record: Record, budget: float) -> Errors:
    """Repeat as much of the run as `budget` pays for, in evaluations on the run's grid."""
    better = with_better_steps(case)
    with repeat(comm, better, "Repeating the run with better steps") as integrator:
        _require_same_start(integrator, record)
        allowed = budget / (1 + LEAST_REFINEMENT**case.grid.ndim)
        exact, distances = _follow(better, integrator, record, record.times[-1], allowed)
        finer, work = on_finer_grid(better, integrator), float(integrator.scheme.evaluations)
        above_base = abs(integrator.diagnostics.excess_energy)
    start, end = exact[0, [0, -1]].tolist()
    with repeat(comm, finer, "Repeating it on a finer grid", better) as integrator:
        refined, distances_in_all = _follow(finer, integrator, record, end, np.inf)
        work += integrator.scheme.evaluations * finer.grid.points / case.grid.points

    sizes = field_scales(case, exact)
    scales = [max(np.ptp(exact[1]), LEAST_CHANGE * above_base) or 1.0, *np.repeat(sizes, 2)]
    # The grids differ in the energy that they give the same start, which is no error of its course.
    settled = exact[0, int(SETTLING * exact.shape[1])]
    refined[1] += np.interp(settled, *exact[:2]) - np.interp(settled, *refined[:2])
    of_steps, of_grid = [], []
    for n, (curve, scale) in enumerate(zip(record.curves, scales, strict=True), 1):
        of_steps.append(_errors(curve, (exact[0], exact[n]), scale, start))
        of_grid.append(_errors((exact[0], exact[n]), (refined[0], refined[n]), scale, settled))
    shape = list(finer.grid.shape)
    found = Errors(start, end, _largest(of_steps), _largest(of_grid), shape, work)
    harmful = [times[errors > HARMFUL] for times, errors in (*of_steps, *of_grid)]
    if distances:
        own, in_all = (_relative(d, sizes) for d in (distances, distances_in_all))
        found.field_error_of_steps, found.field_error = _largest([own]), _largest([in_all])
        if not is_pattern_arbitrary(case):
            # Nothing is known of the field between a sound snapshot and the next.
            before = np.append(start, in_all[0][:-1])
            harmful.append(np.nextafter(before[in_all[1] > HARMFUL_IN_A_FIELD], np.inf))
    if (wrong := np.concatenate(harmful)).size:
        last = float(record.times[record.times < wrong.min()].max(initial=start))
        found.sound_until = last if last > start else None
    else:
        found.sound_until = end
    return found


def _require_same_start(integrator: Integrator, record: Record) -> None:
    stored, now = record.curves[0][1][0], integrator.latest.energy
    if not isclose(stored, now, rel_tol=1e-4, abs_tol=1e3 * integrator.energy_round_off()):
        raise InputError(
            f"the run started with the energy {stored:.6g}, but its case now gives {now:.6g}, so "
            "it cannot be repeated; check a stretch after a snapshot, with --at"
        )


def _follow(
    case: Case, integrator: Integrator, record: Record, end: float, evaluations: float
) -> tuple[np.ndarray, dict[float, np.ndarray]]:
    """Step to `end`, or until the evaluations are spent.

    Returns the columns of the trace, and `_distances` from each snapshot that was passed.
    """
    stops = {*record.snapshots, end}
    if case["method.name"] != "leapfrog":  # leapfrog takes shorter steps than the run anyway
        stops |= set(record.times.tolist())
    trace, distances = Trace(integrator), dict[float, np.ndarray]()
    for stop in sorted(stop for stop in stops if stop <= end):
        while trace.time < stop:
            trace.step(stop)
            spent = integrator.scheme.evaluations / evaluations
            done(max(spent, np.searchsorted(record.times, trace.time) / len(record.times)))
            if spent > 1 and trace.time < stop:
                return trace.columns, distances
        if stop in record.snapshots:
            distances[stop] = _distances(case, integrator, record.snapshots[stop])
        if integrator.scheme.evaluations > evaluations:
            break
    return trace.columns, distances


def _distances(case: Case, integrator: Integrator, snapshot: Path) -> np.ndarray:
    """For each field, the root mean square of its difference from a snapshot, and its deviation."""
    transform, rows = integrator.scheme.transform, []
    with together(transform.comm, "compare the fields"):
        stored = np.empty(transform.block_shape, transform.real)
    for number, field in enumerate(case.fields):
        source = Initial("file", file=str(snapshot), dataset=field.label or None)
        read_initial_field(case, source, transform, stored)
        own, now = integrator.field(number)
        stored -= own.values()
        squares = transform.comm.allreduce(float(np.square(stored, out=stored).sum(dtype=float)))
        rows.append([sqrt(squares / case.grid.points), now.deviation])
    return np.transpose(rows)


def _relative(distances: dict[float, np.ndarray], sizes: list[float]) -> Curve:
    """The error of the worst field at each snapshot, over that field's deviation at the time."""
    floors = FADED * np.array(sizes)
    errors = [(apart / np.maximum(size, floors)).max() for apart, size in distances.values()]
    return np.array([*distances]), np.array(errors)


def _errors(curve: Curve, truth: Curve, scale: float, first: float) -> Curve:
    """How far a curve lies from the true one, at its times from `first` on.

    The error is the least sum of a delay, over the time since the start, and of the difference that
    is left, over `scale`. So a sudden event that comes a little late is a small error.
    """
    times, values = curve
    rows = np.flatnonzero((first <= times) & (times <= truth[0][-1]) & np.isfinite(values))
    rows, start = rows[spread(len(rows), MOST_TIMES)], truth[0][0]
    shifted = start + np.outer(times[rows] - start, 1 + DELAYS)
    differences = np.abs(values[rows, None] - np.interp(shifted, *truth)) / scale
    return times[rows], (np.abs(DELAYS) + differences).min(axis=1)


def _largest(curves: list[Curve]) -> float:
    return float(max(errors.max(initial=0) for _, errors in curves))
