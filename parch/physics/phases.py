"""The two phases into which a mixture splits, and the interface between them."""

from dataclasses import dataclass
from functools import cache
from math import nan, pi, prod

import numpy as np

from parch.physics.potentials.potential import Potential
from parch.spectral.grid import AXES, Grid


@dataclass(frozen=True)
class Phases:
    """Two phases in equilibrium, and the flat interface between them."""

    lower: float
    upper: float
    tension: float  # γ, the interface's energy per area
    width: float  # (upper − lower)/max|∇φ|

    @property
    def midpoint(self) -> float:
        return (self.lower + self.upper) / 2

    @property
    def gap(self) -> float:
        return self.upper - self.lower

    def minority(self, mean: float) -> str:
        """The phase with less volume. Within two per cent of a half, the upper phase is taken."""
        return "lower" if mean - self.midpoint > 0.02 * self.gap else "upper"

    def separated_variance(self, mean: float) -> float:
        """The variance of φ once a mixture has split by the lever rule."""
        return (self.upper - mean) * (mean - self.lower)


def phases_of(potential: Potential, epsilon: float, mean: float) -> Phases | None:
    """The phases that a mixture with this mean splits into, or else the nearest such pair."""
    gaps = potential.miscibility_gaps
    if not gaps:
        return None
    nearest = min(gaps, key=lambda gap: max(gap[0] - mean, mean - gap[1]))
    a, b = _common_tangent(potential, *nearest)
    # Across a flat interface, ε²|∇φ|²/2 equals the excess of F over the tangent.
    nodes, weights = _quadrature()
    phi = (a + b) / 2 + (b - a) / 2 * nodes
    density = potential.excess
    excess = density(phi) - np.interp(phi, [a, b], [density(a), density(b)])
    gradient = np.sqrt(2 * np.maximum(excess, 0)) / epsilon
    if not gradient.max() > 0:
        return None
    tension = epsilon**2 * (b - a) / 2 * weights @ gradient
    return Phases(a, b, float(tension), float((b - a) / gradient.max()))


def length_by_energy(potential: Potential, phases: Phases, mean: float, density: float) -> float:
    """The volume per area of interface: γ over the density of energy beyond that of the phases."""
    ends = np.array([phases.lower, phases.upper])
    excess = float(density - np.interp(mean, ends, potential.excess(ends)))
    return phases.tension / excess if excess > 0 else nan


def least_area(grid: Grid, fraction: float) -> float:
    """The least area per volume that encloses this fraction of the box: a slab, a rod or a ball.

    A wall acts as a mirror, and so doubles its side.
    """
    axes = zip(AXES, grid.length, grid.shape, strict=False)
    sides = sorted((side * (1 + (x in grid.walls)) for x, side, n in axes if n > 2), reverse=True)
    part, areas = min(fraction, 1 - fraction), []
    for curved, unit_ball in enumerate((2, pi, 4 * pi / 3)[: len(sides)], start=1):
        radius = (part * prod(sides[:curved]) / unit_ball) ** (1 / curved)
        areas.append(curved * part / radius)
    return min(areas)


@cache
def _quadrature() -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(41)


def _common_tangent(potential: Potential, a: float, b: float) -> tuple[float, float]:
    """Refine the two points where one line touches F, by Newton's method."""
    for _ in range(20):
        chord = (potential.excess(b) - potential.excess(a)) / (b - a)
        ends = np.array([a, b])
        curvature = potential.curvature(ends)
        if not (curvature > 0).all():
            break
        low, high = ends - (potential.excess_slope(ends) - chord) / curvature
        if (low, high) == (a, b) or not (low < high and potential.admits(low, high)):
            break
        a, b = float(low), float(high)
    return a, b
