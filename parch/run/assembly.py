"""From a case to a scheme, and an integrator that drives it."""

from typing import Any

import numpy as np
from mpi4py import MPI

from parch.case.case import Case
from parch.run.origin import origin_of
from parch.run.planning import check_feasible
from parch.run.round_off import UnstableRegion
from parch.run.starting_field import truncate
from parch.spectral.decomposition import Decomposition
from parch.spectral.grid import Grid
from parch.spectral.packing import compile_packing
from parch.spectral.transform import Transform
from parch.stepping.integrator import Integrator
from parch.stepping.rounding import Rounding
from parch.stepping.schemes.catalogue import SCHEMES
from parch.stepping.schemes.scheme import Scheme
from parch.support.compiler.jit import compile_in_turn
from parch.support.parallel import on_root


def allocate(case: Case, comm: MPI.Intracomm, record_stages: bool = False) -> Scheme:
    """A scheme with no field, no FFT plans and no compiled kernels yet."""
    transform = Transform(comm, check_feasible(case, comm), case.dtype, len(case.fields))
    return SCHEMES[case.method.scheme](transform, case.equation, case.method, record_stages)


def integrate(case: Case, scheme: Scheme, state: dict[str, Any] | None = None) -> Integrator:
    """Start from what was written to the scheme's buffers, or go on from a checkpoint's `state`.

    Call this after the input is checked, so that no refusal waits for FFTW or the compiler.
    """
    compile_in_turn(scheme.transform.comm, lambda: _warm_up(case, scheme.record_stages))
    scheme.plan(state["wisdom"] if state else None)
    if not state:
        truncate(case, scheme.buffers)
        scheme.adopt()
        if case.equation.traits.is_random:
            comm = scheme.transform.comm
            scheme.context.origin = on_root(comm, lambda: origin_of(case), "read initial.file")
    time = state["time"] if state else case.time.start
    integrator = Integrator(scheme, case.time, case.fixed_kappa, time, _rounding(case, scheme))
    if state:
        integrator.restore(state["integrator"])
    return integrator


def _rounding(case: Case, scheme: Scheme) -> Rounding:
    bits, least_curvature = None, 0.0
    if case.transfer_bits < 8 * case.dtype.itemsize and scheme.transform.spans_nodes:
        bits = case.transfer_bits
        least_curvature = min(now.energy.least_curvature for now in case.moments.values())
        compile_in_turn(scheme.transform.comm, lambda: compile_packing(case.dtype, bits))
    return Rounding(scheme, bits, least_curvature, UnstableRegion.find)


def _warm_up(case: Case, record_stages: bool) -> None:
    """One step on a tiny grid calls every kernel with the types of the real run."""
    ndim, dealias = case.grid.ndim, 0.75 if case.grid.is_truncated else 1.0
    grid = Grid((4,) * ndim, (4.0,) * ndim, (0.0,) * ndim, case.grid.walls, dealias)
    transform = Transform(MPI.COMM_SELF, Decomposition(grid, 1), case.dtype, len(case.fields))
    scheme = SCHEMES[case.method.scheme](transform, case.equation, case.method, record_stages)
    scheme.plan()
    for buffer in scheme.buffers:
        with buffer.borrow() as block:
            block[:] = 0.0
            transform.forward(block, buffer.spectrum)
            if grid.is_truncated:
                transform.truncate(block)
    with np.errstate(all="ignore"):
        scheme.measure(case.time.start)
        scheme.attempt(case.time.start, 0.0, 0.0, 1.0)
    scheme.stores[0].field.values()
    scheme.close()
