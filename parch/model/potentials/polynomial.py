"""A polynomial free energy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parch.model.potentials.potential import Parameters, Potential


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
        tuple(coefficients),
        np.linspace(centre - reach, centre + reach, 2001),
        curvature_peaks=tuple(float(root.real) for root in curvature.deriv().roots()),
    )
