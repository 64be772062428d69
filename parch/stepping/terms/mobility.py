"""The sweeps that make ∇·(M∇μ), one component of the flux after another.

Wavenumbers are over the largest |k|, and M is over a typical value. `outflow` gathers −∇·(M∇μ).
"""

from typing import NamedTuple

import numpy as np

from parch.compiler.jit import inlined, kernel, subroutine
from parch.spectral.copies import Lines
from parch.spectral.kernels import Planes, fetch_column, fetch_rows, return_column, return_rows
from parch.stepping.sums import Sum


class Symbol(NamedTuple):
    """A factor of each mode: the sum of its column's part, and that of its place in the column."""

    across: np.ndarray
    along: np.ndarray


class Flux(NamedTuple):
    """The component that the transform holds, and the sum of the earlier ones."""

    k: Symbol
    scale: float
    outflow: np.ndarray


@inlined
def _times_i(k: float, mode: complex) -> complex:
    return complex(-k * mode.imag, k * mode.real)


@kernel
def begin_flux(
    columns: Lines, u: np.ndarray, bending: Symbol, scale: float, mu: np.ndarray, k: Symbol
) -> None:
    """From the transform of F′, keep μ = F′ + ε²|k|²u, and go on with its first derivative."""
    line = columns.tile.line
    for column in range(columns.total):
        fetch_column(columns, 0, column)
        for j in range(len(line)):
            curvature = bending.across[column] + bending.along[j]
            mu[column, j] = complex(
                scale * line[j].real + curvature * u[column, j].real,
                scale * line[j].imag + curvature * u[column, j].imag,
            )
            line[j] = _times_i(k.across[column] + k.along[j], mu[column, j])
        return_column(columns, 0, column)


@kernel
def multiply_by_mobility(planes: Planes, mobilities: np.ndarray, sums: np.ndarray) -> None:
    values, rows = planes.rows.tile.reals, planes.rows.total
    for plane in range(planes.total):
        for row in range(0, rows, 2):
            fetch_rows(planes, plane, row)
            mobility, spent = mobilities[plane, row // 2], 0.0
            for j in range(len(values)):
                gradient = values[j]
                values[j] = mobility[j] * gradient
                spent += np.float64(values[j]) * gradient
            sums[Sum.DISSIPATION] += spent if row + 1 < rows else spent / 2
            return_rows(planes, plane, row)


@kernel
def continue_flux(
    columns: Lines, flux: Flux, nyquist: Symbol, at_nyquist: float, mu: np.ndarray, k: Symbol
) -> None:
    """Add a component's derivative to the outflow, and go on with the next derivative of μ.

    A first derivative cannot see a Nyquist mode, which would then never relax. So the outflow
    starts from that part of −Δμ, times the mobility `at_nyquist`, unless that is negative.
    """
    line, done, outflow = columns.tile.line, flux.k, flux.outflow
    for column in range(columns.total):
        fetch_column(columns, 0, column)
        for j in range(len(line)):
            mode, earlier = mu[column, j], outflow[column, j]  # these two may share their memory
            if at_nyquist >= 0:
                unseen = at_nyquist * (nyquist.across[column] + nyquist.along[j])
                earlier = complex(unseen * mode.real, unseen * mode.imag)
            factor = flux.scale * (done.across[column] + done.along[j])
            outflow[column, j] = earlier - _times_i(factor, line[j])
            line[j] = _times_i(k.across[column] + k.along[j], mode)
        return_column(columns, 0, column)


@subroutine
def finish_flux(line: np.ndarray, column: int, flux: Flux) -> None:
    """Replace a column of the last component by the whole outflow."""
    across, outflow = flux.k.across[column], flux.outflow[column]
    for j in range(len(line)):
        line[j] = outflow[j] - _times_i(flux.scale * (across + flux.k.along[j]), line[j])
