"""Sources. One that is linear and uniform acts on the modes, and any other costs a transform.

What damps a mode is taken implicitly, as the stabiliser is, so that it does not limit the step.
Error control needs the energy that a source supplies, so each kernel also adds up ⟨∫g dt, δψ⟩, in
the H⁻¹ inner product for a conserved component.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from parch.expressions.instants import just_after
from parch.expressions.routine import Pointwise
from parch.physics.equation import Equation
from parch.physics.initial_values import fill_from_function
from parch.physics.terms.source import Forcing, Reaction, Source
from parch.spectral.blocks import chunks
from parch.spectral.copies import Tile
from parch.spectral.kernels import Squares, return_rows, store_columns
from parch.stepping.generated import generated_kernel, jitable
from parch.stepping.sums import Sum
from parch.stepping.term_kernels import Mode, TermKernel
from parch.stepping.terms.evaluator import Context, Evaluator, Stage
from parch.support.compiler.jit import subroutine
from parch.support.compiler.simd import greater
from parch.support.parallel import together


class SourceEvaluator(Evaluator):
    """For a nonlinear reaction, the physical sweep leaves the components in `_values`."""

    def __init__(self, context: Context, term: Source) -> None:
        super().__init__(context, term)
        self._sources: dict[int, _Linear | _Sampled] = {}
        *planes, rows, length = self._transform.block_shape
        for number, source in enumerate(term.of_components):
            if isinstance(source, Forcing):
                self._sources[number] = _SampledForcing(context, source)
            elif source and source.is_linear:
                self._sources[number] = _Linear(context, source)
            elif source:
                if not self.visitors:
                    shape = len(term.of_components), *(planes or [1]), rows, length
                    with together(self._transform.comm, "allocate the fields of the source"):
                        self._values = np.empty(shape, self._transform.real)
                    self.visitors = _keep_values, None
                self._sources[number] = _SampledReaction(context, source, self._values)

    def spectral_kernel(self, term: Source, stage: Stage) -> TermKernel:
        source = self._sources.get(stage.component)
        time = just_after(stage.time) if term.program else stage.time  # past any jump
        return source.kernel(time, stage) if source else ()

    def visitor_arguments(self, now: Equation, other: Equation, sums: np.ndarray) -> tuple:
        return (self._values,)


def _keep_values(lines: tuple[np.ndarray, ...], plane: int, row: int, arguments: tuple) -> None:
    for component in range(len(lines)):
        rows, line = arguments[0][component, plane], lines[component]
        one, other = rows[row], rows[min(row + 1, len(rows) - 1)]
        for j in range(len(one)):
            other[j], one[j] = line[2 * j + 1], line[2 * j]


class _Linear:
    """g = a + bψ."""

    def __init__(self, context: Context, reaction: Reaction) -> None:
        self._context, self._uses_time = context, reaction.uses_time
        origin = (0.0,) * (len(context.equation.components.epsilons) + 3)

        @functools.lru_cache(maxsize=1)
        def coefficients(time: float) -> tuple[float, float]:
            offset, damping = reaction.rate(origin, reaction.parameters(time))
            return float(offset), -float(damping)

        self._coefficients = coefficients

    def kernel(self, time: float, stage: Stage) -> TermKernel:
        transform, dt = self._context.transform, stage.dt
        offset, slope = self._coefficients(just_after(stage.time) * self._uses_time)
        if stage.number == 0:
            self._initial, self._damping = stage.u.view(transform.real), max(-slope, 0.0)
        rates = dt * offset * transform.holds_mean, dt * slope, dt * self._damping
        return LinearSourceKernel(*rates, _overlap(self._context, stage, self._initial))


class _Sampled:
    """A source whose values on the grid are transformed. It keeps their mean over the step."""

    def __init__(self, context: Context, *, changes: bool) -> None:
        self._context, self._transform = context, context.new_transform()
        like, self._changes, self._is_known, self._damping = self._transform, changes, False, 0.0
        self._coordinates = like.grid.coordinates(like.block)
        with together(like.comm, "allocate the fields of the source"):
            self._spectrum = np.empty((like.columns, like.column_length), like.complex)
            self._modes = self._spectrum.view(like.real).ravel()
            self._mean = np.empty_like(self._modes) if changes else self._modes

    def kernel(self, time: float, stage: Stage) -> TermKernel:
        if not self._is_known:
            self._sample(time, stage)
            self._is_known = not self._changes
        if self._context.is_uniform:
            self._modes[int(self._transform.holds_mean) :] = 0.0
        if stage.number == 0:
            self._initial = stage.u.view(self._modes.dtype)
        mean = self._mean if stage.stages > 1 else self._modes
        for part in chunks(mean.shape) if mean is not self._modes else ():
            mean[part] = (mean[part] if stage.number else 0) + stage.weight * self._modes[part]
        overlap = _overlap(self._context, stage, self._initial)
        return SampledSourceKernel(self._modes, mean, stage.dt, self._damping, overlap)

    def _sample(self, time: float, stage: Stage) -> None:
        """Put ĝ into `_spectrum`."""
        raise NotImplementedError


class _SampledForcing(_Sampled):
    """g(x, t), which NumPy evaluates."""

    def __init__(self, context: Context, forcing: Forcing) -> None:
        super().__init__(context, changes=forcing.uses_time)
        self._forcing = forcing
        with together(self._transform.comm, "allocate the fields of the source"):
            self._values = np.empty(self._transform.block_shape, self._transform.real)

    def _sample(self, time: float, stage: Stage) -> None:
        at_time = functools.partial(self._forcing, t=time)
        fill_from_function(self._values, at_time, self._coordinates)
        self._transform.forward(self._values, self._spectrum)


class _SampledReaction(_Sampled):
    """g(ψ, x, t), which is compiled into the first sweep of its transform."""

    def __init__(self, context: Context, reaction: Reaction, values: np.ndarray) -> None:
        super().__init__(context, changes=True)
        self._reaction, self._values = reaction, values
        self._sweep = _reaction_sweep(reaction.rate, len(values))
        self._places = tuple(np.ravel(self._coordinates.get(name, 0.0)) for name in "xyz")

    def _sample(self, time: float, stage: Stage) -> None:
        transform, damping = self._transform, np.zeros(1)
        arguments = self._values, self._places, self._reaction.parameters(time), damping
        transform.physical_sweep(self._sweep, *arguments, inverse=False)
        transform.spectral_sweep(store_columns, self._spectrum, transform.scale)
        if stage.number == 0:
            self._damping = transform.comm.allreduce(float(damping[0]), max)


# Start the transform of g, two rows at a time, and note the largest damping.
_REACT = """
def react(planes, values, places, p, damping):
    line, rows, (x, y, z), largest = planes.rows.tile.reals, planes.rows.total, places, 0.0
    for plane in range(planes.total):
        for row in range(0, rows, 2):
            following = min(row + 1, rows - 1)
            one$, other$ = values[$, plane, row], values[$, plane, following]
            here, there, height = y[row], y[following], z[plane]
            for j in range(len(one0)):
                line[2 * j], first = rate(({np.float64(one$[j])} x[j], here, height), p)
                line[2 * j + 1], second = rate(({np.float64(other$[j])} x[j], there, height), p)
                largest = greater(largest, greater(first, second))
            return_rows(planes, plane, row)
    damping[0] = largest
