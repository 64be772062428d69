"""What the sweeps add up on their way, and the one reduction of a step."""

from __future__ import annotations

from enum import IntEnum, auto
from math import inf
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Sum(IntEnum):
    """The places in a stage's row. q is |k|² over its largest value, and δ the step's change."""

    LOW = 0  # the least and the largest φ: the two that are no sums
    HIGH = auto()
    GRADIENT = auto()  # Σq|û|²
    VARIANCE = auto()  # Σ|û|² without the mean
    CHANGE = auto()  # Σ|δ̂|²
    DUAL_CHANGE = auto()  # Σ|δ̂|²/q
    ERROR = auto()  # Σ|ê|² of the local error's estimate
    MEAN = auto()
    BULK = auto()  # ΣF over the points
    SHIFT = auto()  # ΣF at the time of the step's other end, less ΣF, if F changes in time
    MAGNITUDE = auto()  # Σ(|F| + |φF′|), which sets the round-off of ΣF
    DISSIPATION = auto()  # ΣM|∇μ|² of the stage value before, if a term measures that
    DISPLACEMENT = auto()  # Σe² where nothing would undo a displacement e, likewise
    FORCE = auto()  # ΣF′
    OVERLAP = auto()  # Σĝ·δ̂/q, where g is what a term has added over the step
    DEFECT = auto()  # Σ(F′ − its capped value)²
    OWN = auto()  # the first of a scheme's own


class Sums:
    """A row for each stage of a step, always in double precision."""

    def __init__(self, comm: Intracomm, stages: int, own: int) -> None:
        self._comm = comm.Dup()  # so that no message of the user's can cross ours
        self.rows, self.seconds = np.zeros((stages, Sum.OWN + own)), 0.0
        self._empty_row = np.zeros(Sum.OWN + own)
        self._empty_row[[Sum.LOW, Sum.HIGH]] = inf, -inf
        self._received = np.zeros_like(self.rows)

    def clear(self) -> None:
        self.rows[:] = self._empty_row

    def totals(self) -> list[list[float]]:
        """The rows over all ranks, the same on each to the last bit."""
        if self._comm.size > 1:
            start = perf_counter()
            self._add_towards_rank_0()
            self._comm.Bcast(self.rows)
            self.seconds += perf_counter() - start
        return self.rows.tolist()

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
                rows[:, Sum.GRADIENT :] += theirs[:, Sum.GRADIENT :]
                np.minimum(rows[:, Sum.LOW], theirs[:, Sum.LOW], out=rows[:, Sum.LOW])
                np.maximum(rows[:, Sum.HIGH], theirs[:, Sum.HIGH], out=rows[:, Sum.HIGH])
            distance *= 2
        if comm.rank:
            comm.Send(rows, comm.rank - distance)
