"""The physical sweep of an evaluation, which replaces each component ψ by ∂F/∂ψ.

It is generated for each free energy. On its way it adds up F, and notes the extremes of the fields
and of the bounds on F″.
"""

import functools
from collections.abc import Callable, Sequence
from math import inf
from typing import Any, NamedTuple

import numba
import numpy as np

from parch.expressions.routine import NO_LOCATORS, Locators, Parameters, Pointwise
from parch.physics.equation import Equation
from parch.physics.potentials.coupled import CoupledEnergy
from parch.physics.potentials.free_energy import FreeEnergy
from parch.physics.potentials.inhomogeneous import InhomogeneousEnergy
from parch.physics.potentials.potential import Potential
from parch.spectral.kernels import fetch_rows, return_rows
from parch.spectral.transform import Transform
from parch.stepping.generated import generated_kernel, jitable
from parch.stepping.position import LocalParameters
from parch.stepping.sums import Sum
from parch.stepping.terms.evaluator import Evaluator, Visitor
from parch.support.compiler.jit import pinned
from parch.support.compiler.simd import greater, lesser
from parch.support.errors import InputError

# `generated.py` explains $ and {}. `at_point` gives F less its tangent, the gradient of that, the
# fields, and the bounds on F″. `now` gives F's parameters, by `Program.locators`, and `other` those
# at the other end of the step, if they change. The sums of F go to the first component's row.
_SWEEP = """
def differentiate({side$} now, tangent, with_energy, other, limiter, for_visitors, sums):
    line$ = side$.rows.tile.reals
    lines, rows = ({line$}), side0.rows.total
    for plane in range(side0.total):
        for row in range(0, rows, 2):
            fetch_rows(side$, plane, row)
            see_values(lines, plane, row, for_visitors)
            weight = 1.0 if row + 1 < rows else 0.5  # a last row without a partner comes twice
            here = on_rows(now, plane, row)
            if other is not None and with_energy:
                shift, then = 0.0, on_rows(other, plane, row)
                for j in range(len(line0)):
                    psi = {np.float64(line$[j])}
                    p, q = at(here, j), at(then, j)
                    shift += at_point(psi, q, (0.0, 0.0))[0] - at_point(psi, p, (0.0, 0.0))[0]
                sums[0, Sum.SHIFT] += weight * shift
            low$, high$, largest$ = sums[$, Sum.LOW], sums[$, Sum.HIGH], sums[$, Sum.CURVATURE]
            if not with_energy:
                for j in range(len(line0)):
                    p = at(here, j)
                    _, {force$} {field$} {bound$} = at_point(({np.float64(line$[j])}), p, tangent)
                    low$, high$ = lesser(low$, field$), greater(high$, field$)
                    largest$ = greater(largest$, bound$) if has_bounds else largest$
                    line$[j] = force$
            else:
                bulk = magnitude = defect = 0.0
                total$ = 0.0
                for j in range(len(line0)):
                    psi$ = np.float64(line$[j])
                    p = at(here, j)
                    f, {force$} {field$} {bound$} = at_point(({psi$}), p, tangent)
                    low$, high$ = lesser(low$, field$), greater(high$, field$)
                    largest$ = greater(largest$, bound$) if has_bounds else largest$
                    line$[j] = force$
                    if limiter is not None:
                        edge$ = lesser(greater(psi$, limiter.low), limiter.high)
                        at_edge = at_point(({edge$}), p, tangent)
                        beyond$ = limiter.low_curvature if psi$ < edge$ else limiter.high_curvature
                        line$[j] = limited$ = at_edge[1 + $] + beyond$ * (psi$ - edge$)
                        defect += (force$ - limited$) ** 2
                    bulk += f
                    total$ += force$
                    size = abs(f)
                    size += abs(psi$ * force$)
                    magnitude += size
                sums[0, Sum.DEFECT] += weight * defect
                sums[$, Sum.FORCE] += weight * total$
                sums[0, Sum.BULK] += weight * bulk
                sums[0, Sum.MAGNITUDE] += weight * magnitude
            sums[$, Sum.LOW], sums[$, Sum.HIGH], sums[$, Sum.CURVATURE] = low$, high$, largest$
            add_forces(lines, plane, row, for_visitors)
            return_rows(side$, plane, row)
"""


class LimiterBounds(NamedTuple):
    """Below `low` and above `high`, F′ is continued as a line, with these values of F″."""

    low: float = -inf
    high: float = inf
    low_curvature: float = 0.0
    high_curvature: float = 0.0


