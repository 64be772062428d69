"""The Cahn-Hilliard equation as a sum of terms, and the scales that follow from it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import isfinite, sqrt
from typing import TYPE_CHECKING, Any

import numpy as np

from parch.expressions.routine import Parameters, Program
from parch.physics.phases import Phases, phases_of
from parch.physics.pinning import Pinning
from parch.physics.potentials.potential import Potential
from parch.physics.terms.diffusion import Diffusion
from parch.physics.terms.term import Evaluator, Term
from parch.spectral.grid import Grid
from parch.support.errors import ParchError

if TYPE_CHECKING:
    from parch.spectral.transform import Transform
    from parch.stepping.pointwise import LimiterBounds
    from parch.stepping.step_diagnostics import StepDiagnostics

TRIED_WAVES = np.geomspace(1e-4, 1e3, 400)  # |k|², over that of an interface


@dataclass(frozen=True, eq=False)
class Equation:
    """φ_t = ∇·(M∇μ) + further terms, with μ = F′(φ) − ε²Δφ.

    F and the terms may change in time. They are then those of one moment, and `at` gives any other.
    """

    epsilon: float
    potential: Potential
    diffusion: Diffusion
    further: tuple[Term, ...] = ()
    weight: float = 1.0  # of a mixture's component: its mobility over the common one
    names: tuple[str, ...] = ()  # of a mixture's fields

    @property
    def components(self) -> tuple[Equation, ...]:
        """The equations that the spectral sweep solves side by side."""
        return (self,)

    def evaluator(self, transform: Transform, workers: list[list[Evaluator]]) -> Any:
        """What does the physical sweep, given each component's workers."""
        return workers[0][0]

    def joined(
        self, parts: list[StepDiagnostics], totals: list[list[list[float]]]
    ) -> StepDiagnostics:
        """From each component's measures and sums."""
        return parts[0]

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return self.diffusion, *self.further

    @cached_property
    def routines(self) -> list[Program]:
        """Of all that changes in time."""
        routines = self.potential.routine, *(term.routine for term in self.terms)
        return [routine for routine in routines if routine]

    @cached_property
    def is_random(self) -> bool:
        return any(term.is_random for term in self.terms)

    @cached_property
    def is_unforced(self) -> bool:
        """Whether the field moves only down the slope of the energy."""
        return not any(term.does_work for term in self.terms)

    @cached_property
    def is_steady(self) -> bool:
        """Whether, beyond that, the energy is always the same function."""
        return self.is_unforced and not self.potential.routine

    def parameters(self, time: float) -> tuple[Parameters, ...]:
        """All numbers in which the equation at one time differs from that at another."""
        return tuple(routine.parameters(time) for routine in self.routines)

    def at(self, time: float) -> Equation:
        """Recent ones are kept, with what has been worked out about their potentials."""
        return _at(self, time) if self.routines else self

    def require_sound(self, time: float) -> None:
        """What a formula in t has become by this time."""
        for term in self.terms:
            term.require_sound(time)
        if not all(map(isfinite, self.potential.parameters)):
            raise ParchError(f"model.free_energy is not finite at t = {time:g}")

    def within(self, first: float, last: float, share: float) -> Equation:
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

    @cached_property
    def is_plain(self) -> bool:
        return all(term.is_plain for term in self.terms)

    @cached_property
    def local(self) -> Equation:
        """The equation without a kernel whose long waves, and so whose phases, are this one's."""
        if not (limits := [pair for term in self.terms if (pair := term.long_waves)]):
            return self
        a, b = np.sum(limits, axis=0).tolist()
        epsilon = sqrt(self.epsilon**2 + b) if self.epsilon**2 + b > 0 else self.epsilon
        return Equation(epsilon, self.potential.stiffened(a), self.diffusion)

    def curvature_bound(self, low: float, high: float) -> float:
        """What κ has to reach on this range of φ."""
        return self.potential.max_curvature(low, high) + self._further_curvature

    def curvature_met(
        self, before: StepDiagnostics, after: StepDiagnostics, cap: LimiterBounds | None
    ) -> float:
        low, high = min(before.low, after.stage_low), max(before.high, after.stage_high)
        if cap:
            low, high = (min(max(phi, cap.low), cap.high) for phi in (low, high))
        return self.curvature_bound(low, high)

    def largest_curvature(self, now: StepDiagnostics) -> float:
        return self.potential.max_curvature(now.low, now.high)

    def curvature_size(self, now: StepDiagnostics) -> float:
        return float(np.abs(self.potential.curvature(np.array([now.low, now.high]))).max())

    def stiffest_rate(self, now: StepDiagnostics, grid: Grid) -> float:
        k2, mobility = grid.largest_k2, self.diffusion.largest(now.low, now.high)
        rate = mobility * k2 * (self.epsilon**2 * k2 + abs(self.largest_curvature(now)))
        if self.is_plain:
            return rate
        tried = np.geomspace(grid.least_k2, k2, 50)
        return max(rate, np.abs(self.wave_rates(tried, now.mean)).max())

    def separation(self, first_mean: float) -> Callable[[float], float]:
        """The variance of the separated mixture, from its mean."""
        phases = self.phases(first_mean)
        return phases.separated_variance if phases else lambda _: 0.0

    def interface_width(self, mean: Any) -> float | None:
        phases = self.phases(mean)
        return phases.width if phases else None

    @cached_property
    def _further_curvature(self) -> float:
        return sum(term.curvature(self) for term in self.further)

    def fastest_wave(self, phi: Any, least_k2: float = 0.0) -> tuple[float, float]:
        """The rate and the |k|² ≥ least_k2 of the small wave that grows most on a uniform field."""
        curvature, mobility = float(self.potential.curvature(phi)), self.diffusion.largest(phi, phi)
        k2 = max(-curvature / (2 * self.epsilon**2), least_k2)
        if self.is_plain:
            return -mobility * k2 * (curvature + self.epsilon**2 * k2), k2
        usual = max(abs(curvature), abs(self.potential.least_curvature)) / self.epsilon**2
        tried = np.maximum((usual or least_k2) * TRIED_WAVES, least_k2)
        rates = self.wave_rates(tried, phi)
        return float(rates.max()), float(tried[rates.argmax()])

    def wave_rates(self, k2: np.ndarray, phi: float) -> np.ndarray:
        mobility = self.diffusion.largest(phi, phi)
        rates = -mobility * k2 * (self.potential.curvature(phi) + self.epsilon**2 * k2)
        return rates + sum(term.growth(k2, phi, mobility) for term in self.further)

    def growth_rate(self, phi: Any, least_k2: float = 0.0) -> float:
        return max(0.0, self.fastest_wave(phi, least_k2)[0])

    def spinodal_time(self) -> float | None:
        """1/σ at the most unstable composition, or None if every composition is stable."""
        samples = self.potential.samples
        rate = self.growth_rate(samples[np.argmin(self.potential.curvature(samples))])
        return 1 / rate if rate > 0 else None

    def nucleation_barrier(self, mean: float) -> tuple[float, float] | None:
        """The unstable range of φ that a metastable mixture must reach, or None for any other."""
        phases, phi = self.phases(mean), self.potential.samples
        if not self.is_plain or any(term.breaks_uniformity for term in self.terms):
            return None
        if not (
            phases and phases.lower < mean < phases.upper and self.potential.curvature(mean) > 0
        ):
            return None
        unstable = phi[
            (self.potential.curvature(phi) < 0) & (phases.lower < phi) & (phi < phases.upper)
        ]
        return (float(unstable[0]), float(unstable[-1])) if unstable.size else None

    def pinning(self, grid: Grid, mean: float) -> Pinning | None:
        """None unless curvature alone drives interfaces that the grid could hold."""
        phases = self.phases(mean) if self.is_plain else None
        pinning = phases and Pinning(self.potential, self.epsilon, phases, mean, grid)
        return pinning if pinning and pinning.applies else None

    def phases(self, mean: float) -> Phases | None:
        return phases_of(self.local.potential, self.local.epsilon, mean)


@lru_cache(maxsize=16)
def _at(equation: Equation, time: float) -> Equation:
    return _with_parameters(equation, *equation.parameters(time))


@lru_cache(maxsize=16)
def _with_parameters(equation: Equation, *parameters: Parameters) -> Equation:
    of = dict(zip(equation.routines, parameters, strict=True))

    def then(part: Any) -> Any:
        return part.with_parameters(of[part.routine]) if part.routine else part

    further = tuple(map(then, equation.further))
    potential, diffusion = then(equation.potential), then(equation.diffusion)
    return replace(equation, potential=potential, diffusion=diffusion, further=further)
