"""The structure factor and the pair correlation, averaged over directions."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import nan, pi, prod, sqrt

import numpy as np

from parch.diagnostics.kernels import Shells, sum_by_axis, sum_power, sum_power_of_reals, sum_values
from parch.spectral.blocks import Block, chunks, pieces
from parch.spectral.decomposition import block_range, extents
from parch.spectral.grid import Grid
from parch.spectral.transform import Transform

TAIL = 2 * pi / 3 + 1e-9  # the k·h at which the tail begins; a mode at just 2/3 of π is not in it
TAIL_OF_KEPT = 0.1  # the outermost fraction of the kept modes that is in the tail in any case


def _tail_weights(grid: Grid, number: int, k: np.ndarray) -> np.ndarray:
    """How far each wavenumber along this axis belongs to the spectral tail, from 0 to 1.

    The tail is what lies beyond 2/3 of the points' Nyquist wavenumber, where aliasing is strong.
    A dealiased grid may have no such modes, so its tail also has the outer tenth of the kept ones.
    That tenth holds 2 % of the gradient energy at about h_m = 2.5ε for the double well.
    A mode stands for the interval k ± Δk/2, and counts by the part of it that lies in this tenth.
    Otherwise the tail of a small box would jump with its size.
    """
    axis = grid.axes[number]
    weights = (k * axis.spacing > TAIL).astype(float)
    if grid.dealias == 1:
        return weights
    step = 2 * pi / axis.longest_wave
    start = (1 - TAIL_OF_KEPT) * ((axis.mode_count - 1) * pi / axis.length + step / 2)
    return np.maximum(weights, np.clip((k - start) / step + 0.5, 0, 1) * (k > 0))


def _shells(
    squares: Sequence[np.ndarray], width: float
) -> Iterator[tuple[Block, np.ndarray, np.ndarray]]:
    """Yield parts of a block, with each point's radius and its shell, round(radius/width).

    `squares` holds the squared coordinates along each axis.
    """
    for part in pieces([len(along) for along in squares]):
        cut = (along[indices] for along, indices in zip(squares, part, strict=True))
        radius = np.sqrt(sum(np.ix_(*cut))).ravel()
        yield part, radius, (radius / width + 0.5).astype(np.intp)


def _kernel_shells(squares: Sequence[np.ndarray], width: float) -> Shells:
    """The shells of `_shells`, for the compiled sums. A 2D block gets a middle axis of size 1."""
    middle, size = squares[1] if len(squares) == 3 else np.zeros(1), len(squares[-1])
    work = np.empty(size), np.empty(size, np.uint32)
    return Shells(squares[0], middle, squares[-1], width, *work)


def _in_3d(block: np.ndarray, shells: Shells) -> np.ndarray:
    return block.reshape(len(shells.outer), len(shells.middle), -1)


class StructureFactor:
    """S(k) = V·⟨|φ̂|²⟩, averaged over shells of width 2π/(longest side), for k > 0."""

    def __init__(self, transform: Transform) -> None:
        self._transform, grid = transform, transform.grid
        k_max = sqrt(grid.largest_k2)
        # The number of shells is capped, which matters only if the spacings differ widely.
        most = (4 if grid.walls else 2) * max(grid.shape)
        self._width = max(sqrt(grid.least_k2), k_max / most)
        self._size = int(k_max / self._width) + 2
        self._multiplicity = grid.axes[0].weights[transform.modes[0]]
        self._shells = _kernel_shells(transform.k2_by_axis, self._width)
        by_axis = enumerate(transform.k2_by_axis)
        x, *middle, last = (_tail_weights(grid, n, np.sqrt(k2)) for n, k2 in by_axis)
        self._in_tail = x, middle[0] if middle else np.zeros(1), last
        counts = transform.comm.allreduce(self._count_modes())
        self._occupied = np.flatnonzero(counts[1:]) + 1
        self.k, self.mode_counts = self._width * self._occupied, counts[self._occupied]

    def _count_modes(self) -> np.ndarray:
        counts = np.zeros(self._size)
        for part, _, shell in _shells(self._transform.k2_by_axis, self._width):
            weights = self._multiplicity[part[0]].repeat(prod(extents(part[1:])))
            counts += np.bincount(shell, weights, self._size)
        return counts

    def _add_power(self, spectrum: np.ndarray, sums: np.ndarray) -> tuple[float, float]:
        modes = _in_3d(spectrum, self._shells)
        return sum_power(modes, self._multiplicity, self._shells, self._in_tail, sums)

    def measure(self, spectrum: np.ndarray) -> tuple[np.ndarray, float]:
        """S(k), and the fraction of the gradient energy Σk²|φ̂|² that lies in the spectral tail."""
        transform = self._transform
        sums = np.zeros(self._size + 2)
        sums[-2:] = self._add_power(spectrum, sums[:-2])
        sums = transform.comm.allreduce(sums)
        tail = float(sums[-2] / sums[-1]) if sums[-1] else 0.0
        return transform.grid.volume * sums[self._occupied] / self.mode_counts, tail

    def length(self, structure: np.ndarray) -> float:
        """The pattern's wavelength, 2π·ΣS(k)/ΣkS(k)."""
        return float(2 * pi * structure.sum() / (self.k @ structure)) if structure.any() else nan

    def lengths_by_axis(self, spectrum: np.ndarray, variance: float) -> list[float]:
        """2π·Σ|φ̂|²/Σ|k_i||φ̂|² for i = x, y, z. It is NaN for an axis along which φ is constant."""
        transform = self._transform
        x, (kx, *middle, last) = transform.grid.axes[0], map(np.sqrt, transform.k2_by_axis)
        second = np.abs(x.second_wavenumbers[transform.modes[0]]) if x.has_walls else kx
        by_x, along = np.zeros((2, len(kx))), np.zeros(len(last))
        by_middle = np.zeros(transform.columns // len(kx))
        sum_by_axis(spectrum.view(transform.real), transform.multiplicity, by_x, by_middle, along)
        moments = [np.vdot([kx, second], by_x), *(k @ by_middle for k in middle), last @ along]
        means = transform.comm.allreduce(np.array(moments)) / (variance or nan)
        return [2 * pi / k if k > 1e-9 * self._width else nan for k in [*means, nan][:3]]


class WalledStructureFactor(StructureFactor):
    """S(k) of the cosine modes between walls, on the shells of the mirrored, periodic box."""

    def _count_modes(self) -> np.ndarray:
        transform, counts = self._transform, np.zeros(self._size)
        weights = np.stack([np.ones(transform.columns), transform.multiplicity - 1], axis=1)
        ones = np.ones((1, 2 * transform.column_length), transform.real)
        sum_power_of_reals(ones, weights, self._squares, self._width, counts)
        return counts

    def _add_power(self, spectrum: np.ndarray, sums: np.ndarray) -> tuple[float, float]:
        weights = np.stack([self._transform.multiplicity] * 2, axis=1)
        reals = spectrum.view(self._transform.real)
        return sum_power_of_reals(reals, weights, self._squares, self._width, sums)

    @cached_property
    def _squares(self) -> tuple:
        """The argument `squares` of `sum_power_of_reals`."""
        transform = self._transform
        x, (*outer, last) = transform.grid.axes[0], map(np.sqrt, transform.k2_by_axis)
        outer = [np.stack([k.ravel()] * 2, axis=1) for k in np.meshgrid(*outer, indexing="ij")]
        if x.has_walls:  # real and imaginary parts then have different kx
            outer[0][:, 1] = transform.by_column(np.abs(x.second_wavenumbers))
        *tails, tail = (_tail_weights(transform.grid, n, k) for n, k in enumerate([*outer, last]))
        return sum(k**2 for k in outer), np.max(tails, axis=0), last**2, tail


class PairCorrelation:
    """C(r) = ⟨δφ(x)δφ(x + r)⟩/⟨δφ²⟩ over shells one spacing wide, up to half the shortest side."""

    def __init__(self, transform: Transform) -> None:
        self._transform, grid = transform, transform.grid
        self._width = min(grid.spacing)
        self._size = int(min(grid.length) / 2 / self._width) + 1
        squares = []
        for part, axis in zip(transform.block, grid.axes[::-1], strict=True):
            distance = axis.spacing * axis.steps_from_origin(np.arange(part.start, part.stop))
            squares.append(np.minimum(distance, self._size * self._width) ** 2)
        sums = np.zeros((2, self._size))
        for _, radius, shell in _shells(squares, self._width):
            sums += [np.bincount(shell, of, self._size)[: self._size] for of in (None, radius)]
        self._counts, radii = transform.comm.allreduce(sums)
        self.r = radii / self._counts
        self._shells = _kernel_shells(squares, self._width)

    def measure(self, spectrum: np.ndarray, scratch: np.ndarray) -> np.ndarray:
        """C(r) as the inverse transform of |φ̂|² (Wiener-Khinchin), which overwrites `scratch`."""
        self._transform.start_inverse(spectrum, as_power=True)
        self._transform.finish_inverse(scratch)
        covariance = self.average(scratch)
        return covariance / covariance[0] if covariance[0] > 0 else np.full(self._size, nan)

    def of_structure(self, k: np.ndarray, power: np.ndarray) -> np.ndarray:
        """C(r) from the power P in each shell of k, for walls, across which φ cannot be shifted.

        C(r) = ΣP·J₀(kr)/ΣP in 2D, and ΣP·sin(kr)/(kr)/ΣP in 3D.
        """
        from scipy.special import j0

        comm, covariance = self._transform.comm, np.zeros(self._size)
        own = np.arange(self._size)[block_range(self._size, comm.size, comm.rank)]
        for rows in chunks((len(own), len(k))):
            kr = np.outer(self.r[own[rows]], k)
            covariance[own[rows]] = (
                j0(kr) if self._transform.grid.ndim == 2 else np.sinc(kr / pi)
            ) @ power
        return comm.allreduce(covariance) / (power.sum() or nan)

    def average(self, field: np.ndarray) -> np.ndarray:
        """The mean of a field over each shell around the origin."""
        sums = np.zeros(self._size)
        sum_values(_in_3d(field, self._shells), self._shells, sums)
        return self._transform.comm.allreduce(sums) / self._counts

    def first_crossing(self, correlation: np.ndarray, height: float) -> float:
        """The r at which C first falls below `height`, or else NaN.

        C is interpolated linearly between two shells, or by a cubic through four on a dealiased
        grid. The shells there are so wide that a straight line errs by up to 2 %.
        """
        below = np.flatnonzero(correlation < height)
        if not below.size:
            return nan
        around = [below[0], below[0] - 1]
        r, values = self.r[around], correlation[around]
        if self._transform.grid.dealias < 1:
            near = slice(max(below[0] - 2, 0), below[0] + 2)
            cubic = np.polynomial.Polynomial.fit(
                self.r[near], correlation[near], len(self.r[near]) - 1
            )
            r = np.linspace(r[0], r[1], 33)
            values = cubic(r)
        return float(np.interp(height, values, r))
