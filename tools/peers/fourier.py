"""Periodic squares and cubes: their grids, and real fields in Fourier space."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float64]
Spectrum = NDArray[np.complex128]


class Grid(NamedTuple):
    """The points on each axis, and the modes: a grid that is not plain keeps |n| < modes/2."""

    points: int
    modes: int

    def __str__(self) -> str:
        return f"{self.points}" if self.plain else f"{self.points}/{self.modes}"

    @property
    def plain(self) -> bool:
        return self.modes == self.points


def wavenumbers_squared(length: float, points: int, dimensions: int) -> Field:
    """|k|^2 in the layout of rfftn."""
    spacing = length / points
    axes = *[np.fft.fftfreq(points, spacing)] * (dimensions - 1), np.fft.rfftfreq(points, spacing)
    return sum((2 * np.pi * axis) ** 2 for axis in np.meshgrid(*axes, indexing="ij", sparse=True))


def resample(phi: Field, points: int) -> Field:
    """The Fourier series of phi on other points, with the waves that both grids resolve."""
    if points == len(phi):
        return phi
    highest = (min(len(phi), points) - 1) // 2
    shared = np.ix_(*[np.arange(-highest, highest + 1)] * (phi.ndim - 1), np.arange(highest + 1))
    spectrum = np.zeros((*[points] * (phi.ndim - 1), points // 2 + 1), complex)
    spectrum[shared] = np.fft.rfftn(phi, norm="forward")[shared]
    return np.fft.irfftn(spectrum, (points,) * phi.ndim, range(phi.ndim), norm="forward")
