"""A kernel's B(k) is tabulated for each real of the spectrum.

For a single conserved field, B joins ε²|k|² in a stage. In any other case a field with a kernel may
be a mixture φ = Σ pₙψₙ of components, which B then couples. So its force B·φ̂ is explicit, like F′,
and the implicit part takes Gershgorin's bound on the matrix B·pₙpₘ, as κ bounds F″.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as index

from parch.physics.terms.kernel import FieldKernel, Kernel, require_finite
from parch.spectral.blocks import chunks
from parch.spectral.copies import Tile
from parch.stepping.parseval import add_kernel_energy
from parch.stepping.sums import Sum
from parch.stepping.term_kernels import PREFETCHED, Mode, TermKernel
from parch.stepping.terms.evaluator import Context, Evaluator, Kernels, Stage
from parch.support.compiler.jit import kernel
from parch.support.compiler.simd import greater, lesser, prefetch
from parch.support.errors import InputError
from parch.support.parallel import together


class KernelEvaluator(Evaluator):
    def __init__(self, context: Context, term: Kernel) -> None:
        super().__init__(context, term)
        transform = self._transform
        with together(transform.comm, "tabulate the kernel"):
            shape = len(term.of_fields), transform.columns, 2 * transform.column_length
            tables = np.empty(shape, transform.real)
            for of_field, table in zip(term.of_fields, tables, strict=True):
                try:
                    self._tabulate(of_field, table)
                except InputError as error:
                    if transform.grid == of_field.grid:  # not the tiny one on which kernels compile
                        raise InputError(f"{of_field.key}: {error}") from None
            if term.components.conserved == (True,):
                context.stiffness = tables[0]
            else:
                tables = tables.reshape(len(tables), -1)
                context.kernels = Kernels(tables, np.zeros_like(tables), term.rows)

    def _tabulate(self, of_field: FieldKernel, table: np.ndarray) -> None:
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
            for rows in chunks(table.shape):
                for part, kx in enumerate((across[0], second if axes[0].has_walls else across[0])):
                    at = [kx[rows], *(ky[rows] for ky in across[1:]), along]
                    require_finite(at, half := of_field(at) / 2)
                    target = table[rows, part::2]
                    target[...] = half if sign > 0 else target + half
        if axes[0].has_walls:  # these imaginary parts are no modes, and must not grow
            table[transform.multiplicity == 1, 1::2] = 0

    def see_modes(self, spectra: list[np.ndarray], sums: np.ndarray) -> None:
        if not (kernels := self._context.kernels):
            return
        real, multiplicity = self._transform.real, self._transform.multiplicity
        for table, force, row in zip(*kernels, strict=True):
            parts = tuple([spectra[n].view(real) for n in np.flatnonzero(row)])
            _find_force(parts, row[row != 0].astype(real), table, multiplicity, force, sums[0])

    def spectral_kernel(self, term: Kernel, stage: Stage) -> TermKernel:
        """Under a variable mobility, `stage.mobility` is 0, and the flux takes B into its own μ."""
        context, transform = self._context, self._transform
        rate = stage.dt * transform.grid.largest_k2
        if context.stiffness is not None:
            rates = rate * stage.mobility, rate * stage.largest_mobility, stage.stabiliser
            table = context.stiffness.ravel()
            return StiffnessKernel(table, *rates, transform.multiplicity, stage.sums)
        assert context.kernels
        if not (factors := term.rows[:, stage.component]).any():
            return ()
        per_mode = (rate, 0.0) if term.components.conserved[stage.component] else (0.0, stage.dt)
        explicit = stage.mobility * factors
        implicit = stage.largest_mobility * context.kernels.bounds(stage.component)
        tables, forces, _ = context.kernels
        return CouplingKernel(
            tables, forces, (*explicit.tolist(),), (*implicit.tolist(),), *per_mode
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


class CouplingKernel(NamedTuple):
    """Adds −τM|k|²·Σ pBφ̂ over the kernels, without the |k|² if the component is not conserved."""

    tables: np.ndarray
    forces: np.ndarray
    explicit: tuple[float, ...]  # M·p for each kernel
    implicit: tuple[float, ...]  # M̄ times the factor of B in the bound
    per_q: float  # τ|k|² or τ is per_q·q + constant
    constant: float

    def add_implicit(self, z: Any, mode: Mode) -> Any:
        """A negative B makes the energy concave, and needs no bound."""
        real = type(mode.q)
        bound = real(0)
        for n in range(len(self.implicit)):
            bound += real(self.implicit[n]) * greater(self.tables[n, mode.at], real(0))
        return z - (real(self.per_q) * mode.q + real(self.constant)) * bound

    def add_linear(self, right: Any, mode: Mode) -> Any:
        real = type(mode.q)
        force = real(0)
        for n in range(len(self.explicit)):
            force += real(self.explicit[n]) * self.forces[n, mode.at]
        return right - (real(self.per_q) * mode.q + real(self.constant)) * force


@kernel
def _find_force(
    spectra: tuple[np.ndarray, ...],
    factors: np.ndarray,
    table: np.ndarray,
    multiplicity: np.ndarray,
    force: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Store B·φ̂ of the field that these components make up, and add its energy ½ΣB|φ̂|²."""
    columns, size = spectra[0].shape
    for column in range(columns):
        start, total = index(column * size), 0.0
        for j in range(index(size)):
            phi = table.dtype.type(0)
            for n in range(len(spectra)):
                phi += factors[n] * spectra[n][column, j]
            force[start + j] = table[start + j] * phi
            total += np.float64(phi) * phi * table[start + j]
        sums[Sum.EXTRA] += multiplicity[column] * total / 2