"""


@functools.cache
def _reaction_sweep(rate: Pointwise, components: int) -> Callable[..., None]:
    return generated_kernel(
        _REACT, components, rate=jitable(rate), greater=greater, return_rows=return_rows
    )


class Overlap(NamedTuple):
    """What a kernel needs for the inner product of a source with the step's change δψ."""

    initial: np.ndarray  # the reals of ψ̂ before the step, by column
    q: Squares
    is_conserved: bool  # if so, a mode has the weight 1/q
    multiplicity: np.ndarray
    sums: np.ndarray


def _overlap(context: Context, stage: Stage, initial: np.ndarray) -> Overlap:
    transform, is_conserved = context.transform, context.equation.components.conserved
    layout = transform.q, is_conserved[stage.component], transform.multiplicity
    return Overlap(initial, *layout, stage.sums)


class SampledSourceKernel(NamedTuple):
    modes: np.ndarray  # the reals of ĝ
    mean_modes: np.ndarray  # their means over the step
    dt: float
    damping: float  # what is taken implicitly of −∂g/∂ψ
    overlap: Overlap

    def add_implicit(self, z: Any, mode: Mode) -> Any:
        return z - type(mode.q)(self.dt * self.damping)

    def add_linear(self, right: Any, mode: Mode) -> Any:
        return right + type(mode.q)(self.dt) * self.modes[mode.at]

    def close_column(self, tile: Tile, column: int) -> None:
        line, (initials, squares, is_conserved, multiplicity, sums) = tile.reals, self.overlap
        initial, mean = initials[column], self.mean_modes[column * len(line) :]
        across, along, total = squares.across[column], squares.along, 0.0
        for n in range(len(line)):
            q = across + along[n] if is_conserved else line.dtype.type(1)
            total += np.float64(mean[n]) * ((line[n] - initial[n]) / q if q > 0 else q)
        sums[Sum.OVERLAP] += multiplicity[column] * self.dt * total


class LinearSourceKernel(NamedTuple):
    """τg = offset + slope·ψ."""

    offset: float
    slope: float
    damping: float
    overlap: Overlap

    def add_implicit(self, z: Any, mode: Mode) -> Any:
        return z - type(mode.q)(self.damping)

    def add_linear(self, right: Any, mode: Mode) -> Any:
        real = type(mode.q)
        return right + real(self.slope) * mode.u + real(self.offset if mode.at == 0 else 0.0)

    def close_column(self, tile: Tile, column: int) -> None:
        _add_linear_overlap(tile.reals, column, self)


@subroutine
def _add_linear_overlap(line: np.ndarray, column: int, kernel: LinearSourceKernel) -> None:
    """By the trapezoidal rule in time. The offset acts only on the mean."""
    initials, squares, is_conserved, multiplicity, sums = kernel.overlap
    initial, across, along, total = initials[column], squares.across[column], squares.along, 0.0
    for j in range(len(line)):
        q = across + along[j] if is_conserved else line.dtype.type(1)
        gain = np.float64(line[j] + initial[j]) * (line[j] - initial[j])
        total += gain / q if q > 0 else 0.0
    sums[Sum.OVERLAP] += multiplicity[column] * kernel.slope * total / 2
    if not is_conserved:
        sums[Sum.OVERLAP] += kernel.offset * (line[0] - initial[0]) if column == 0 else 0.0
