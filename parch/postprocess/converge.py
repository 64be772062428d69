"""A run's errors in time and in space, from three repeats of a short stretch.

The first takes the run's own steps, the second halves each of them, and the third takes the same
steps on a finer grid. An error is a difference in the energy over that energy's change, which in
coarsening is the share by which the run is late.

A step spreads a sudden event, such as a droplet's collapse, over the next few. That leaves no mark,
but would outweigh the lasting error of so short a stretch. So all three end with the same short
steps, and are compared as those end.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.fft import next_fast_len

from parch.case.case import Case
from parch.case.loading import load_case
from parch.io.folder import RunFolder
from parch.io.reader import Run
from parch.physics.pinning import HARMFUL
from parch.physics.resolution import Demands
from parch.run.assembly import allocate, integrate
from parch.run.branching import branch_of, stored_state
from parch.run.starting_field import load_initial_field
from parch.stepping.integrator import Integrator, Step
from parch.support.errors import InputError, ParchWarning
from parch.support.parallel import on_root
from parch.support.progress import done, task

LEAST_STEPS, SHARE_OF_THE_RUN = 24, 0.02  # the length of the stretch, in the run's steps
LEAST_REFINEMENT, MOST_REFINEMENT = 1.25, 2.0  # the grid's error falls faster than any power
SETTLING = 0.2  # of the stretch: at first, a resampled field sheds the marks of its old grid
WARM_UP = 1 / 16  # of the run's step. The shorter ones that lead up to it have no error to speak of
CALMING = np.arange(1, 11) / 2  # the times of the last steps, in the run's step
SMALL = HARMFUL / 4  # the error that the advice aims at


def check_convergence(comm: MPI.Intracomm, folder: Path, time: float | None) -> dict[str, Any]:
    """On all ranks. The findings also go into the run's folder."""
    case, usual_dt, steps, cost = on_root(comm, lambda: _stretch(folder, time), f"read {folder}")
    with _repeat(comm, case, "Repeating the stretch") as integrator:
        own = _as_the_run(integrator, usual_dt, steps)
        calm = own[-1].time + usual_dt * CALMING
        own += _along(integrator, calm)[1:]
        finer, spent = _finer(case, integrator), [float(integrator.scheme.evaluations)]
        round_off = 100 * integrator.energy_round_off()
    times, energies = _columns(own)
    settled = int(np.searchsorted(times, times[0] + SETTLING * (times[-1] - times[0])))
    if np.ptp(energies[settled:]) <= round_off:
        raise InputError(
            f"the field is at rest at t = {times[0]:g}, so no error would show; choose an earlier "
            "snapshot with --at"
        )
    is_halved = (np.diff(times) > WARM_UP * usual_dt) & (times[1:] < calm[0])
    halves = np.union1d(times, ((times[1:] + times[:-1]) / 2)[is_halved])
    with _repeat(comm, case, "Repeating it with shorter steps") as integrator:
        halved = np.interp(times, *_columns(_along(integrator, halves)))
        spent.append(integrator.scheme.evaluations)
    with _repeat(comm, finer, "Repeating it on a finer grid") as integrator:
        refined = np.interp(times, *_columns(_along(integrator, times)))
        spent.append(integrator.scheme.evaluations * finer.grid.points / case.grid.points)
    extrapolated = energies + (halved - energies) / (1 - 0.5**case.method.order)
    found = {
        "time_error": _share(energies, extrapolated),
        "grid_error": _share(energies[settled:], refined[settled:]),
        "start": float(times[0]),
        "end": float(times[-1]),
        "finer_shape": list(finer.grid.shape),
        "cost": sum(spent) / cost,
    }
    found["verdict"] = _verdict(case, finer, found)
    on_root(comm, lambda: RunFolder(folder).write_convergence(found), f"write in {folder}")
    return found


