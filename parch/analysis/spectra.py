"""The structure factor and the pair correlation, averaged over directions."""

from collections.abc import Iterator, Sequence
from functools import reduce
from math import nan, pi, prod, sqrt

import numpy as np

from parch.model.fields import Block, pieces
from parch.spectral.decomposition import extents
from parch.spectral.transform import Transform


def _shells(
    squares: Sequence[np.ndarray], width: float
) -> Iterator[tuple[Block, np.ndarray, np.ndarray]]:
    """Parts of a block, with each point's radius and shell. `squares` has one vector per axis."""
    for part in pieces([len(along) for along in squares]):
        radius = np.sqrt(sum(_in_part(squares, part))).ravel()
        yield part, radius, (radius / width + 0.5).astype(np.intp)


def _in_part(vectors: Sequence[np.ndarray], part: Block) -> list[np.ndarray]:
    """The part of one vector per axis, shaped to broadcast."""
    cut = (along[indices] for along, indices in zip(vectors, part, strict=True))
    return list(np.meshgrid(*cut, indexing="ij", sparse=True))


class StructureFactor:
    """S(k) = V·⟨|φ̂|²⟩ over shells of width 2π/(longest side), without the mean."""

    def __init__(self, transform: Transform) -> None:
        self._transform, grid = transform, transform.grid
        k_max = sqrt(grid.largest_k2)
        # The second bound matters only where the spacings differ widely.
        self._width = max(sqrt(grid.least_k2), k_max / (2 * max(grid.shape)))
        self._size = int(k_max / self._width) + 2
        counts = np.zeros(self._size)
        for part, _, shell in self._shells():
            counts += np.bincount(shell, self._multiplicity(part), self._size)
        counts = transform.comm.allreduce(counts)
        self._kept = np.flatnonzero(counts[1:]) + 1
        self.k, self.mode_counts = self._width * self._kept, counts[self._kept]
        self._outer = [
            (grid.wavenumbers(axis) * grid.spacing[axis] > 2 * pi / 3)[part]
            for axis, part in enumerate(transform.modes)
        ]

    def measure(self, spectrum: np.ndarray) -> tuple[np.ndarray, float]:
        """S, and the share of the gradient energy in the outer third of any axis's modes."""
        transform = self._transform
        sums = np.zeros(self._size + 2)
        for part, k, shell in self._shells():
            modes = spectrum.reshape(transform.modes_shape)[part].astype(complex, copy=False)
            power = (modes.real**2 + modes.imag**2).ravel() * self._multiplicity(part)
            sums[:-2] += np.bincount(shell, power, self._size)
            gradient = power * k * k
            is_outer = reduce(np.logical_or, _in_part(self._outer, part)).ravel()
            sums[-2:] += gradient.sum(where=is_outer), gradient.sum()
        sums = transform.comm.allreduce(sums)
        tail = float(sums[-2] / sums[-1]) if sums[-1] else 0.0
        return transform.grid.volume * sums[self._kept] / self.mode_counts, tail

    def length(self, structure: np.ndarray) -> float:
        """2π over the first moment of S: the pattern's wavelength."""
        return float(2 * pi * structure.sum() / (self.k @ structure)) if structure.any() else nan

    def _shells(self) -> Iterator[tuple[Block, np.ndarray, np.ndarray]]:
        return _shells(self._transform.k2_by_axis, self._width)

    def _multiplicity(self, part: Block) -> np.ndarray:
        by_kx = self._transform.grid.multiplicity()[self._transform.modes[0]][part[0]]
        return by_kx.repeat(prod(extents(part[1:])))


class PairCorrelation:
    """C(r) = ⟨δφ(x)δφ(x + r)⟩/⟨δφ²⟩ over shells one spacing wide, up to half the shortest side."""

    def __init__(self, transform: Transform) -> None:
        self._transform, grid = transform, transform.grid
        self._width = min(grid.spacing)
        self._size = int(min(grid.length) / 2 / self._width) + 1
        self._squares = []
        for part, n, h in zip(transform.block, grid.field_shape, grid.spacing[::-1], strict=True):
            index = np.arange(part.start, part.stop)
            distance = np.minimum(h * np.minimum(index, n - index), self._size * self._width)
            self._squares.append(distance**2)
        sums = np.zeros((2, self._size))
        for _, radius, shell in _shells(self._squares, self._width):
            sums += self._binned(shell, None), self._binned(shell, radius)
        self._counts, radii = transform.comm.allreduce(sums)
        self.r = radii / self._counts

    def measure(self, spectrum: np.ndarray, scratch: np.ndarray) -> np.ndarray:
        """By the Wiener-Khinchin theorem, with one inverse transform into `scratch`."""
        self._transform.start_inverse(spectrum, as_power=True)
        self._transform.finish_inverse(scratch)
        sums = np.zeros(self._size)
        for part, _, shell in _shells(self._squares, self._width):
            sums += self._binned(shell, scratch[part].ravel())
        covariance = self._transform.comm.allreduce(sums) / self._counts
        return covariance / covariance[0] if covariance[0] > 0 else np.full(self._size, nan)

    def first_zero(self, correlation: np.ndarray) -> float:
        negative = np.flatnonzero(correlation < 0)
        if not negative.size:
            return nan
        around = [negative[0], negative[0] - 1]
        return float(np.interp(0, correlation[around], self.r[around]))

    def _binned(self, shell: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(shell, weights, self._size)[: self._size]
