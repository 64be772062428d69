"""From a case to a stepper that holds its starting field, and an integrator that drives it."""

from math import inf, isfinite
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parch.case.case import Case
from parch.cluster.planning import check_feasible
from parch.compiler.jit import compile_in_turn, is_cold
from parch.errors import InputError, shown, warn
from parch.model.fields import fill_at_random, fill_from_function
from parch.parallel import together
from parch.spectral.decomposition import Decomposition
from parch.spectral.grid import Grid
from parch.spectral.transform import Transform
from parch.stepping.controllers import Controller, ErrorController, RateController
from parch.stepping.integrator import Integrator
from parch.stepping.stepper import Stepper


def allocate(case: Case, comm: MPI.Intracomm, record_stages: bool = False) -> Stepper:
    """A stepper with no field, and no kernels compiled yet."""
    transform = Transform(comm, check_feasible(case, comm), case.dtype)
    return Stepper(transform, case.equation, case.method, record_stages)


def compile_kernels(case: Case, stepper: Stepper, *, speaks: bool) -> None:
    """Call this after the input is checked, so that no refusal waits for the compiler."""
    if speaks and is_cold():
        print("Compiling the kernels; later runs will start at once.", flush=True)
    compile_in_turn(stepper.transform.comm, lambda: _rehearse(case, stepper.record_stages))


def _rehearse(case: Case, record_stages: bool) -> None:
    """One step on a tiny grid calls every kernel with the types of the real run."""
    ndim = case.grid.ndim
    grid = Grid((4,) * ndim, (4.0,) * ndim, (0.0,) * ndim)
    transform = Transform(MPI.COMM_SELF, Decomposition(grid, 1), case.dtype)
    stepper = Stepper(transform, case.equation, case.method, record_stages)
    stepper.borrow_field()[:] = np.median(case.potential.samples)
    stepper.start_from_borrowed_field(None)
    with np.errstate(all="ignore"):
        stepper.measure()
        stepper.attempt(case["time.start"], 0.0, 0.0)
    stepper.field()
    stepper.close()


@np.errstate(all="ignore")  # what is not finite is refused below
def load_initial_field(case: Case, stepper: Stepper, *, speaks: bool = False) -> None:
    comm, block, grid = stepper.transform.comm, stepper.transform.block, case.grid
    field, start = stepper.borrow_field(), case["time.start"]
    if "model.source" in case.settings:
        source = case.formula("model.source")
        fill_from_function(field, lambda **at: source(t=start, **at), grid.coordinates(block))
        _extremes(case, "model.source", comm, field)
    match case["initial.kind"]:
        case "random":
            key = "initial.mean"
            noise = {name: case[f"initial.{name}"] for name in ("mean", "amplitude", "seed")}
            fill_at_random(field, block, grid.field_shape, **noise)
        case "expression":
            key = "initial.expression"
            fill_from_function(field, case.formula(key), grid.coordinates(block))
        case _:
            from parch.importing.initial_field import read_initial_field

            key, name = "initial.file", case.settings.get("initial.dataset")
            field[:] = read_initial_field(comm, Path(case[key]), name, grid, block, start)
    low, high = _extremes(case, key, comm, field)
    if not case.potential.admits(low, high):
        raise InputError(
            f"{key} = {shown(case[key])}: the field spans {low:g} to {high:g}, but the potential "
            f"exists only inside {case.potential.domain}; keep it there"
        )
    first, last = case.potential.samples[[0, -1]]
    if comm.rank == 0 and not first - (last - first) < low <= high < last + (last - first):
        warn(f"{key}: the field spans {low:g} to {high:g}, far outside the potential's wells")
    compile_kernels(case, stepper, speaks=speaks)
    stepper.start_from_borrowed_field(low if low == high else None)


def _extremes(case: Case, key: str, comm: MPI.Intracomm, field: np.ndarray) -> tuple[float, float]:
    low, high = float(field.min()), float(field.max())
    with together(comm):
        if not isfinite(high - low):
            raise InputError(
                f"{key} = {shown(case[key])}: the field is not finite at every point of the grid; "
                "look for NaN, a division by zero, an overflow or a negative root"
            )
    return comm.allreduce(low, MPI.MIN), comm.allreduce(high, MPI.MAX)


def integrate(case: Case, stepper: Stepper) -> Integrator:
    kappa = None if case["method.kappa"] == "auto" else case["method.kappa"]
    return Integrator(
        stepper, _controller(case, stepper.transform.round_off), kappa, case["time.start"]
    )


def _controller(case: Case, round_off: float) -> Controller:
    limits = case.settings.get("time.dt_min", 0.0), case.settings.get("time.dt_max", inf)
    match case["time.control"]:
        case "fixed":
            return Controller(case["time.dt"])
        case "rate":
            return RateController(case["time.eta"], *limits)
    order, tolerance = case.method.order, case["time.tolerance"]
    return ErrorController(case.equation, case.grid, order, round_off, tolerance, *limits)
