"""The physical sweep of a stage, compiled for each potential."""

import functools
import inspect
import math
from collections.abc import Callable
from math import inf
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import overload, register_jitable

from parch.expressions.functions import choose, erf
from parch.physics.potentials.potential import Parameters, Pointwise, Potential
from parch.spectral.kernels import Planes, fetch_rows, return_rows
from parch.stepping.sums import Sum
from parch.support.compiler.jit import REORDER, kernel
from parch.support.compiler.simd import greater, lesser
from parch.support.errors import InputError

# A term's share of the sweep: visitor(values, plane, row, arguments) meets each pair of rows.
Visitor = Callable[[np.ndarray, int, int, Any], None]


class LimiterBounds(NamedTuple):
    """Beyond these values of φ, F′ goes on as a line."""

    low: float = -inf
    high: float = inf
    low_slope: float = 0.0
    high_slope: float = 0.0


def pointwise_kernel(
    potential: Potential, before: tuple[Visitor | None, ...], after: tuple[Visitor | None, ...]
) -> Callable[..., None]:
    """Visitors `before` see φ, and those `after` may add to F′. Each term has one place in both."""
    visitors = _in_turn(*before), _in_turn(*after)
    if potential.user_functions:
        return _users_kernel(*potential.user_functions[:2], *visitors)
    return _built_in_kernel(*potential.formulas[:2], *visitors)


# A formula's own functions, for one number.
overload(choose)(lambda holds, one, other: lambda holds, one, other: one if holds != 0 else other)
overload(erf)(lambda x: lambda x: math.erf(x))


def _pass_by(*_: Any) -> None:
    pass


@functools.cache
def _in_turn(*visitors: Visitor | None) -> Visitor:
    if not visitors or not visitors[-1]:
        return _in_turn(*visitors[:-1]) if visitors else _pass_by
    earlier, last, n = jitable(_in_turn(*visitors[:-1])), jitable(visitors[-1]), len(visitors) - 1

    def visit(values: np.ndarray, plane: int, row: int, arguments: tuple) -> None:
        earlier(values, plane, row, arguments)
        last(values, plane, row, arguments[n])

    visit.__name__ = visit.__qualname__ = f"{earlier.__name__}_{n}_{last.__name__}"
    return visit


@functools.cache
def jitable(function: Callable[..., Any]) -> Callable[..., Any]:
    register = register_jitable(fastmath=set(REORDER), error_model="numpy", forceinline=True)
    return register(inspect.unwrap(function))


@functools.cache
def _built_in_kernel(*functions: Callable[..., Any]) -> Any:
    return kernel(_differentiator(*map(jitable, functions)))


@functools.cache
def _users_kernel(*functions: Any) -> Any:
    def with_parameters(function: Callable[[float], float]) -> Any:
        plain = getattr(function, "py_func", function)
        try:
            compiled = numba.njit("float64(float64)", error_model="numpy")(plain)
        except (numba.core.errors.NumbaError, TypeError) as error:
            raise InputError(f"numba cannot compile the potential's {plain}: {error}") from None
        return numba.njit(lambda phi, _: compiled(phi))

    density, slope = map(with_parameters, functions[:2])
    return kernel(_differentiator(density, slope, *map(jitable, functions[2:])), cache=False)


def _differentiator(
    density: Pointwise, slope: Pointwise, before: Visitor, after: Visitor
) -> Callable[..., None]:
    def differentiate(
        planes: Planes,
        p: Parameters,
        tangent: tuple[float, float],
        with_energy: bool,
        other: Parameters | None,
        cap: LimiterBounds | None,
        for_visitors: tuple,
        sums: np.ndarray,
    ) -> None:
        """The physical sweep: replace φ by F′(φ), and note the extremes.

        F stands for its excess over the tangent a + bφ. If it changes in time, `other` are its
        parameters at the other end of the step.
        """
        a, b = tangent
        values, rows = planes.rows.tile.reals, planes.rows.total
        for plane in range(planes.total):
            for row in range(0, rows, 2):
                fetch_rows(planes, plane, row)
                before(values, plane, row, for_visitors)
                share = 1.0 if row + 1 < rows else 0.5  # a lone row comes twice
                if other is not None and with_energy:
                    shift = 0.0
                    for j in range(len(values)):
                        phi = np.float64(values[j])
                        shift += density(phi, other) - density(phi, p)
                    sums[Sum.SHIFT] += share * shift
                low = high = values[0]
                if not with_energy:
                    for j in range(len(values)):
                        low, high = lesser(low, values[j]), greater(high, values[j])
                        values[j] = slope(np.float64(values[j]), p) - b
                else:
                    bulk = magnitude = force = defect = 0.0
                    for j in range(len(values)):
                        low, high = lesser(low, values[j]), greater(high, values[j])
                        phi = np.float64(values[j])
                        f, f_prime = density(phi, p) - (a + b * phi), slope(phi, p) - b
                        values[j] = f_prime
                        if cap is not None:
                            edge = lesser(greater(phi, cap.low), cap.high)
                            beyond = cap.low_slope if phi < edge else cap.high_slope
                            values[j] = capped = slope(edge, p) - b + beyond * (phi - edge)
                            defect += (f_prime - capped) ** 2
                        bulk += f
                        force += f_prime
                        magnitude += abs(f) + abs(phi * f_prime)
                    sums[Sum.DEFECT] += share * defect
                    sums[Sum.FORCE] += share * force
                    sums[Sum.BULK] += share * bulk
                    sums[Sum.MAGNITUDE] += share * magnitude
                sums[Sum.LOW], sums[Sum.HIGH] = min(sums[Sum.LOW], low), max(sums[Sum.HIGH], high)
                after(values, plane, row, for_visitors)
                return_rows(planes, plane, row)

    return differentiate