def _stretch(folder: Path, time: float | None) -> tuple[Case, float, int, int]:
    """The case from the snapshot on, the run's step there, the steps to take, the run's cost."""
    run, start = Run(folder), stored_state(folder, time)[0]
    with warnings.catch_warnings(action="ignore", category=ParchWarning):
        case = branch_of(folder, start, {"time.end": max(start, run.settings["time.end"])})
    if case.equation.traits.is_random:
        raise InputError(
            "a run with noise has no one course to converge to, and its fluctuations grow on a "
            "finer grid; compare the statistics of some seeds, with --vary time.dt=…"
        )
    history = run.history
    if len(history["time"]) < 2:
        raise InputError(f"{folder} has taken no step yet")
    here = int(np.searchsorted(history["time"], start))
    around = history["dt"][max(1, here - LEAST_STEPS) : here + LEAST_STEPS + 1]
    steps = max(LEAST_STEPS, ceil(SHARE_OF_THE_RUN * len(history["time"])))
    cost = run.summary.get("evaluations") or len(history["time"]) * case.method.implicit_stages
    return case, float(np.median(around)), steps, cost


@contextmanager
def _repeat(comm: MPI.Intracomm, case: Case, doing: str) -> Iterator[Integrator]:
    scheme = None
    try:
        with task(doing), warnings.catch_warnings(action="ignore", category=ParchWarning):
            scheme = allocate(case, comm)
            yield integrate(load_initial_field(case, *scheme.buffers), scheme)
    finally:
        if scheme:
            scheme.close()


def _as_the_run(integrator: Integrator, usual_dt: float, count: int) -> list[Step]:
    """Up to the run's step, which output times may have cut, and then `count` more."""
    steps = [integrator.latest]
    while (taken := sum(step.dt > usual_dt / 2 for step in steps)) < count:
        if len(steps) > 2 * (count + LEAST_STEPS):
            break
        integrator.controller.dt = min(integrator.controller.dt, 1.1 * usual_dt)
        steps.append(integrator.step())
        done(taken / count)
    return steps


def _along(integrator: Integrator, times: np.ndarray) -> list[Step]:
    """Steps from each time to the next, unless one is rejected."""
    steps = [integrator.latest]
    for number, time in enumerate(times.tolist()):
        while steps[-1].time < time:
            integrator.controller.dt = time - steps[-1].time
            steps.append(integrator.step(time))
        done(number / len(times))
    return steps


def _columns(steps: Sequence[Step]) -> np.ndarray:
    return np.transpose([(step.time, step.energy) for step in steps])


def _share(energies: np.ndarray, better: np.ndarray) -> float:
    errors = (energies - energies[0]) - (better - better[0])
    return float(abs(np.median(errors[-len(CALMING) // 2 :])) / np.abs(np.diff(better)).sum())


def _finer(case: Case, integrator: Integrator) -> Case:
    """The case with more points and, at the same grid.dealias, more modes.

    They must suffice for the pattern, since two grids that both pin its interfaces would agree.
    """
    now, factor = integrator.diagnostics, LEAST_REFINEMENT
    if pinning := case.equation.at(now.time).pinning(case.grid, now.mean):
        radius = pinning.radius_of_pattern(
            (now.excess_energy - now.extra_energy) / case.grid.volume
        )
        spacing, dealias = pinning.spacing, case.grid.dealias
        enough_modes = spacing / dealias / Demands(pinning, radius).largest_mode_spacing()
        factor = min(max(factor, enough_modes), MOST_REFINEMENT)
        while factor < MOST_REFINEMENT and not pinning.delays_at_most(
            HARMFUL / 2, radius, spacing / factor, dealias
        ):
            factor *= 1.04
    shape = [next_fast_len(ceil(factor * n), real=True) if n > 2 else n for n in case.grid.shape]
    with warnings.catch_warnings(action="ignore", category=ParchWarning):
        return load_case(case, {"grid.shape": shape})


def _verdict(case: Case, finer: Case, found: dict[str, Any]) -> str:
    remedies = []
    if (error := found["time_error"]) > HARMFUL:
        key = {"error": "time.tolerance", "rate": "time.dt_max"}.get(case.time.control, "time.dt")
        factor = (SMALL / error) ** (1 if case.time.controls_error else 1 / case.method.order)
        remedies.append(f"{key} = {factor * case[key]:.1g}")
    if found["grid_error"] > HARMFUL:
        lengths = ", ".join(f"{length:.12g}" for length in case.grid.length)
        cut_off = f" and grid.dealias = {case.grid.dealias:.3g}" if case.grid.dealias < 1 else ""
        shape = list(finer.grid.shape)
        remedies.append(f"grid.shape = {shape} with grid.length = [{lengths}]{cut_off}")
    if not remedies:
        return f"Both errors are under {HARMFUL:.0%}, too little to matter for a growth law."
    return f"That matters: set {', and '.join(remedies)}, and check again."
