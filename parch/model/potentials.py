"""Bulk free energies F(φ).

Each formula is written once, as a function of φ and a tuple of parameters. NumPy evaluates it
here, and numba compiles the same function into the physical sweep.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from parch.errors import InputError

Parameters = tuple[float, ...]
Pointwise = Callable[[Any, Parameters], Any]


@dataclass(frozen=True, eq=False)
class Potential:
    """F, F′ and F″. For a free energy of your own, see `parch.custom_potential`."""

    formulas: tuple[Pointwise, Pointwise, Pointwise]
    parameters: Parameters
    samples: np.ndarray = field(repr=False)  # ascending values of φ that span all the wells
    domain: tuple[float, float] = (-inf, inf)  # the open interval on which F exists
    curvature_peaks: tuple[float, ...] = ()  # where F″ may have a local maximum
    user_functions: tuple[Callable[[float], float], ...] = ()

    def density(self, phi: Any) -> Any:
        return self.formulas[0](phi, self.parameters)

    def slope(self, phi: Any) -> Any:
        return self.formulas[1](phi, self.parameters)

    def curvature(self, phi: Any) -> Any:
        return self.formulas[2](phi, self.parameters)

    def admits(self, low: float, high: float) -> bool:
        return self.domain[0] < low and high < self.domain[1]

    def max_curvature(self, low: float, high: float) -> float:
        """The largest F″ on [low, high], which is what κ has to reach."""
        peaks = (phi for phi in self.curvature_peaks if low < phi < high)
        return float(max(self.curvature(phi) for phi in (low, high, *peaks)))


def _well_density(phi: Any, p: Parameters) -> Any:
    a, b, scale = p
    product = (phi - a) * (phi - b)
    return scale * product * product


def _well_slope(phi: Any, p: Parameters) -> Any:
    a, b, scale = p
    return 2 * scale * (phi - a) * (phi - b) * (2 * phi - a - b)


def _well_curvature(phi: Any, p: Parameters) -> Any:
    a, b, scale = p
    return 2 * scale * (6 * (phi - a) * (phi - b) + (b - a) * (b - a))


def double_well(minima: Sequence[float], scale: float) -> Potential:
    """F = scale·(φ − a)²(φ − b)²."""
    a, b = sorted(minima)
    samples = np.linspace(a - (b - a) / 2, b + (b - a) / 2, 801)
    return Potential((_well_density, _well_slope, _well_curvature), (a, b, scale), samples)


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


def _flory_density(phi: Any, p: Parameters) -> Any:
    chi, n1, n2, scale = p
    entropy = phi * np.log(phi) / n1 + (1 - phi) * np.log(1 - phi) / n2
    return scale * (entropy + chi * phi * (1 - phi))


def _flory_slope(phi: Any, p: Parameters) -> Any:
    chi, n1, n2, scale = p
    return scale * ((np.log(phi) + 1) / n1 - (np.log(1 - phi) + 1) / n2 + chi * (1 - 2 * phi))


def _flory_curvature(phi: Any, p: Parameters) -> Any:
    chi, n1, n2, scale = p
    return scale * (1 / (n1 * phi) + 1 / (n2 * (1 - phi)) - 2 * chi)


def flory_huggins(chi: float, chain_lengths: Sequence[float], scale: float) -> Potential:
    """F = scale·[φ ln φ/N₁ + (1 − φ) ln(1 − φ)/N₂ + χφ(1 − φ)] on 0 < φ < 1."""
    samples = 1 / (1 + np.exp(-np.linspace(-25, 25, 2001)))
    formulas = (_flory_density, _flory_slope, _flory_curvature)
    return Potential(formulas, (chi, *chain_lengths, scale), samples, domain=(0.0, 1.0))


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
    values = third(samples, ())
    peaks = samples[1:-1][(values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:])]
    return Potential((first, second, third), (0.0,), samples, domain, tuple(peaks), functions)


def _on_arrays(function: Callable[[float], float]) -> Pointwise:
    elementwise = np.vectorize(function, otypes=[float])
    return lambda phi, _: elementwise(phi)
