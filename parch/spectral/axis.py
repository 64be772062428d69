"""One direction of the box: its points, its modes, and what lies beyond its ends."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, NamedTuple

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

    has_walls: ClassVar = False
    is_real: ClassVar = False  # whether its modes are real functions, and not exponentials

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
    def second_wavenumbers(self) -> np.ndarray:
        """Likewise for the imaginary parts of the stored numbers."""
        return self.signed_wavenumbers

    @property
    def conjugates(self) -> np.ndarray:
        """The mode that is each one's complex conjugate."""
        return self.modes if self.is_real else -self.modes % self.size

    @property
    def longest_wave(self) -> float:
        return self.length

    def nearest(self, position: float) -> int:
        return round((position - self.origin) / self.spacing) % self.size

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


class RealAxis(Axis):
    """A periodic one with cosines and sines, which keep real and imaginary parts apart.

    That is needed if x has walls, since the two parts then belong to different kx.
    """

    is_real: ClassVar = True

    @property
    def signed_wavenumbers(self) -> np.ndarray:
        return np.abs(super().signed_wavenumbers)


class WalledAxis(RealAxis):
    """Between two walls, with points at the centres of the cells and the modes √2·cos(πnx/L).

    If it is halved, a number's real part has the mode n, and its imaginary part the mode N − n.
    """

    has_walls: ClassVar = True

    @property
    def points(self) -> np.ndarray:
        return super().points + self.spacing / 2

    @property
    def wavenumbers(self) -> np.ndarray:
        return np.pi / self.length * self.modes

    @property
    def signed_wavenumbers(self) -> np.ndarray:
        return np.where(2 * self.modes > self.size, -1, 1) * self.wavenumbers

    @property
    def second_wavenumbers(self) -> np.ndarray:
        return (
            self.wavenumbers - np.pi / self.spacing if self.is_halved else self.signed_wavenumbers
        )

    @property
    def longest_wave(self) -> float:
        return 2 * self.length

    def nearest(self, position: float) -> int:
        return min(int((position - self.origin) / self.spacing), self.size - 1)

    def image(self, index: int) -> int:
        return min(index % (2 * self.size), ~index % (2 * self.size))

    def ring(self, comm: Intracomm) -> Ring:
        from mpi4py.MPI import PROC_NULL

        neighbours = comm.rank + 1, comm.rank - 1
        return Ring(comm, *(rank if 0 <= rank < comm.size else PROC_NULL for rank in neighbours))