class PhysicalSweep:
    """The sweep for one equation, with the visitors of its terms compiled in."""

    def __init__(
        self, transform: Transform, equation: Equation, evaluators: Sequence[Evaluator]
    ) -> None:
        self._transform = transform
        self._visiting = [evaluator for evaluator in evaluators if evaluator.visitors]
        pairs = [evaluator.visitors for evaluator in evaluators if evaluator.visitors]
        self._visitors = [_in_turn(*(pair[n] for pair in pairs)) for n in range(2)]
        self._energy = energy = equation.energy
        formulas = energy.formulas if isinstance(energy, InhomogeneousEnergy) else None
        self._tables = LocalParameters(formulas, transform)
        self._locators = formulas.locators if formulas else NO_LOCATORS

    def __call__(
        self,
        now: Equation,
        other: Equation,
        sums: np.ndarray,
        with_energy: bool,
        limiter: LimiterBounds | None,
    ) -> None:
        """`now` is the equation at the stage's time, and `other` at the other end of the step."""
        energy = now.energy
        self._transform.physical_sweep(
            self._kernel,
            self._tables(energy.parameters),
            energy.tangent,
            with_energy or limiter is not None,
            self._tables(other.energy.parameters) if energy.program else None,
            limiter,
            tuple([visitor.visitor_arguments(now, other, sums) for visitor in self._visiting]),
            sums,
            jointly=True,
        )

    @functools.cached_property
    def _kernel(self) -> Callable[..., None]:
        of_energy = *_at_point(self._energy), self._locators
        compiled = pinned(_sweep(*of_energy, self._transform.layers, *self._visitors))
        return lambda sides, *arguments: compiled(*sides, *arguments)


@functools.cache
def _sweep(
    at_point: Callable[..., Any],
    has_bounds: bool,
    can_be_cached: bool,
    locators: Locators,
    components: int,
    see_values: Visitor,
    add_forces: Visitor,
) -> Any:
    return generated_kernel(
        _SWEEP,
        components,
        can_be_cached,
        at_point=jitable(at_point),
        has_bounds=has_bounds,
        on_rows=jitable(locators[0]),
        at=jitable(locators[1]),
        see_values=jitable(see_values),
        add_forces=jitable(add_forces),
        fetch_rows=fetch_rows,
        return_rows=return_rows,
        lesser=lesser,
        greater=greater,
        Sum=Sum,
    )


def _at_point(energy: FreeEnergy) -> tuple[Callable[..., Any], bool, bool]:
    """The energy's `at_point`, whether that gives bounds on F″, and whether it can be cached."""
    if isinstance(energy, InhomogeneousEnergy):
        if isinstance(energy.template, Potential):
            return _of_local_potential(*map(jitable, energy.template.formulas)), True, True
        energy = energy.template
    if isinstance(energy, CoupledEnergy):
        return _of_coupled(energy.derivatives.at_point), True, True
    assert isinstance(energy, Potential)
    if energy.user_functions:
        return _of_potential(*map(_compiled, energy.user_functions[:2])), False, False
    return _of_potential(*map(jitable, energy.formulas[:2])), False, True


@functools.cache
def _of_potential(density: Pointwise, slope: Pointwise) -> Callable[..., Any]:
    """The largest F″ of a potential follows from the field's extremes, so it gives no bound."""

    def at_point(psi: tuple[float], p: Parameters, tangent: tuple[float, float]) -> tuple:
        (phi,), (a, b) = psi, tangent
        return density(phi, p) - (a + b * phi), slope(phi, p) - b, phi, 0.0

    return _named(at_point, density.__name__, slope.__name__)


@functools.cache
def _of_local_potential(
    density: Pointwise, slope: Pointwise, curvature: Pointwise
) -> Callable[..., Any]:
    plain = jitable(_of_potential(density, slope))

    def at_point(psi: tuple[float], p: Parameters, tangent: tuple[float, float]) -> tuple:
        f, force, phi, _ = plain(psi, p, tangent)
        return f, force, phi, curvature(phi, p)

    return _named(at_point, plain.__name__, curvature.__name__)


@functools.cache
def _of_coupled(formula: Pointwise) -> Callable[..., Any]:
    inner = jitable(formula)
    return _named(lambda psi, p, tangent: inner(psi, p), formula.__name__)


@functools.cache
def _compiled(function: Any) -> Pointwise:
    """A user's function of φ, as one of φ and the parameters."""
    plain = getattr(function, "py_func", function)
    try:
        compiled = numba.njit("float64(float64)", error_model="numpy")(plain)
    except (numba.core.errors.NumbaError, TypeError) as error:
        raise InputError(f"numba cannot compile the potential's {plain}: {error}") from None
    return numba.njit(lambda phi, _: compiled(phi))


@functools.cache
def _in_turn(*visitors: Visitor | None) -> Visitor:
    """One visitor that calls the others, each with its own entry of the arguments."""
    if not visitors:
        return _named(lambda lines, plane, row, arguments: None)
    if not visitors[-1]:
        return _in_turn(*visitors[:-1])
    earlier, last, n = jitable(_in_turn(*visitors[:-1])), jitable(visitors[-1]), len(visitors) - 1

    def visit(lines: tuple[np.ndarray, ...], plane: int, row: int, arguments: tuple) -> None:
        earlier(lines, plane, row, arguments)
        last(lines, plane, row, arguments[n])

    return _named(visit, earlier.__name__, str(n), last.__name__)


def _named(closure: Callable[..., Any], *parts: str) -> Callable[..., Any]:
    """Name a closure after what it calls, so that the cache of kernels can tell it from others."""
    closure.__name__ = closure.__qualname__ = "_".join(["of", *parts])
    return closure
