"""One direction of the box: its points, its modes, and what lies beyond its ends."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Ring(NamedTuple):
    """The ranks whose blocks follow each other along an axis, and this one's two neighbours."""

    comm: Intracomm
    ahead: int
    behind: int

    def reversed(self) -> Ring:
        return Ring(self.comm, self.behind, self.ahead)

    def pass_on(self, values: np.ndarray, received: np.ndarray) -> None:
        sent = np.ascontiguousarray(values)
        self.comm.Sendrecv(sent, self.ahead, recvbuf=received, source=self.behind)


@dataclass(frozen=True)
class Axis:
    """A periodic one, with the points origin + i·h and Fourier modes."""

    size: int
    length: float
    origin: float
    is_halved: bool  # a real field's modes with k < 0 mirror the others, and one axis omits them

    @property
    def spacing(self) -> float:
        return self.length / self.size

    @property
    def points(self) -> np.ndarray:
        return self.origin + self.spacing * np.arange(self.size)

    @cached_property
    def modes(self) -> np.ndarray:
        return np.arange(self.size // 2 + 1 if self.is_halved else self.size)

    @property
    def wavenumbers(self) -> np.ndarray:
        """|k|. The Nyquist mode is kept."""
        return 2 * np.pi / self.length * self.steps_from_origin(self.modes)

    @property
    def signed_wavenumbers(self) -> np.ndarray:
        """k, for a first derivative. That of the Nyquist mode is 0."""
        return self.wavenumbers * np.sign(self.size - 2 * self.modes)

    @property
    def weights(self) -> np.ndarray:
        """How many modes each stored one stands for in a Parseval sum."""
        return np.where(self.is_halved & (2 * self.modes % self.size > 0), 2.0, 1.0)

    def steps_from_origin(self, index: np.ndarray) -> np.ndarray:
        return np.minimum(index, self.size - index)

    def image(self, index: int) -> int:
        """The point whose value the field has at an index beyond the ends."""
        return index % self.size

    def ring(self, comm: Intracomm) -> Ring:
        return Ring(comm, (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size)

    def plan(
        self, source: np.ndarray, target: np.ndarray, *, forward: bool, effort: int
    ) -> tuple[int, int]:
        """The transform of a line: the addresses of a C function, and of its plan."""
        from parch.compiler import fftw  # which starts MPI

        plan = fftw.plan(source[: self.size], target[: self.size], forward=forward, effort=effort)
        return fftw.execute_address(source.dtype), plan
