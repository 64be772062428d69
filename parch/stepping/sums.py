"""What the sweeps add up on their way, and the one reduction of a step."""

from __future__ import annotations

from math import inf
from time import perf_counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class _Places(NamedTuple):
    """The places in a stage's row. q is |k|² over its largest value, and δ the step's change."""

    LOW: int  # the least and the largest value of the field with this number
    HIGH: int
    WALL_CURVATURE: int  # the largest bound on the second derivative of the walls' energy
    MOBILITY: int  # the largest bound on this component's M, if the sweep has one
    REPAIR: int  # the most by which M had to be changed to be positive semi-definite, likewise
    CURVATURE: int  # the largest bound on F″, if the sweep has one. Up to here there are no sums
    GRADIENT: int  # Σq|û|²
    VARIANCE: int  # Σ|û|² without the mean
    CHANGE: int  # Σ|δ̂|²
    DUAL_CHANGE: int  # Σ|δ̂|²/q
    ERROR: int  # Σ|ê|² of the local error's estimate
    MEAN: int
    MEAN_ERROR: int  # the mean's part of ERROR
    EXTRA: int  # the energy per volume that further terms have
    BULK: int  # ΣF over the points
    SHIFT: int  # ΣF at the time of the step's other end, less ΣF, if F changes in time
    MAGNITUDE: int  # Σ(|F| + |φF′|), which sets the round-off of ΣF
    DISSIPATION: int  # ΣM|∇μ|² of the previous stage value, under a variable mobility
    DISPLACEMENT: int  # Σe² of the displacement e by inertia where M is small, likewise
    FORCE: int  # ΣF′
    OVERLAP: int  # Σĝ·δ̂/q, where g is what the sources have added over the step
    DEFECT: int  # Σ(F′ − its limited value)²
    KINETIC: int  # leapfrog's Σh|δ̂|², with h = −z/q
    KINETIC_GAIN: int  # by how much its Σh|ŵ|² has grown, where w is τ times the velocity
    KICK: int  # its Σh|K̂|², where K is τ times the change in the velocity


Sum = _Places(*range(len(_Places._fields)))  # numba before 0.68 cannot index by an enumeration


class Sums:
    """A row for each stage of a step and each component, always in double precision."""

    def __init__(self, comm: Intracomm, stages: int, components: int) -> None:
        self._comm = comm.Dup()  # so that no message of the user's can cross ours
        self.rows, self.seconds = np.zeros((stages, components, len(Sum))), 0.0
        self._empty_row = np.zeros(len(Sum))
        self._empty_row[[Sum.LOW, Sum.HIGH, Sum.CURVATURE]] = inf, -inf, -inf
        self._by_component = self.rows.swapaxes(0, 1)
        self._received = np.zeros_like(self.rows)

    def clear(self) -> None:
        self.rows[:] = self._empty_row

    def totals(self) -> list[list[list[float]]]:
        """The rows [component][stage] over all ranks, the same on each to the last bit."""
        if self._comm.size > 1:
            start = perf_counter()
            self._add_towards_rank_0()
            self._comm.Bcast(self.rows)
            self.seconds += perf_counter() - start
        return self._by_component.tolist()

    def close(self) -> None:
        if self._comm:
            self._comm.Free()

    @np.errstate(all="ignore")  # a step that is not finite is rejected later
    def _add_towards_rank_0(self) -> None:
        """Along a binomial tree. MPI's own order of adding may depend on where the ranks are."""
        comm, rows, theirs, distance = self._comm, self.rows, self._received, 1
        while distance < comm.size and not comm.rank & distance:
            if comm.rank + distance < comm.size:
                comm.Recv(theirs, comm.rank + distance)
                least, most = (..., Sum.LOW), (..., slice(Sum.HIGH, Sum.GRADIENT))
                rows[..., Sum.GRADIENT :] += theirs[..., Sum.GRADIENT :]
                np.minimum(rows[least], theirs[least], out=rows[least])
                np.maximum(rows[most], theirs[most], out=rows[most])
            distance *= 2
        if comm.rank:
            comm.Send(rows, comm.rank - distance)
