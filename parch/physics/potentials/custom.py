"""A free energy given as three Python functions."""

from collections.abc import Callable
from math import inf

import numpy as np

from parch.physics.potentials.potential import Pointwise, Potential
from parch.support.errors import InputError


def custom_potential(
    density: Callable[[float], float],
    slope: Callable[[float], float],
    curvature: Callable[[float], float],
    *,
    span: tuple[float, float],
    domain: tuple[float, float] = (-inf, inf),
) -> Potential:
    """Your own F, F′ and F″: functions of one float that numba can compile.

    `span` is a range of φ that holds all the wells with some room to spare. `domain` is the open
    interval on which F exists; a step that leaves it is rejected.
    """
    if not domain[0] < span[0] < span[1] < domain[1]:
        raise InputError(f"span {span} must be an ascending pair inside the domain {domain}")
    functions = (density, slope, curvature)
    first, second, third = (_on_arrays(function) for function in functions)
    samples = np.linspace(*span, 2001)
    inner, step = samples[100:-100:50], 1e-6 * (span[1] - span[0])
    for name, function, derivative in (("F′", first, second), ("F″", second, third)):
        difference = (function(inner + step, ()) - function(inner - step, ())) / (2 * step)
        if not np.abs(derivative(inner, ()) - difference).max() <= 1e-4 * np.abs(difference).max():
            raise InputError(f"{name} is not the derivative of the function before it")
    remedy = None if domain == (-inf, inf) else "continue F as a parabola near its bounds"
    formulas = (first, second, third)
    return Potential(formulas, (0.0,), samples, domain, None, functions, remedy=remedy)


def _on_arrays(function: Callable[[float], float]) -> Pointwise:
    elementwise = np.vectorize(function, otypes=[float])
    return lambda phi, _: elementwise(phi)
