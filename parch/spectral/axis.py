"""One direction of the box: its points, its modes, and what lies beyond its ends."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Ring(NamedTuple):
    """The ranks whose blocks follow each other along an axis, for the exchange of halos."""

    comm: Intracomm
    ahead: int  # the next rank, or PROC_NULL at a wall
    behind: int

    def reversed(self) -> Ring:
        return Ring(self.comm, self.behind, self.ahead)

    def pass_on(self, values: np.ndarray, received: np.ndarray) -> None:
        """Send `values` to the rank ahead, and receive those of the rank behind."""
        sent = np.ascontiguousarray(values)
        self.comm.Sendrecv(sent, self.ahead, recvbuf=received, source=self.behind)


@dataclass(frozen=True)
class Axis:
    """A periodic axis, with the points origin + j·h and the modes exp(2πinx/L), in FFT order.

    With `dealias` < 1 it keeps only the modes with |k| < dealias·π/h. Those are stored exactly as
    an axis of `mode_count` points would store all of its modes.
    """

    has_walls: ClassVar = False
    is_real: ClassVar = False  # whether the modes are sines and cosines, not exponentials

    size: int
    length: float
    origin: float
    is_halved: bool  # whether only k ≥ 0 is stored, as in a real-to-complex FFT; true for x
    dealias: float = 1.0

    @property
    def spacing(self) -> float:
        return self.length / self.size

    @property
    def mode_spacing(self) -> float:
        """π over the cut-off wavenumber: the spacing of a plain grid that resolves as much."""
        return self.spacing / self.dealias

    @cached_property
    def mode_count(self) -> int:
        """The number of kept modes, with both signs of k. Under a cut-off it is odd."""
        if self.dealias == 1:
            return self.size
        return 2 * _count_below(self.dealias * self.size / 2) - 1

    @property
    def is_truncated(self) -> bool:
        return self.mode_count < self.size

    @property
    def points(self) -> np.ndarray:
        return self.origin + self.spacing * np.arange(self.size)

    @cached_property
    def modes(self) -> np.ndarray:
        """The indices of the stored coefficients."""
        return np.arange(self.mode_count // 2 + 1 if self.is_halved else self.mode_count)

    @property
    def wavenumbers(self) -> np.ndarray:
        """|k| of each stored coefficient."""
        return 2 * np.pi / self.length * np.minimum(self.modes, self.mode_count - self.modes)

    @property
    def signed_wavenumbers(self) -> np.ndarray:
        """The factor k in a first derivative, which is taken as 0 for the Nyquist mode."""
        return self.wavenumbers * np.sign(self.mode_count - 2 * self.modes)

    @property
    def second_wavenumbers(self) -> np.ndarray:
        """The signed wavenumber of each coefficient's imaginary part: see `WalledAxis`."""
        return self.signed_wavenumbers

    @property
    def conjugates(self) -> np.ndarray:
        """For each coefficient, the index of that with the opposite wavenumber."""
        return self.modes if self.is_real else -self.modes % self.mode_count

    @property
    def longest_wave(self) -> float:
        return self.length

    def nearest(self, position: float) -> int:
        """The index of the point that is nearest to a coordinate."""
        return round((position - self.origin) / self.spacing) % self.size

    @property
    def weights(self) -> np.ndarray:
        """How many modes each stored coefficient stands for in Parseval's sum: 1 or 2."""
        return np.where(self.is_halved & (2 * self.modes % self.mode_count > 0), 2.0, 1.0)

    def steps_from_origin(self, index: np.ndarray) -> np.ndarray:
        """The distance of points from point 0, in cells, by the shorter way round."""
        return np.minimum(index, self.size - index)

    def image(self, index: int) -> int:
        """The point whose value the field has at an index beyond the ends."""
        return index % self.size

    def ring(self, comm: Intracomm) -> Ring:
        return Ring(comm, (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size)


class RealAxis(Axis):
    """A periodic axis whose modes are cosines, at the indices of k ≥ 0, and sines at those of −k.

    A real basis never mixes the real and imaginary parts of a coefficient. That is needed if x has
    walls, since the two parts then belong to different kx.
    """

    is_real: ClassVar = True

    @property
    def signed_wavenumbers(self) -> np.ndarray:
        return np.abs(super().signed_wavenumbers)


class WalledAxis(RealAxis):
    """An axis between two walls, with points at the cell centres and the modes √2·cos(πnx/L).

    Along x, the M kept real amplitudes are packed two to a complex coefficient: coefficient n holds
    mode n in its real part, and minus mode M − n in its imaginary part.
    """

    has_walls: ClassVar = True

    @cached_property
    def mode_count(self) -> int:
        return _count_below(self.dealias * self.size)

    @property
    def points(self) -> np.ndarray:
        return super().points + self.spacing / 2

    @property
    def wavenumbers(self) -> np.ndarray:
        return np.pi / self.length * self.modes

    @property
    def signed_wavenumbers(self) -> np.ndarray:
        """The transform of a derivative negates the sines above N/2, and this sign undoes that."""
        return np.where(2 * self.modes > self.size, -1, 1) * self.wavenumbers

    @property
    def second_wavenumbers(self) -> np.ndarray:
        if not self.is_halved:
            return self.signed_wavenumbers
        magnitudes = np.pi / (self.length / self.mode_count) - self.wavenumbers
        return np.where(2 * (self.mode_count - self.modes) > self.size, -1, 1) * magnitudes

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


def _count_below(limit: float) -> int:
    """How many of 0, 1, 2, … lie below the limit. One that equals it to round-off does not."""
    return ceil(limit * (1 - 1e-12))
