"""A polynomial free energy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parch.expressions import values as v
from parch.expressions.keys import REQUIRED, Choice, Key
from parch.physics.potentials.potential import Parameters, Potential
from parch.support.errors import InputError, warn


def _polynomial_density(phi: Any, c: Parameters) -> Any:
    total = 0.0 * phi
    for n in range(len(c) - 1, -1, -1):
        total = total * phi + c[n]
    return total


def _polynomial_slope(phi: Any, c: Parameters) -> Any:
    total = 0.0 * phi
    for n in range(len(c) - 1, 0, -1):
        total = total * phi + n * c[n]
    return total


def _polynomial_curvature(phi: Any, c: Parameters) -> Any:
    total = 0.0 * phi
    for n in range(len(c) - 1, 1, -1):
        total = total * phi + n * (n - 1) * c[n]
    return total


def polynomial(coefficients: Sequence[float]) -> Potential:
    """F = Σ cₙφⁿ, with the constant term first."""
    curvature = np.polynomial.Polynomial(coefficients).trim().deriv(2)
    inflections = np.asarray(curvature.roots(), complex)
    centre = float(inflections.real.mean()) if inflections.size else 0.0
    reach = 4 * np.abs(inflections - centre).max(initial=0) or 1.0
    return Potential(
        (_polynomial_density, _polynomial_slope, _polynomial_curvature),
        (0.0, 0.0, *coefficients[2:]),
        np.linspace(centre - reach, centre + reach, 2001),
        curvature_peaks=tuple(float(root.real) for root in curvature.deriv().roots()),
        affine=(coefficients[0], coefficients[1] if len(coefficients) > 1 else 0.0),
    )


def _coefficients(value: Any) -> list[float]:
    coefficients = v.list_of(v.number, 1, 21)(value)
    if any(0 < abs(c) < v.SMALLEST for c in coefficients):
        raise InputError(f"a coefficient is 0, or at least {v.SMALLEST:g} in size")
    *lower, leading = np.trim_zeros(coefficients, "b") or [0.0]
    if len(lower) > 1 and (leading < 0 or len(lower) % 2):
        warn("model.coefficients: this F is not bounded below, so φ may grow without limit")
    return coefficients


POLYNOMIAL = Choice(polynomial, {"coefficients": Key(_coefficients, REQUIRED)})
