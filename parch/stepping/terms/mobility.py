"""∇·(M∇μ) and −Mμ, for a mobility that depends on the fields or the position.

Each component of the flux takes one more round trip through the stage's buffer, for all conserved
components together. The others share one more for Mμ. In the sweeps, wavenumbers are over the
largest |k|, and M is over a typical value.
"""

from collections.abc import Callable, Iterable
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from parch.expressions.instants import just_after
from parch.physics.equation import Equation
from parch.physics.terms.mobility import VariableMobility
from parch.spectral.copies import Lines, Tile
from parch.spectral.kernels import Squares, fetch_column, return_column, turn_to
from parch.stepping.position import LocalParameters
from parch.stepping.step_diagnostics import StepDiagnostics
from parch.stepping.sums import Sum
from parch.stepping.term_kernels import Mode, TermKernel
from parch.stepping.terms.diffusion import AllenCahnKernel
from parch.stepping.terms.evaluator import Context, Evaluator, Stage
from parch.stepping.terms.mobility_sweeps import keeper, kept_shape, multiplier, surveyor
from parch.support.compiler.jit import inlined, kernel, pinned, subroutine
from parch.support.parallel import together

SLOW = 0.01  # of M̄: a displacement by inertia counts by half where M is this small
SURVEY_STEPS = 4  # from one measurement of that displacement to the next, which costs a transform


class Flux(NamedTuple):
    """What the evaluator has for a component that is not frozen."""

    mu: np.ndarray
    outflow: np.ndarray  # the part of −∇·(M∇μ) that is known so far
    gradient: "Symbol"  # ε²|k|²
    # The factor of μ̂ in each of its round trips. Each has the root of the component's typical
    # mobility, and is applied both before and after the multiplication by M.
    factors: list["Symbol"]


