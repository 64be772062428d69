"""The Cahn-Hilliard equation's parameters, and the scales that follow from them."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from math import inf, isfinite

import numpy as np

from parch.errors import ParchError
from parch.model.mobility import Mobility
from parch.model.potentials.potential import Potential
from parch.notation.formula import Formula
from parch.notation.routine import Parameters, Routine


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

    def separated_variance(self, mean: float) -> float:
        """The variance of φ once a mixture has split by the lever rule."""
        return (self.upper - mean) * (mean - self.lower)


@dataclass(frozen=True)
class Equation:
    """φ_t = ∇·(M∇(F′(φ) − ε²Δφ)) + g + ∇·(√(2TM) ξ), where ξ is white noise.

    F, M and T may change in time. They are then those of one moment, and `at` gives any other.
    """

    epsilon: float
    mobility: float | Mobility
    potential: Potential
    source: Formula | None = None
    noise: float | None = None  # T, the thermal energy
    seed: int = 0  # of ξ
    mobility_routine: Routine | None = None  # if it changes
    noise_routine: Routine | None = None

    @cached_property
    def routines(self) -> list[Routine]:
        """Of all that changes in time."""
        routines = self.potential.routine, self.mobility_routine, self.noise_routine
        return [routine for routine in routines if routine]

    def parameters(self, time: float) -> tuple[Parameters, ...]:
        """All numbers in which the equation at one time differs from that at another."""
        return tuple(routine.parameters(time) for routine in self.routines)

    def at(self, time: float) -> "Equation":
        """Recent ones are kept, with what has been worked out about their potentials."""
        return _at(self, time) if self.routines else self

    def require_sound(self, time: float) -> None:
        """What a formula in t has become by this time."""
        levels = {"model.mobility": self.mobility, "model.noise": self.noise}
        for key, level in levels.items():
            if isinstance(level, float) and not 0 <= level < inf:
                raise ParchError(f"{key} is {level:g} at t = {time:g}")
        if not all(map(isfinite, self.potential.parameters)):
            raise ParchError(f"model.free_energy is not finite at t = {time:g}")

    @property
    def is_unforced(self) -> bool:
        """Whether the field moves only down the slope of the energy."""
        return self.source is None and self.noise is None

    @property
    def has_variable_mobility(self) -> bool:
        return isinstance(self.mobility, Mobility)

    def largest_mobility(self, low: float, high: float) -> float:
        """M̄ on this range of φ."""
        if not isinstance(self.mobility, Mobility):
            return self.mobility
        return float(np.abs(self.mobility.over(low, high)[1]).max())

    def within(self, first: float, last: float, share: float) -> "Equation":
        """At a share of the time from `first` to `last`, knowing nothing of what lies outside.

        Some tableaux have a stage past the end of their step, where there may be a jump. For
        those the parameters go on as parabolas.
        """
        if 0 <= share <= 1 or not self.routines:
            return self.at(last if share == 1 else first + share * (last - first))
        known = zip(*map(self.parameters, (first, (first + last) / 2, last)), strict=True)
        parabolas = (
            a + share * (c - a) + 2 * share * (share - 1) * ((a - b) + (c - b))
            for a, b, c in map(np.array, known)
        )
        return _with_parameters(self, *(tuple(p.tolist()) for p in parabolas))

    def growth_rate(self, phi: float, least_k2: float = 0.0) -> float:
        """The fastest growth of a small wave with |k|² ≥ least_k2 on a uniform field."""
        curvature = float(self.potential.curvature(phi))
        k2 = max(-curvature / (2 * self.epsilon**2), least_k2)
        return max(0.0, -self.largest_mobility(phi, phi) * k2 * (curvature + self.epsilon**2 * k2))

    def spinodal_time(self) -> float | None:
        """1/σ at the most unstable composition, or None if every composition is stable."""
        samples = self.potential.samples
        rate = self.growth_rate(samples[np.argmin(self.potential.curvature(samples))])
        return 1 / rate if rate > 0 else None

    def nucleation_barrier(self, mean: float) -> tuple[float, float] | None:
        """The unstable range of φ that a metastable mixture must reach, or None for any other."""
        phases, phi = self.phases(mean), self.potential.samples
        if not (
            phases and phases.lower < mean < phases.upper and self.potential.curvature(mean) > 0
        ):
            return None
        unstable = phi[
            (self.potential.curvature(phi) < 0) & (phases.lower < phi) & (phi < phases.upper)
        ]
        return (float(unstable[0]), float(unstable[-1])) if unstable.size else None

    def phases(self, mean: float) -> Phases | None:
        """The phases that a mixture with this mean splits into, or else the nearest such pair."""
        gaps = self.potential.miscibility_gaps
        if not gaps:
            return None
        nearest = min(gaps, key=lambda gap: max(gap[0] - mean, mean - gap[1]))
        a, b = _common_tangent(self.potential, *nearest)
        # Across a flat interface, ε²|∇φ|²/2 equals the excess of F over the tangent.
        nodes, weights = _quadrature()
        phi = (a + b) / 2 + (b - a) / 2 * nodes
        density = self.potential.excess
        excess = density(phi) - np.interp(phi, [a, b], [density(a), density(b)])
        gradient = np.sqrt(2 * np.maximum(excess, 0)) / self.epsilon
        if not gradient.max() > 0:
            return None
        tension = self.epsilon**2 * (b - a) / 2 * weights @ gradient
        return Phases(a, b, float(tension), float((b - a) / gradient.max()))


@lru_cache(maxsize=16)
def _at(equation: Equation, time: float) -> Equation:
    return _with_parameters(equation, *equation.parameters(time))


@lru_cache(maxsize=16)
def _with_parameters(equation: Equation, *parameters: Parameters) -> Equation:
    of = dict(zip(equation.routines, parameters, strict=True))
    potential, mobility, noise = equation.potential, equation.mobility, equation.noise
    if potential.routine:
        potential = potential.with_parameters(of[potential.routine])
    if equation.mobility_routine:
        mobility = mobility_of(equation.mobility_routine, of[equation.mobility_routine])
    if equation.noise_routine:
        noise = level_of(equation.noise_routine, of[equation.noise_routine])
    return replace(equation, potential=potential, mobility=mobility, noise=noise)


def mobility_of(routine: Routine, parameters: Parameters) -> float | Mobility:
    if routine.uses_phi:
        return Mobility(routine.functions[0], parameters)
    return level_of(routine, parameters)


def level_of(routine: Routine, parameters: Parameters) -> float:
    """The value of a formula in t alone."""
    return float(routine.functions[0](0.0, parameters))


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
