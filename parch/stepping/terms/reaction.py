"""A linear reaction acts on the modes. Any other costs one forward transform.

What damps a mode is taken implicitly, as κ is, so that it does not limit the step.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from parch.expressions.instants import just_after
from parch.expressions.routine import Parameters, Pointwise
from parch.physics.terms.source import Sampler
from parch.physics.terms.term import Evaluator, Stage
from parch.spectral.copies import Tile
from parch.spectral.kernels import Planes, Squares, return_rows, store_columns
from parch.stepping.pointwise import jitable
from parch.stepping.sums import Sum
from parch.stepping.term_kernels import Mode
from parch.support.compiler.jit import kernel, subroutine
from parch.support.compiler.simd import greater

if TYPE_CHECKING:
    from parch.physics.equation import Equation
    from parch.physics.terms.reaction import Reaction
    from parch.spectral.transform import Transform


class LinearReactor(Evaluator):
    def __init__(self, transform: Transform, term: Reaction) -> None:
        self._transform = transform

        @functools.lru_cache(maxsize=1)
        def coefficients(time: float) -> list[float]:
            return [float(term.derivative(order, 0.0, time)) for order in (0, 1)]

        self._coefficients = coefficients

    def share(self, term: Reaction, stage: Stage) -> Line:
        transform = self._transform
        offset, slope = self._coefficients(just_after(stage.time) * term.rates.uses_time)
        if stage.number == 0:
            self._initial, self._damping = stage.u.view(transform.real), max(-slope, 0.0)
        rates = stage.dt * offset * transform.holds_mean, stage.dt * slope, stage.dt * self._damping
        return Line(*rates, self._initial, transform.q, transform.multiplicity, stage.sums)


class Line(NamedTuple):
    """τg = offset + slope·φ."""

    offset: float
    slope: float
    damping: float
    initial: np.ndarray  # the field before the step
    q: Squares
    multiplicity: np.ndarray
    sums: np.ndarray

    def add_implicit(self, z: Any, mode: Mode) -> Any:
        return z - type(mode.q)(self.damping)

    def add_linear(self, right: Any, mode: Mode) -> Any:
        real = type(mode.q)
        return right + real(self.slope) * mode.u + real(self.offset if mode.at == 0 else 0.0)

    def close_column(self, tile: Tile, column: int) -> None:
        _add_overlap(tile.reals, column, self)


@subroutine
def _add_overlap(line: np.ndarray, column: int, share: Line) -> None:
    initial, across, along, total = (
        share.initial[column],
        share.q.across[column],
        share.q.along,
        0.0,
    )
    for j in range(len(line)):
        q, gain = across + along[j], np.float64(line[j] + initial[j]) * (line[j] - initial[j])
        total += gain / q if q > 0 else 0.0
    share.sums[Sum.OVERLAP] += share.multiplicity[column] * share.slope * total / 2


class Reactor(Sampler):
    """Its field holds φ, as the last physical sweep saw it."""

    def __init__(self, like: Transform, term: Reaction) -> None:
        super().__init__(like, changes=True)
        self.before, self._react = _keep, _reactor(*term.rates.functions)
        self._planes = self._field.reshape(-1, *self._field.shape[-2:])
        self._places = tuple(np.ravel(self._coordinates.get(name, 0.0)) for name in "xyz")

    def for_visitors(self, now: Equation, other: Equation, sums: np.ndarray) -> tuple:
        return (self._planes,)

    def _sample(self, term: Reaction, time: float, stage: Stage) -> None:
        (transform,), damping = self.transforms, np.zeros(1)
        arguments = self._planes, self._places, term.rates.parameters(time), damping
        transform.physical_sweep(self._react, *arguments, inverse=False)
        transform.spectral_sweep(store_columns, self._spectrum, transform.scale, inverse=False)
        if stage.number == 0:
            self._damping = transform.comm.allreduce(float(damping[0]), max)


def _keep(values: np.ndarray, plane: int, row: int, arguments: tuple) -> None:
    rows = arguments[0][plane]
    one, other = rows[row], rows[min(row + 1, len(rows) - 1)]
    for j in range(len(one)):
        other[j], one[j] = values[2 * j + 1], values[2 * j]


@functools.cache
def _reactor(*functions: Pointwise) -> Callable[..., None]:
    rate, slope = map(jitable, functions)

    def react(
        planes: Planes, field: np.ndarray, places: tuple, p: Parameters, damping: np.ndarray
    ) -> None:
        """Start the transform of g, and note the largest −∂g/∂φ."""
        values, rows, (x, y, z), largest = planes.rows.tile.reals, planes.rows.total, places, 0.0
        for plane in range(planes.total):
            for row in range(0, rows, 2):
                following = min(row + 1, rows - 1)
                one, other = field[plane, row], field[plane, following]
                here, there, height = y[row], y[following], z[plane]
                for j in range(len(one)):
                    a = np.float64(one[j]), x[j], here, height
                    b = np.float64(other[j]), x[j], there, height
                    values[2 * j], values[2 * j + 1] = rate(a, p), rate(b, p)
                    largest = greater(largest, greater(-slope(a, p), -slope(b, p)))
                return_rows(planes, plane, row)
        damping[0] = largest

    return kernel(react)
