"""∇·(M(φ)∇μ), for a mobility that depends on the field.

Each component of the flux takes one more round trip through the stage's buffer. In the sweeps,
wavenumbers are over the largest |k|, and M is over a typical value.
"""

import functools
from collections.abc import Callable
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from parch.expressions.instants import just_after
from parch.expressions.routine import Pointwise
from parch.physics.equation import Equation
from parch.physics.terms.mobility import VariableMobility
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
from parch.stepping.generated import jitable
from parch.stepping.step_diagnostics import StepDiagnostics
from parch.stepping.sums import Sum
from parch.stepping.term_kernels import Mode, TermKernel
from parch.stepping.terms.evaluator import Context, Evaluator, Stage, Visitor
from parch.support.compiler.jit import inlined, kernel, subroutine
from parch.support.parallel import together

SLOW = 0.01  # of M̄: a displacement by inertia counts by half where M is this small
SURVEY_STEPS = 4  # from one measurement of that displacement to the next, which costs a transform


class FluxEvaluator(Evaluator):
    """The physical sweep leaves |M(φ)| in `_field`, for the round trips of the next stage."""

    def __init__(self, context: Context, term: VariableMobility) -> None:
        super().__init__(context, term)
        transform, equation = self._transform, context.equation
        self.visitors = _keeper(term.function), None
        (phi,) = equation.energy.interface_compositions([True])
        grid, sampled = transform.grid, term(phi)
        usable = sampled[np.isfinite(sampled) & (sampled > 0)]
        self._unit = float(np.median(usable)) if usable.size else 1.0  # for single precision
        *planes, rows, length = transform.block_shape
        modes = transform.columns, transform.column_length
        with together(transform.comm, "allocate the fields of a variable mobility"):
            self._field = np.empty((*(planes or [1]), (rows + 1) // 2, 2 * length), transform.real)
            self._mu = np.empty(modes, transform.complex)
            # In 2D, μ is read for the last time as the outflow is first written.
            self._outflow = self._mu if grid.ndim == 2 else np.empty(modes, transform.complex)
        self._dt, self._has_surveyed = 0.0, False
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
        self._gradient_term = self._symbol([equation.epsilon**2 * along for along in k2])
        if x.has_walls:
            gradient = transform.real.type(equation.epsilon**2 * grid.largest_k2)
            self._gradient_term = self._gradient_term._replace(split=gradient * transform.q.split)
        self._nyquist = self._symbol(
            [whole / grid.largest_k2 * (seen == 0) for whole, seen in zip(k2, k, strict=True)]
        )

    def spectral_kernel(self, term: VariableMobility, stage: Stage) -> TermKernel:
        """From F′(u) in the buffer, go on to the last component of M∇μ."""
        context, transform, (k, *others) = self._context, self._transform, self._derivatives
        scale = 0.0 if context.is_uniform else transform.scale
        of_mu = stage.u, self._gradient_term, context.stiffness, scale, self._mu
        transform.spectral_sweep(_begin_flux, *of_mu, k, derivative=0)
        self._dt = stage.dt
        if stage.inertia and context.step % SURVEY_STEPS == 0:
            self._survey(stage, *stage.inertia)
            transform.spectral_sweep(_load_derivative, self._mu, k, forward=False, derivative=0)
        transform.physical_sweep(_multiply_by_mobility, self._field, stage.sums)
        slope = stage.dt * self._unit * transform.grid.largest_k2
        flux = FluxKernel(k, transform.scale, self._outflow, slope)
        at_nyquist = stage.largest_mobility / self._unit
        for axis, k in enumerate(others, start=1):
            unseen = self._nyquist, at_nyquist
            transform.spectral_sweep(_continue_flux, flux, *unseen, self._mu, k, derivative=axis)
            transform.physical_sweep(_multiply_by_mobility, self._field, stage.sums)
            flux, at_nyquist = flux._replace(k=k), -1.0
        return flux

    def report(self, found: StepDiagnostics, mean: Callable[[int], float]) -> StepDiagnostics:
        context, grid = self._context, self._transform.grid
        rate = mean(Sum.DISSIPATION) * self._unit * grid.largest_k2 * grid.volume / grid.points
        size, dt = context.memory.get("displacement", (0.0, 1.0))
        if self._has_surveyed:
            size, dt = sqrt(mean(Sum.DISPLACEMENT) / grid.points), self._dt
            context.pending["displacement"], self._has_surveyed = (size, dt), False
        # Until the next survey the displacement is taken to grow as τ².
        return found._replace(dissipation_rate=rate, displacement=size * (self._dt / dt) ** 2)

    def _survey(self, stage: Stage, velocity: np.ndarray, factor: float) -> None:
        """Add up the squares of the displacement factor·z·velocity where M is small.

        Ripples narrower than an interface do no harm, and are smoothed away first.
        """
        transform, equation = self._transform, self._context.equation.at(just_after(stage.time))
        rates = factor * stage.gradient, factor * stage.stabiliser
        gradient = equation.epsilon**2 * transform.grid.largest_k2
        width = gradient / max(abs(equation.energy.least_curvature), 1e-6 * gradient)
        reals = velocity.view(transform.real)
        transform.spectral_sweep(
            _load_displacement, reals, transform.q, *rates, width, forward=False
        )
        per_slow = self._unit / (SLOW * stage.largest_mobility) if stage.largest_mobility else 0.0
        transform.physical_sweep(_sum_where_slow, self._field, per_slow, stage.sums, forward=False)
        self._has_surveyed = bool(stage.dt)

    def visitor_arguments(self, now: Equation, other: Equation, sums: np.ndarray) -> tuple:
        return self._field, now.mobility.parameters, self._unit

    def _symbol(self, by_axis: list[np.ndarray], is_real: bool = True) -> "Symbol":
        """The sum of one function of each axis's wavenumber."""
        real, modes = self._transform.real, self._transform.modes
        *outer, along = (values[part] for values, part in zip(by_axis, modes, strict=True))
        across = np.ravel(sum(np.ix_(*outer))).astype(real)
        return Symbol(across, along.astype(real), np.zeros_like(across), is_real)


@functools.cache
def _keeper(formula: Pointwise) -> Visitor:
    mobility = jitable(formula)

    def keep(lines: tuple[np.ndarray, ...], plane: int, row: int, arguments: tuple) -> None:
        """Store |M(φ)|/unit, in the order of the sweep: [plane, pair of rows, real]."""
        values, (field, parameters, unit) = lines[0], arguments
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


class FluxKernel(NamedTuple):
    """Completes −∇·(M∇μ) from the flux's last component, and the `outflow` of the others."""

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
def _outflow(flux: FluxKernel, column: int, j: int, mode: complex) -> complex:
    """A mode of −∂ᵢ(flux), for one component of the flux. −∂ᵢ is the adjoint of ∂ᵢ."""
    scale, derived = flux.scale if flux.k.is_real else -flux.scale, _times(flux.k, column, j, mode)
    return complex(scale * derived.real, scale * derived.imag)


@kernel
def _begin_flux(
    columns: Lines,
    u: np.ndarray,
    gradient: Symbol,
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
            curvature = gradient.across[column] + gradient.along[j]
            second = curvature + gradient.split[column]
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
    """Replace a component of ∇μ by that of M∇μ, and add up their product."""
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
    columns: Lines, flux: FluxKernel, nyquist: Symbol, at_nyquist: float, mu: np.ndarray, k: Symbol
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
def _finish_flux(line: np.ndarray, column: int, flux: FluxKernel) -> None:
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
    gradient: float,
    stabiliser: float,
    width: float,
) -> None:
    """Start the inverse transform of −z·velocity/(1 + width·q)²."""
    line = columns.tile.reals
    for column in range(columns.total):
        turn_to(squares, column)
        for j in range(len(line)):
            q = squares.across[column] + squares.along[j]
            weight = q * (gradient * q + stabiliser) / (1 + width * q) ** 2
            line[j] = weight * velocity[column, j] if weight else 0.0
        return_column(columns, 0, column)


@kernel
def _sum_where_slow(
    planes: Planes, mobilities: np.ndarray, per_slow: float, sums: np.ndarray
) -> None:
    """Add up (e/(1 + per_slow·M))² of the displacement e."""
    values, rows = planes.rows.tile.reals, planes.rows.total
    for plane in range(planes.total):
        for row in range(0, rows, 2):
            fetch_rows(planes, plane, row)
            mobility, total = mobilities[plane, row // 2], 0.0
            for j in range(len(values)):
                total += (values[j] / (1 + per_slow * mobility[j])) ** 2
            sums[Sum.DISPLACEMENT] += total if row + 1 < rows else total / 2
