"""A kernel's B(k) is tabulated for each real of the spectrum, and joins ε²|k|² in a stage."""

from typing import Any, NamedTuple

import numpy as np

from parch.physics.terms.kernel import KEY, Kernel, require_finite
from parch.spectral.blocks import chunks
from parch.spectral.copies import Tile
from parch.stepping.parseval import add_kernel_energy
from parch.stepping.term_kernels import PREFETCHED, Mode, TermKernel
from parch.stepping.terms.evaluator import Context, Evaluator, Stage
from parch.support.compiler.simd import lesser, prefetch
from parch.support.errors import InputError
from parch.support.parallel import together


class KernelEvaluator(Evaluator):
    def __init__(self, context: Context, term: Kernel) -> None:
        super().__init__(context, term)
        transform = self._transform
        with together(transform.comm, "tabulate the kernel"):
            shape = transform.columns, 2 * transform.column_length
            context.stiffness = self._table = np.empty(shape, transform.real)
            try:
                self._tabulate(term)
            except InputError as error:
                if transform.grid == term.grid:  # and not the tiny one on which kernels compile
                    raise InputError(f"{KEY}: {error}") from None

    def _tabulate(self, term: Kernel) -> None:
        """A Nyquist mode stands for both signs of its k, so it takes the mean of their B."""
        transform, axes = self._transform, self._transform.grid.axes
        for sign in (1, -1):
            k = [
                np.where(a.signed_wavenumbers, a.signed_wavenumbers, sign * a.wavenumbers)
                for a in axes
            ]
            *outer, along = (values[part] for values, part in zip(k, transform.modes, strict=True))
            across = [part.reshape(-1, 1) for part in np.meshgrid(*outer, indexing="ij")]
            second = transform.by_column(axes[0].second_wavenumbers)[:, None]
            for rows in chunks(self._table.shape):
                for part, kx in enumerate((across[0], second if axes[0].has_walls else across[0])):
                    at = [kx[rows], *(ky[rows] for ky in across[1:]), along]
                    require_finite(at, half := term(at) / 2)
                    target = self._table[rows, part::2]
                    target[...] = half if sign > 0 else target + half
        if axes[0].has_walls:  # these imaginary parts are no modes, and must not grow
            self._table[transform.multiplicity == 1, 1::2] = 0

    def spectral_kernel(self, term: Kernel, stage: Stage) -> TermKernel:
        """Under a variable mobility, `stage.mobility` is 0, and the flux takes B into its own μ."""
        rate = stage.dt * self._transform.grid.largest_k2
        rates = rate * stage.mobility, rate * stage.largest_mobility, stage.stabiliser
        return StiffnessKernel(
            self._table.ravel(), *rates, self._transform.multiplicity, stage.sums
        )


class StiffnessKernel(NamedTuple):
    """Adds −τM|k|²Bφ̂ to a stage's right side, and the energy ½ΣB|φ̂|² to the sums."""

    table: np.ndarray
    rate: float  # τM|k|², over q
    implicit_rate: float  # the same with M̄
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
        stiffness = self.table[column * len(tile.reals) :]
        add_kernel_energy(tile.reals, stiffness, self.multiplicity[column], self.sums)