class FluxEvaluator(Evaluator):
    """The physical sweep leaves M's entries in `_kept`, for the round trips of the next stage."""

    def __init__(self, context: Context, term: VariableMobility) -> None:
        super().__init__(context, term)
        transform, components, program = self._transform, context.equation.components, term.compiled
        grid, self._program = transform.grid, program
        self.visitors = keeper(program, term.is_measured), None
        self._local = LocalParameters(program, transform)
        self._conserved = components.moving(conserved=True)
        self._others = components.moving(conserved=False)
        weights = np.where(components.conserved, 1.0, 1 / grid.largest_k2) * components.mobilities
        self._unit = program.unit * float(weights.max())  # for single precision
        self._roots = np.sqrt(weights / weights.max()).tolist()
        unit = grid.largest_k2**0.5
        self._k = [axis.signed_wavenumbers / unit for axis in grid.axes]
        unseen = zip(grid.axes, self._k, strict=True)
        self._nyquist = self._symbol(
            [axis.wavenumbers**2 / grid.largest_k2 * (seen == 0) for axis, seen in unseen]
        )
        with together(transform.comm, "allocate the fields of a variable mobility"):
            self._kept = np.empty(kept_shape(program, transform.block_shape), transform.real)
            self._fluxes = {n: self._flux(n) for n in sorted(self._conserved + self._others)}
        self._stages: dict[int, Stage] = {}
        self._pinned: dict[Any, Callable[..., None]] = {}
        self._dt, self._has_surveyed = 0.0, False

    def spectral_kernel(self, term: VariableMobility, stage: Stage) -> TermKernel:
        """M couples the components, so their round trips wait until the last one is asked for."""
        transform, number = self._transform, stage.component
        self._stages[number], self._dt = stage, stage.dt
        if number + 1 == transform.layers:
            self._take_round_trips(self._local(term.parameters))
        if number not in self._fluxes:
            return ()
        flux, k2_max = self._fluxes[number], transform.grid.largest_k2
        slope = stage.dt * self._unit * k2_max
        if number in self._conserved:
            return FluxKernel(flux.factors[-1], transform.scale, flux.outflow, slope)
        force = slope * self._roots[number] * transform.scale
        implicit = stage.gradient / k2_max, stage.stabiliser / k2_max
        return AllenCahnKernel(0.0 if self._context.is_uniform else force, force, 0.0, *implicit)

    def _take_round_trips(self, tables: tuple) -> None:
        """From F′(u) in the buffer, go on to the last component of M∇μ, or to Mμ."""
        context, conserved, others = self._context, self._conserved, self._others
        ndim, first = self._transform.grid.ndim, self._stages[0]
        beginnings = {n: self._beginning(n) for n in self._fluxes}
        self._on_modes((_begin_flux, beginnings), derivative=0 if conserved else None)
        if first.inertia and context.step % SURVEY_STEPS == 0:
            self._survey(tables)
            loads = _load_derivative, self._loads(conserved or others)
            self._on_modes(loads, derivative=0 if conserved else None)
        for axis in range(ndim) if conserved else ():
            if axis:
                self._on_modes((_continue_flux, self._continuations(axis)), derivative=axis)
            self._on_points(multiplier, conserved, tables, first.sums)
        if conserved and others:
            completions = _continue_flux, self._continuations(ndim)
            self._on_modes(completions, (_load_derivative, self._loads(others)))
        if others:
            self._on_points(multiplier, others, tables, first.sums)

    def _beginning(self, number: int) -> tuple:
        context, flux = self._context, self._fluxes[number]
        scale = 0.0 if context.is_uniform and number in self._conserved else self._transform.scale
        kernels = context.kernels and (
            context.kernels.forces,
            context.kernels.rows[:, number].copy(),
        )
        of_mu = self._stages[number].u, flux.gradient, context.stiffness, kernels, scale
        return *of_mu, flux.mu, flux.factors[0]

    def _loads(self, numbers: Iterable[int]) -> dict[int, tuple]:
        return {n: (self._fluxes[n].mu, self._fluxes[n].factors[0]) for n in numbers}

    def _continuations(self, trip: int) -> dict[int, tuple]:
        calls = {}
        for n in self._conserved:
            mu, outflow, _, factors = self._fluxes[n]
            earlier = FluxKernel(factors[trip - 1], self._transform.scale, outflow, 0.0)
            at_nyquist = self._stages[n].largest_mobility / self._unit if trip == 1 else -1.0
            calls[n] = earlier, self._nyquist, at_nyquist, mu, factors[trip]
        return calls

    def _on_modes(self, *jobs: tuple[Any, dict[int, tuple]], derivative: int | None = None) -> None:
        """One spectral sweep. Each job is a kernel, and its arguments for some components."""

        def run(_first: Lines) -> None:
            for function, calls in jobs:
                for n, arguments in calls.items():
                    self._pin(function)(self._transform.spectral_sides[n], *arguments)

        self._transform.spectral_sweep(run, derivative=derivative)

    def _on_points(self, sweep: Any, numbers: list[int], *arguments: Any, **options: Any) -> None:
        """One physical sweep of these components."""
        function = self._pin(sweep(self._program, tuple(numbers)))
        self._transform.physical_sweep(
            lambda sides: function(*[sides[n] for n in numbers], self._kept, *arguments),
            jointly=True,
            **options,
        )

    def _pin(self, function: Any) -> Callable[..., None]:
        if function not in self._pinned:
            self._pinned[function] = pinned(function)
        return self._pinned[function]

    def report(self, found: StepDiagnostics, mean: Callable[[int], float]) -> StepDiagnostics:
        context, grid = self._context, self._transform.grid
        rate = mean(Sum.DISSIPATION) * self._unit * grid.largest_k2 * grid.volume / grid.points
        size, dt = context.memory.get("displacement", (0.0, 1.0))
        if self._has_surveyed:
            size, dt = sqrt(mean(Sum.DISPLACEMENT) / grid.points), self._dt
            context.pending["displacement"], self._has_surveyed = (size, dt), False
        # Until the next survey the displacement is taken to grow as τ².
        return found._replace(dissipation_rate=rate, displacement=size * (self._dt / dt) ** 2)

    def _survey(self, tables: tuple) -> None:
        """Add up the squares of the displacement factor·z·velocity where M is small.

        Ripples narrower than an interface do no harm, and are smoothed away first.
        """
        transform, first, numbers = self._transform, self._stages[0], [*self._fluxes]
        equation, k2_max = (
            self._context.equation.at(just_after(first.time)),
            transform.grid.largest_k2,
        )
        calls, roots = {}, np.sqrt(equation.components.mobilities)[numbers]
        for n in numbers:
            stage = self._stages[n]
            assert stage.inertia
            velocity, factor = stage.inertia
            factor /= 1.0 if n in self._conserved else k2_max
            gradient = equation.components.epsilons[n] ** 2 * k2_max
            width = gradient and gradient / max(
                abs(equation.energy.least_curvature), 1e-6 * gradient
            )
            rates = factor * stage.gradient, factor * stage.stabiliser, width
            calls[n] = velocity.view(transform.real), transform.q, n in self._conserved, *rates
        self._on_modes((_load_displacement, calls))
        slow = SLOW * np.array([self._stages[n].largest_mobility for n in numbers])
        per_slow = self._program.unit * np.outer(roots, roots) / np.where(slow, slow, np.inf)
        self._on_points(surveyor, numbers, tables, per_slow, first.sums, forward=False)
        self._has_surveyed = bool(first.dt)

    def visitor_arguments(self, now: Equation, other: Equation, sums: np.ndarray) -> tuple:
        tables = self._local(now.mobility.parameters), self._local(other.mobility.parameters)
        changes = now.mobility.is_measured and now.mobility.parameters != other.mobility.parameters
        return self._kept, self._program.unit, *tables, int(changes), sums

    def _flux(self, number: int) -> Flux:
        transform, root, k = self._transform, self._roots[number], self._k
        grid, epsilon = transform.grid, self._context.equation.components.epsilons[number]
        x, mu = (
            grid.axes[0],
            np.empty((transform.columns, transform.column_length), transform.complex),
        )
        gradient = self._symbol([epsilon**2 * axis.wavenumbers**2 for axis in grid.axes])
        if x.has_walls:
            at_most = transform.real.type(epsilon**2 * grid.largest_k2)
            gradient = gradient._replace(split=at_most * transform.q.split)
        zeros = [0 * along for along in k]
        if number in self._others:
            return Flux(mu, mu, gradient, [self._symbol([root + zeros[0], *zeros[1:]])])
        factors = [
            self._symbol([*zeros[:n], root * k[n], *zeros[n + 1 :]], axis.is_real)
            for n, axis in enumerate(grid.axes)
        ]
        split = transform.by_column(root * (x.second_wavenumbers / grid.largest_k2**0.5 - k[0]))
        factors[0] = factors[0]._replace(split=split.astype(transform.real))
        if self._others:  # during their round trip, a conserved component's layer is empty
            factors.append(self._symbol(zeros))
        # In 2D, μ is read for the last time as the outflow is first written.
        return Flux(mu, mu if grid.ndim == 2 else np.empty_like(mu), gradient, factors)

    def _symbol(self, by_axis: list[np.ndarray], is_real: bool = True) -> "Symbol":
        """The sum of one function of each axis's wavenumber."""
        real, modes = self._transform.real, self._transform.modes
        *outer, along = (values[part] for values, part in zip(by_axis, modes, strict=True))
        across = np.ravel(sum(np.ix_(*outer))).astype(real)
        return Symbol(across, along.astype(real), np.zeros_like(across), is_real)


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
    kernels: tuple[np.ndarray, np.ndarray] | None,
    scale: float,
    mu: np.ndarray,
    k: Symbol,
) -> None:
    """From the transform of F′, keep μ = F′ + ε²|k|²u, and go on with its first derivative.

    A lone field's kernel adds `stiffness`·u to μ. Other `kernels` add their forces, with factors.
    """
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
            if kernels is not None:
                (forces, factors), at = kernels, 2 * (column * len(line) + j)
                for n in range(len(factors)):
                    mu[column, j] += factors[n] * complex(forces[n, at], forces[n, at + 1])
            line[j] = _times(k, column, j, mu[column, j])
        return_column(columns, 0, column)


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
    is_conserved: bool,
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
            waves = q if is_conserved else line.dtype.type(1)
            weight = waves * (gradient * q + stabiliser) / (1 + width * q) ** 2
            line[j] = weight * velocity[column, j] if weight else 0.0
        return_column(columns, 0, column)
