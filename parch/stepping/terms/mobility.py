"""The flux M∇μ and its divergence.

Each component of the flux takes one more round trip through the stage's buffer. In the sweeps,
wavenumbers are over the largest |k|, and M is over a typical value.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from math import sqrt
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from parch.expressions.routine import Pointwise
from parch.physics.terms.diffusion import Diffuser
from parch.physics.terms.term import Evaluator, Stage, stiffness_of
from parch.spectral.copies import Lines, Tile
from parch.spectral.kernels import (
    Planes,
    Squares,
    fetch_column,
    fetch_rows,
    return_column,
    return_rows,
    turn_to,
)
from parch.stepping.pointwise import Visitor, jitable
from parch.stepping.step_diagnostics import StepDiagnostics
from parch.stepping.sums import Sum
from parch.stepping.term_kernels import Mode
from parch.support.compiler.jit import inlined, kernel, subroutine
from parch.support.parallel import together

if TYPE_CHECKING:
    from parch.physics.equation import Equation
    from parch.physics.terms.mobility import VariableDiffusion
    from parch.spectral.transform import Transform

SLOW = 0.01  # of M̄: a displacement counts by half where M is this small
SURVEY_STEPS = 4  # from one measurement of it to the next, which costs a transform


class Fluxes(Diffuser):
    _steps: int

    def __init__(self, transform: Transform, equation: Equation, term: VariableDiffusion) -> None:
        super().__init__(transform, equation)
        self.before = _keeper(term.formula)
        grid, sampled = transform.grid, term(equation.potential.samples)
        usable = sampled[np.isfinite(sampled) & (sampled > 0)]
        self._unit = float(np.median(usable)) if usable.size else 1.0  # for single precision
        *planes, rows, length = transform.block_shape
        modes = transform.columns, transform.column_length
        with together(transform.comm, "allocate the fields of a variable mobility"):
            self._field = np.empty((*(planes or [1]), (rows + 1) // 2, 2 * length), transform.real)
            self._mu = np.empty(modes, transform.complex)
            # In 2D, μ is read for the last time as the outflow is first written.
            self._outflow = self._mu if grid.ndim == 2 else np.empty(modes, transform.complex)
        self.forget()
        x, unit = grid.axes[0], grid.largest_k2**0.5
        k = [axis.signed_wavenumbers / unit for axis in grid.axes]
        self._derivatives = [
            self._symbol(
                [along * (n == axis) for n, along in enumerate(k)], grid.axes[axis].is_real
            )
            for axis in range(grid.ndim)
        ]
        split = transform.by_column(x.second_wavenumbers / unit - k[0]).astype(transform.real)
        self._derivatives[0] = self._derivatives[0]._replace(split=split)
        k2 = [axis.wavenumbers**2 for axis in grid.axes]
        self._bending = self._symbol([equation.epsilon**2 * along for along in k2])
        if x.has_walls:
            bending = transform.real.type(equation.epsilon**2 * grid.largest_k2)
            self._bending = self._bending._replace(split=bending * transform.q.split)
        self._nyquist = self._symbol(
            [whole / grid.largest_k2 * (seen == 0) for whole, seen in zip(k2, k, strict=True)]
        )

    def link(self, workers: list[Evaluator]) -> None:
        super().link(workers)
        self._stiffness = stiffness_of(workers)

    def share(self, term: Any, stage: Stage) -> Flux:
        """From F′(u) in the buffer, go on to the last component of M∇μ."""
        transform, (k, *others) = self._transform, self._derivatives
        of_mu = stage.u, self._bending, self._stiffness, self._scale, self._mu
        transform.spectral_sweep(_begin_flux, *of_mu, k, derivative=0)
        self._dt, self._surveys = stage.dt, False
        if stage.inertia and self._steps % SURVEY_STEPS == 0:
            self._survey(stage, *stage.inertia)
            transform.spectral_sweep(_load_derivative, self._mu, k, forward=False, derivative=0)
        transform.physical_sweep(_multiply_by_mobility, self._field, stage.sums)
        slope = stage.dt * self._unit * transform.grid.largest_k2
        flux = Flux(k, transform.scale, self._outflow, slope)
        at_nyquist = stage.mobility / self._unit
        for axis, k in enumerate(others, start=1):
            unseen = self._nyquist, at_nyquist
            transform.spectral_sweep(_continue_flux, flux, *unseen, self._mu, k, derivative=axis)
            transform.physical_sweep(_multiply_by_mobility, self._field, stage.sums)
            flux, at_nyquist = flux._replace(k=k), -1.0
        return flux

    def report(self, measures: StepDiagnostics, total: Callable[[int], float]) -> StepDiagnostics:
        grid = self._transform.grid
        rate = total(Sum.DISSIPATION) * self._unit * grid.largest_k2 * grid.volume / grid.points
        if self._surveys:  # it grows as τ²
            self._displacement = sqrt(total(Sum.DISPLACEMENT) / grid.points), self._dt
        size, dt = self._displacement
        return measures._replace(dissipation_rate=rate, displacement=size * (self._dt / dt) ** 2)

    def accept(self) -> None:
        self._steps, self._surveys = self._steps + 1, False

    def forget(self) -> None:
        self._steps, self._displacement, self._dt, self._surveys = 0, (0.0, 1.0), 0.0, False

    def to_checkpoint(self) -> dict[str, Any]:
        return {"mobility": [self._steps, self._displacement]}

    def restore(self, state: dict[str, Any]) -> None:
        self._steps, self._displacement = state["mobility"]

    def _survey(self, stage: Stage, velocity: np.ndarray, factor: float) -> None:
        """Ripples narrower than an interface do no harm, and are smoothed away."""
        transform, equation = self._transform, stage.equation
        rates = factor * stage.bending, factor * stage.stabiliser
        bending = equation.epsilon**2 * transform.grid.largest_k2
        width = bending / max(abs(equation.potential.least_curvature), 1e-6 * bending)
        reals = velocity.view(transform.real)
        transform.spectral_sweep(
            _load_displacement, reals, transform.q, *rates, width, forward=False
        )
        per_slow = self._unit / (SLOW * stage.mobility) if stage.mobility else 0.0
        transform.physical_sweep(_sum_where_slow, self._field, per_slow, stage.sums, forward=False)
        self._surveys = bool(stage.dt)

    def for_visitors(self, now: Equation, other: Equation, sums: np.ndarray) -> tuple:
        return self._field, now.diffusion.parameters, self._unit

    def _symbol(self, by_axis: list[np.ndarray], is_real: bool = True) -> Symbol:
        """The sum of one function of each axis's wavenumber."""
        real, modes = self._transform.real, self._transform.modes
        *outer, along = (values[part] for values, part in zip(by_axis, modes, strict=True))
        across = np.ravel(sum(np.ix_(*outer))).astype(real)
        return Symbol(across, along.astype(real), np.zeros_like(across), is_real)


