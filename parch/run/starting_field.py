"""The field that a new run starts from, made or read on every rank, and checked."""

from math import isfinite
from pathlib import Path

import numpy as np
from mpi4py import MPI

from parch.case.case import Case
from parch.errors import InputError, shown, warn
from parch.model.fields import fill_at_random, fill_from_function
from parch.parallel import together
from parch.stepping.stepper import Stepper


@np.errstate(all="ignore")  # what is not finite is refused below
def load_initial_field(case: Case, stepper: Stepper) -> None:
    """Put it into the store's lent block."""
    comm, block, grid = stepper.transform.comm, stepper.transform.block, case.grid
    field, start = stepper.store.lend(), case["time.start"]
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


def _extremes(case: Case, key: str, comm: MPI.Intracomm, field: np.ndarray) -> tuple[float, float]:
    low, high = float(field.min()), float(field.max())
    with together(comm):
        if not isfinite(high - low):
            raise InputError(
                f"{key} = {shown(case[key])}: the field is not finite at every point of the grid; "
                "look for NaN, a division by zero, an overflow or a negative root"
            )
    return comm.allreduce(low, MPI.MIN), comm.allreduce(high, MPI.MAX)
