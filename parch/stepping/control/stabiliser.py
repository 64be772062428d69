"""The choice of the stabiliser κ, which the energy law needs to be at least the largest F″."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

from parch.physics.equation import Equation
from parch.spectral.grid import Grid
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics

MARGIN = 1.05  # the next step's stages may reach a little further
CURVED_INTERFACES = 1.15  # the most by which the F″ in a droplet exceeds that of its phase
SLACK_UNDER_NOISE = 2.0  # a κ that followed each fluctuation would heat the stiffest modes
RUNAWAY = 3.0  # times the F″ of the phases: for the double well, |φ| > 1.6
CRIPPLING = 1e3  # times |F″| in the spinodal; the double well needs 2.3
FREEZING = 1e4  # times the largest curvature that drives the field


@dataclass
class Stabiliser:
    """κ is `fixed`, or if that is None it follows the largest F″ that the fields meet."""

    equation: Equation
    fixed: float | None = None
    # What a runaway is judged against: the κ that the starting field needed, and that of its phases
    at_start: float = 0.0
    of_phases: float = 0.0

    def start(self, now: StepDiagnostics) -> float:
        """The first κ for these fields."""
        self.at_start, self.of_phases = max(self.needs(now, now)), 0.0
        if not self.equation.energy.program and (phases := self.equation.phases(now.mean)):
            ends = min(phases.lower, now.mean), max(phases.upper, now.mean)
            self.of_phases = CURVED_INTERFACES * max(_needs(self.equation, *ends, ()))
        return MARGIN * self.at_start if self.fixed is None else self.fixed

    def needs(
        self, before: StepDiagnostics, after: StepDiagnostics, bounds: tuple | None = None
    ) -> list[float]:
        """Each component's κ for the energy law of this step, under a limiter's `bounds` if any."""
        low, high = min(before.low, after.stage_low), max(before.high, after.stage_high)
        if bounds:
            low, high = min(max(low, bounds[0]), bounds[1]), min(max(high, bounds[0]), bounds[1])
        measured = map(max, before.curvatures, after.curvatures)
        return _needs(self.equation.at(after.time), low, high, measured)

    def reductions(self, needs: list[float]) -> list[float]:
        """By how much each component's κ is less than the largest."""
        largest = max(needs)
        return [MARGIN * (largest - need) if self.fixed is None else 0.0 for need in needs]

    def following(
        self, needs: list[float], kappa: float, reductions: list[float]
    ) -> tuple[float, list[float]]:
        """κ and its reductions for the step after one that had these, and had these `needs`."""
        if self.fixed is not None:
            return self.fixed, self.reductions(needs)
        if not self.equation.traits.is_random:
            return MARGIN * max(needs), self.reductions(needs)
        kappas = [
            own if own / SLACK_UNDER_NOISE < need <= own else MARGIN * need
            for need, own in zip(needs, (kappa - less for less in reductions), strict=True)
        ]
        return max(kappas), [max(kappas) - own for own in kappas]

    def lets_run_away(self, attempt: Attempt) -> bool:
        """Whether a fixed κ has let φ reach values from which steps this long can only blow up."""
        if self.fixed is None:
            return False
        before, needed = attempt.before, max(self.needs(attempt.before, attempt.after))
        familiar = self.at_start if self.equation.is_steady else max(self.needs(before, before))
        unchecked = (needed - self.fixed) / 2
        return (
            needed > RUNAWAY * max(familiar, self.fixed, self.of_phases)
            and attempt.dt * attempt.mobility * unchecked * unchecked > self.equation.epsilon**2
        )

    def is_crippling(self, kappa: float, time: float) -> bool:
        """Whether F″ near a bound has driven κ far above the curvature that moves the field."""
        if self.equation.energy.remedy is None:
            return False
        return kappa > CRIPPLING * abs(self.equation.at(time).energy.least_curvature)

    def freezes(self, attempt: Attempt, grid: Grid) -> bool:
        """Whether κ is so far above all that moves a field that rest is no sign of equilibrium."""
        least = self.equation.at(attempt.after.time).energy.least_curvature
        drive = max(-least, self.equation.epsilon**2 * grid.largest_k2)
        return least < 0 and attempt.kappa > FREEZING * drive

    def without_velocity(self, kappa: float, now: StepDiagnostics) -> float:
        """κ for redoing a step with no velocity and no limiter, so that Lemma 2.1 applies to it."""
        return kappa if self.fixed is not None else max(kappa, MARGIN * max(self.needs(now, now)))

    def raised(self, kappa: float, before: StepDiagnostics, failed: StepDiagnostics) -> float:
        """κ for redoing a failed step. It at most doubles, since wild stages ask for too much."""
        energy = self.equation.at(before.time).energy
        most = 2 * max(kappa, energy.curvature_size(before.low, before.high, before.curvatures))
        usable = failed.is_finite and energy.admits(failed.stage_low, failed.stage_high)
        needed = MARGIN * max(self.needs(before, failed)) if usable else inf
        return min(needed, most) if needed > kappa else most


def _needs(equation: Equation, low: float, high: float, measured: Iterable[float]) -> list[float]:
    bounds = equation.energy.curvature_bounds(low, high, measured)
    return [max(0.0, bound + equation.further_curvature) for bound in bounds]
