"""From a case to a stepper, and an integrator that drives it."""

from typing import Any

import numpy as np
from mpi4py import MPI

from parch.case.case import Case
from parch.cluster.planning import check_feasible
from parch.compiler.jit import compile_in_turn
from parch.run.control import controller, stabiliser
from parch.spectral.decomposition import Decomposition
from parch.spectral.grid import Grid
from parch.spectral.transform import Transform
from parch.stepping.control.limits import DEFAULT_TOLERANCE
from parch.stepping.control.lookout import Lookout
from parch.stepping.integrator import Integrator
from parch.stepping.schemes.scheme import Stepper


def allocate(case: Case, comm: MPI.Intracomm, record_stages: bool = False) -> Stepper:
    """A stepper with no field, no FFT plans and no compiled kernels yet."""
    transform = Transform(comm, check_feasible(case, comm), case.dtype)
    return Stepper(transform, case.equation, case.method, record_stages)


def integrate(case: Case, stepper: Stepper, state: dict[str, Any] | None = None) -> Integrator:
    """Start from what was written to the store's field, or go on from a checkpoint's `state`.

    Call this after the input is checked, so that no refusal waits for FFTW or the compiler.
    """
    stepper.plan(state["wisdom"] if state else None)
    compile_in_turn(stepper.transform.comm, lambda: _rehearse(case, stepper.record_stages))
    if not state:
        stepper.store.field.adopt()
    horizon = case["time.end"] if case["time.control"] == "error" else None
    time = state["time"] if state else case["time.start"]
    lookout = Lookout(case.equation, case.settings.get("time.tolerance", DEFAULT_TOLERANCE))
    integrator = Integrator(
        stepper, controller(case, lookout), stabiliser(case), lookout, time, horizon
    )
    if state:
        integrator.restore(state["integrator"])
    return integrator


def _rehearse(case: Case, record_stages: bool) -> None:
    """One step on a tiny grid calls every kernel with the types of the real run."""
    ndim = case.grid.ndim
    grid = Grid((4,) * ndim, (4.0,) * ndim, (0.0,) * ndim)
    transform = Transform(MPI.COMM_SELF, Decomposition(grid, 1), case.dtype)
    stepper = Stepper(transform, case.equation, case.method, record_stages)
    stepper.plan()
    with stepper.store.field.borrow() as block:
        block[:] = np.median(case.potential.samples)
        transform.forward(block, stepper.store.spectrum)
    with np.errstate(all="ignore"):
        stepper.measure(case["time.start"])
        stepper.attempt(case["time.start"], 0.0, 0.0, 1.0)
    stepper.store.field.values()
    stepper.close()
