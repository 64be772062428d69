"""The errors at one time of a run, from three repeats of a short stretch after a snapshot.

The first takes the run's own steps, the second takes better ones, and the third takes the run's on
a finer grid. An error is a difference in the energy over that energy's change, which in coarsening
is the fraction by which the run is late.

A step spreads a sudden event, such as a droplet's collapse, over the next few. That leaves no mark,
but would outweigh the lasting error of so short a stretch. So all three end with the same short
steps, and are compared as those end.
"""

import warnings
from math import ceil
from pathlib import Path
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from parch.case.case import Case
from parch.io.reader import Run
from parch.physics.pinning import HARMFUL
from parch.postprocess.converge.repeats import (
    Errors,
    Trace,
    field_scales,
    moves_by_curvature_alone,
    on_finer_grid,
    repeat,
    with_better_steps,
)
from parch.run.branching import branch_of, stored_state
from parch.stepping.control.inertia import InertiaController
from parch.support.errors import InputError, ParchWarning
from parch.support.progress import done

LEAST_STEPS, FRACTION_OF_THE_RUN = 24, 0.02  # the length of the stretch, in the run's steps
SETTLING = 0.2  # of the stretch: at first, a resampled field sheds the marks of its old grid
WARM_UP = 1 / 16  # of the run's step. The shorter ones that lead up to it have no error to speak of
CALMING = np.arange(1, 11) / 2  # the times of the last steps, in the run's step


class Stretch(NamedTuple):
    case: Case  # from the snapshot on
    usual_dt: float  # the run's step there
    steps: int


def stretch_from(folder: Path, time: float | None) -> Stretch:
    """The stretch after the snapshot of this time, or after the last."""
    run, start = Run(folder), stored_state(folder, time)[0]
    with warnings.catch_warnings(action="ignore", category=ParchWarning):
        case = branch_of(folder, start, {"time.end": max(start, run.settings["time.end"])})
    history = run.history
    here = int(np.searchsorted(history["time"], start))
    around = history["dt"][max(1, here - LEAST_STEPS) : here + LEAST_STEPS + 1]
    steps = max(LEAST_STEPS, ceil(FRACTION_OF_THE_RUN * len(history["time"])))
    return Stretch(case, float(np.median(around)), steps)


def judge_stretch(comm: MPI.Intracomm, stretch: Stretch, negligible: float | None) -> Errors:
    """A change of the energy counts as at least `negligible`. Without that, rest is refused."""
    case, usual_dt, steps = stretch
    is_plain, where = moves_by_curvature_alone(case), f"the stretch from t = {case.time.start:g}"
    with repeat(comm, case, f"Repeating {where}") as integrator:
        _as_the_run(trace := Trace(integrator, with_fields=not is_plain), usual_dt, steps)
        calm = trace.time + usual_dt * CALMING
        own, finer = _along(trace, calm), on_finer_grid(case, integrator)
        work, round_off = float(integrator.scheme.evaluations), 100 * integrator.energy_round_off()
    del trace  # which would hold the fields' memory during the next repeat
    times, energies = own[:2]
    settled = int(np.searchsorted(times, times[0] + SETTLING * (times[-1] - times[0])))
    if negligible is None and np.ptp(energies[settled:]) <= round_off:
        raise InputError(
            f"the field is at rest at t = {times[0]:g}, so no error would show; choose an earlier "
            "snapshot with --at, or leave that out"
        )
    if is_plain:  # Richardson's extrapolation from halved steps is the cheapest
        is_halved = (np.diff(times) > WARM_UP * usual_dt) & (times[1:] < calm[0])
        halves = np.union1d(times, ((times[1:] + times[:-1]) / 2)[is_halved])
        with repeat(comm, case, f"Repeating {where} with shorter steps") as integrator:
            halved = _at(times, _along(Trace(integrator, with_fields=False), halves))
            work += integrator.scheme.evaluations
        better = own + (halved - own) / (1 - 0.5**case.method.order)
    else:
        with repeat(comm, with_better_steps(case), f"Repeating {where} better") as integrator:
            better = _at(times, _along(Trace(integrator), times, is_forced=False))
            work += integrator.scheme.evaluations
    with repeat(comm, finer, f"Repeating {where} on a finer grid") as integrator:
        refined = _at(times, _along(Trace(integrator, with_fields=False), times))
        work += integrator.scheme.evaluations * finer.grid.points / case.grid.points

    least = max(negligible or 0.0, round_off / HARMFUL if negligible is not None else 0.0)
    of_fields = np.abs(own - better)[2:].max(axis=1) / np.repeat(field_scales(case, better), 2)
    time_error = max([_lateness(energies, better[1], least), *of_fields.tolist()])
    grid_error = _lateness(energies[settled:], refined[1, settled:], least)
    start, end = times[[0, -1]].tolist()
    found = Errors(start, end, time_error, grid_error, list(finer.grid.shape), work)
    found.sound_until = end if max(time_error, grid_error) <= HARMFUL else None
    return found


def _as_the_run(trace: Trace, usual_dt: float, count: int) -> None:
    """Step up to the run's step, which output times may have cut, and then take `count` more."""
    integrator, taken = trace.integrator, 0
    if isinstance(integrator.controller, InertiaController):
        # After the short first steps a vast pattern would pass for settled, and keep them short.
        integrator.controller.heeds_faint_motion &= not integrator.controller.is_plain
    for _ in range(2 * (count + LEAST_STEPS)):
        integrator.controller.dt = min(integrator.controller.dt, 1.1 * usual_dt)
        trace.step()
        taken += integrator.latest.dt > usual_dt / 2
        done(taken / count)
        if taken == count:
            break


def _along(trace: Trace, times: np.ndarray, *, is_forced: bool = True) -> np.ndarray:
    """Land on each of the times. If forced, do so in one step each, unless that is rejected."""
    for number, time in enumerate(times.tolist()):
        while trace.time < time:
            if is_forced:
                trace.integrator.controller.dt = time - trace.time
            trace.step(time)
        done(number / len(times))
    return trace.columns


def _at(times: np.ndarray, columns: np.ndarray) -> np.ndarray:
    return np.array([np.interp(times, columns[0], column) for column in columns])


def _lateness(energies: np.ndarray, better: np.ndarray, least_change: float) -> float:
    errors = (energies - energies[0]) - (better - better[0])
    change = max(np.abs(np.diff(better)).sum(), least_change)
    return float(abs(np.median(errors[-len(CALMING) // 2 :])) / change) if change else 0.0
