"""B is tabulated for each real of the spectrum, and joins ε²|k|² in the implicit part."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from parch.physics.terms.kernel import KEY, Kernel, require_finite
from parch.physics.terms.term import Evaluator, Stage
from parch.spectral.blocks import chunks
from parch.spectral.copies import Tile
from parch.stepping.sums import Sum
from parch.stepping.term_kernels import PREFETCHED, Mode
from parch.support.compiler.jit import kernel, subroutine
from parch.support.compiler.simd import lesser, prefetch
from parch.support.errors import InputError
from parch.support.parallel import together

if TYPE_CHECKING:
    from parch.spectral.transform import Transform


class Table(Evaluator):
    stiffness: np.ndarray

    def __init__(self, transform: Transform, term: Kernel) -> None:
        self._transform = transform
        with together(transform.comm, "tabulate the kernel"):
            self.stiffness = np.empty(
                (transform.columns, 2 * transform.column_length), transform.real
            )
            try:
                self._tabulate(term)
            except InputError as error:
                if transform.grid == term.grid:  # and not that of a rehearsal
                    raise InputError(f"{KEY}: {error}") from None

    def _tabulate(self, term: Kernel) -> None:
        """A Nyquist mode stands for both signs of its k."""
        transform, axes = self._transform, self._transform.grid.axes
        for sign in (1, -1):
            k = [
                np.where(a.signed_wavenumbers, a.signed_wavenumbers, sign * a.wavenumbers)
                for a in axes
            ]
            *outer, along = (values[part] for values, part in zip(k, transform.modes, strict=True))
            across = [part.reshape(-1, 1) for part in np.meshgrid(*outer, indexing="ij")]
            second = transform.by_column(axes[0].second_wavenumbers)[:, None]
            for rows in chunks(self.stiffness.shape):
                for part, kx in enumerate((across[0], second if axes[0].has_walls else across[0])):
                    at = [kx[rows], *(ky[rows] for ky in across[1:]), along]
                    require_finite(at, half := term(at) / 2)
                    target = self.stiffness[rows, part::2]
                    target[...] = half if sign > 0 else target + half
        if axes[0].has_walls:  # these imaginary parts are no modes, and must not grow
            self.stiffness[transform.multiplicity == 1, 1::2] = 0

    def share(self, term: Any, stage: Stage) -> Stiffness:
        """A variable mobility takes B into its own μ."""
        diffusion, rate = stage.equation.diffusion, stage.dt * self._transform.grid.largest_k2
        explicit = rate * diffusion.level if diffusion.is_uniform else 0.0
        rates = explicit, rate * stage.mobility, stage.stabiliser
        return Stiffness(self.stiffness.ravel(), *rates, self._transform.multiplicity, stage.sums)

    def measure(self, spectrum: np.ndarray, sums: np.ndarray) -> None:
        reals, weights = spectrum.view(self._transform.real), self._transform.multiplicity
        _measure(reals, self.stiffness.ravel(), weights, sums)


class Stiffness(NamedTuple):
    table: np.ndarray
    rate: float  # τM|k|², over q
    implicit_rate: float
    stabiliser: float
    multiplicity: np.ndarray
    sums: np.ndarray

    def prefetch_modes(self, start: int, offset: int) -> None:
        prefetch(self.table, start + offset, PREFETCHED)

    def add_implicit(self, z: Any, mode: Mode) -> Any:
        """Where ε²|k|² + B is negative, the energy is concave, and safest if taken explicitly."""
        real = type(mode.q)
        whole = z - real(self.implicit_rate) * mode.q * self.table[mode.at]
        return lesser(whole, -real(self.stabiliser) * mode.q)

    def add_linear(self, right: Any, mode: Mode) -> Any:
        return right - type(mode.q)(self.rate) * mode.q * self.table[mode.at] * mode.u

    def close_column(self, tile: Tile, column: int) -> None:
        _add_energy(tile.reals, column, self.table, self.multiplicity, self.sums)


@subroutine
def _add_energy(
    line: np.ndarray, column: int, table: np.ndarray, multiplicity: np.ndarray, sums: np.ndarray
) -> None:
    own, total = table[column * len(line) :], 0.0
    for j in range(len(line)):
        total += np.float64(line[j]) * line[j] * own[j]
    sums[Sum.EXTRA] += multiplicity[column] * total / 2


@kernel
def _measure(reals: np.ndarray, table: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    for column in range(len(reals)):
        _add_energy(reals[column], column, table, weights, sums)
