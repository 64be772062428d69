"""What the sweeps add up on their way, and the one reduction of a step."""

from enum import IntEnum, auto
from math import inf
from time import perf_counter

import numpy as np
from mpi4py import MPI


class Sum(IntEnum):
    """The places in a stage's row. q is |k|² over its largest value, and δ the step's change."""

    GRADIENT = 0  # Σq|û|²
    VARIANCE = auto()  # Σ|û|² without the mean
    CHANGE = auto()  # Σ|δ̂|²
    DUAL_CHANGE = auto()  # Σ|δ̂|²/q
    ERROR = auto()  # Σ|ê|² of the local error's estimate
    SURPRISE = auto()  # Σ|δ̂ − ŵ|², where w is the change that drift foresaw
    SURPRISE_GRADIENT = auto()  # Σq|δ̂ − ŵ|²
    MEAN = auto()
    BULK = auto()  # ΣF over the points
    MAGNITUDE = auto()  # Σ(|F| + |φF′|), which sets the round-off of ΣF
    LOW = auto()  # the least and the largest φ: the two that are no sums
    HIGH = auto()


class Sums:
    """A row for each stage of a step, always in double precision."""

    def __init__(self, comm: MPI.Intracomm, stages: int) -> None:
        self._comm, self.seconds = comm, 0.0
        self.rows = np.zeros((stages, len(Sum)))
        self._empty_row = np.zeros(len(Sum))
        self._empty_row[[Sum.LOW, Sum.HIGH]] = inf, -inf
        self._gathered = np.zeros((comm.size, *self.rows.shape))

    def clear(self) -> None:
        self.rows[:] = self._empty_row

    def totals(self) -> list[list[float]]:
        """The rows over all ranks. It gathers, so that all ranks add in the same order."""
        if len(self._gathered) == 1:
            return self.rows.tolist()
        start = perf_counter()
        self._comm.Allgather([self.rows, MPI.DOUBLE], [self._gathered, MPI.DOUBLE])
        with np.errstate(all="ignore"):
            totals = self._gathered.sum(axis=0)
        totals[:, Sum.LOW] = self._gathered[..., Sum.LOW].min(axis=0)
        totals[:, Sum.HIGH] = self._gathered[..., Sum.HIGH].max(axis=0)
        self.seconds += perf_counter() - start
        return totals.tolist()
