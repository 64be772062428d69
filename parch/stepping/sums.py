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

    LOW: int  # the least and the largest φ
    HIGH: int
    CURVATURE: int  # in a mixture, the most that κ has to reach. These three are no sums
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
    DISSIPATION: int  # ΣM|∇μ|² of the stage value before, if a term measures that
    DISPLACEMENT: int  # Σe² where nothing would undo a displacement e, likewise
    FORCE: int  # ΣF′
    OVERLAP: int  # Σĝ·δ̂/q, where g is what a term has added over the step
    DEFECT: int  # Σ(F′ − its capped value)²
    OWN: int  # the first of a scheme's own


Sum = _Places(*range(len(_Places._fields)))  # numba before 0.68 cannot index by an enumeration


class Sums:
    """A row for each stage of a step and each layer, always in double precision."""

    def __init__(self, comm: Intracomm, stages: int, layers: int, own: int) -> None:
        self._comm = comm.Dup()  # so that no message of the user's can cross ours
        self.rows, self.seconds = np.zeros((stages, layers, Sum.OWN + own)), 0.0
        self._empty_row = np.zeros(Sum.OWN + own)
        self._empty_row[: Sum.GRADIENT] = inf, -inf, -inf
        self._by_layer = self.rows.swapaxes(0, 1)
        self._received = np.zeros_like(self.rows)

    def clear(self) -> None:
        self.rows[:] = self._empty_row

    def totals(self) -> list[list[list[float]]]:
        """The rows [layer][stage] over all ranks, the same on each to the last bit."""
        if self._comm.size > 1:
            start = perf_counter()
            self._add_towards_rank_0()
            self._comm.Bcast(self.rows)
            self.seconds += perf_counter() - start
        return self._by_layer.tolist()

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