@functools.cache
def _keeper(formula: Pointwise) -> Visitor:
    mobility = jitable(formula)

    def keep(values: np.ndarray, plane: int, row: int, arguments: tuple) -> None:
        """|M(φ)|/unit, in the order of the sweep: [plane, pair of rows, real]."""
        field, parameters, unit = arguments
        kept, per_unit = field[plane, row // 2], 1 / unit
        for j in range(len(values)):
            kept[j] = per_unit * abs(mobility(np.float64(values[j]), parameters))

    keep.__name__ = keep.__qualname__ = f"keep_{formula.__name__}"
    return keep


class Symbol(NamedTuple):
    """A factor of each mode: the sum of its column's part, and that of its place in the column."""

    across: np.ndarray
    along: np.ndarray
    split: np.ndarray  # what a column's imaginary parts have more
    is_real: bool  # or else the factor is i times this


class Flux(NamedTuple):
    """The component that the transform holds, and the earlier ones' sum, of −∇·(M∇μ)."""

    k: Symbol
    scale: float
    outflow: np.ndarray
    slope: float

    def open_column(self, tile: Tile, column: int) -> None:
        _finish_flux(tile.line, column, self)

    def add_nonlinear(self, right: Any, mode: Mode) -> Any:
        return right - type(mode.q)(self.slope) * mode.transformed


@inlined
def _times(symbol: Symbol, column: int, j: int, mode: complex) -> complex:
    factor = symbol.across[column] + symbol.along[j]
    if symbol.is_real:
        return complex(factor * mode.real, (factor + symbol.split[column]) * mode.imag)
    return complex(-factor * mode.imag, factor * mode.real)


@inlined
def _outflow(flux: Flux, column: int, j: int, mode: complex) -> complex:
    """Of one component. Minus the divergence is the adjoint of the derivative."""
    scale, derived = flux.scale if flux.k.is_real else -flux.scale, _times(flux.k, column, j, mode)
    return complex(scale * derived.real, scale * derived.imag)


@kernel
def _begin_flux(
    columns: Lines,
    u: np.ndarray,
    bending: Symbol,
    stiffness: np.ndarray | None,
    scale: float,
    mu: np.ndarray,
    k: Symbol,
) -> None:
    """From the transform of F′, keep μ = F′ + ε²|k|²u, and go on with its first derivative."""
    line = columns.tile.line
    for column in range(columns.total):
        fetch_column(columns, 0, column)
        for j in range(len(line)):
            curvature = bending.across[column] + bending.along[j]
            second = curvature + bending.split[column]
            if stiffness is not None:
                curvature += stiffness[column, 2 * j]
                second += stiffness[column, 2 * j + 1]
            mu[column, j] = complex(
                scale * line[j].real + curvature * u[column, j].real,
                scale * line[j].imag + second * u[column, j].imag,
            )
            line[j] = _times(k, column, j, mu[column, j])
        return_column(columns, 0, column)


@kernel
def _multiply_by_mobility(planes: Planes, mobilities: np.ndarray, sums: np.ndarray) -> None:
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
def _continue_flux(
    columns: Lines, flux: Flux, nyquist: Symbol, at_nyquist: float, mu: np.ndarray, k: Symbol
) -> None:
    """Add a component's derivative to the outflow, and go on with the next derivative of μ.

    A first derivative cannot see a Nyquist mode, which would then never relax. So the outflow
    starts from that part of −Δμ, times the mobility `at_nyquist`, unless that is negative.
    """
    line, outflow = columns.tile.line, flux.outflow
    for column in range(columns.total):
        fetch_column(columns, 0, column)
        for j in range(len(line)):
            mode, earlier = mu[column, j], outflow[column, j]  # these two may share their memory
            if at_nyquist >= 0:
                unseen = at_nyquist * (nyquist.across[column] + nyquist.along[j])
                earlier = complex(unseen * mode.real, unseen * mode.imag)
            outflow[column, j] = earlier + _outflow(flux, column, j, line[j])
            line[j] = _times(k, column, j, mode)
        return_column(columns, 0, column)


@subroutine
def _finish_flux(line: np.ndarray, column: int, flux: Flux) -> None:
    """Replace a column of the last component by the whole outflow."""
    outflow = flux.outflow[column]
    for j in range(len(line)):
        line[j] = outflow[j] + _outflow(flux, column, j, line[j])


@kernel
def _load_derivative(columns: Lines, mu: np.ndarray, k: Symbol) -> None:
    line = columns.tile.line
    for column in range(columns.total):
        for j in range(len(line)):
            line[j] = _times(k, column, j, mu[column, j])
        return_column(columns, 0, column)


@kernel
def _load_displacement(
    columns: Lines,
    velocity: np.ndarray,
    squares: Squares,
    bending: float,
    stabiliser: float,
    width: float,
) -> None:
    line = columns.tile.reals
    for column in range(columns.total):
        turn_to(squares, column)
        for j in range(len(line)):
            q = squares.across[column] + squares.along[j]
            weight = q * (bending * q + stabiliser) / (1 + width * q) ** 2
            line[j] = weight * velocity[column, j] if weight else 0.0
        return_column(columns, 0, column)


@kernel
def _sum_where_slow(
    planes: Planes, mobilities: np.ndarray, per_slow: float, sums: np.ndarray
) -> None:
    values, rows = planes.rows.tile.reals, planes.rows.total
    for plane in range(planes.total):
        for row in range(0, rows, 2):
            fetch_rows(planes, plane, row)
            mobility, total = mobilities[plane, row // 2], 0.0
            for j in range(len(values)):
                total += (values[j] / (1 + per_slow * mobility[j])) ** 2
            sums[Sum.DISPLACEMENT] += total if row + 1 < rows else total / 2
