"""The choice of κ."""

from dataclasses import dataclass
from math import inf

from parch.physics.equation import Equation
from parch.spectral.grid import Grid
from parch.stepping.pointwise import LimiterBounds
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics

MARGIN = 1.05  # the next step's stages may reach a little further
CURVED_INTERFACES = 1.15  # raise the F″ in a droplet by up to this much over that of its phase
SLACK_UNDER_NOISE = 2.0  # a κ that followed each fluctuation would heat the stiffest modes
RUNAWAY = 3.0  # times the F″ of the phases: for the double well, |φ| > 1.6
CRIPPLING = 1e3  # times |F″| in the spinodal; the double well needs 2.3
FREEZING = 1e4


@dataclass
class Stabiliser:
    """With `fixed=None`, κ follows the largest F″ that the field meets.

    A velocity carries a collapsing droplet past its well, for a step or two. Following that F″ in
    full would add inertia and so enlarge the next overshoot, and a large box always has one.
    The way back to the well has about the mean of the two ends' F″ as its slope, so of any F″
    above that of the phases only half counts, if `discounts_overshoots`.
    """

    equation: Equation
    fixed: float | None = None
    discounts_overshoots: bool = False

    def start(self, measures: StepDiagnostics) -> float:
        """The first κ for this field."""
        self.potential, self._usual = self.equation.at(measures.time).potential, inf
        self._at_start = self.needed(measures, measures)
        if not self.potential.routine and (phases := self.equation.phases(measures.mean)):
            ends = min(phases.lower, measures.mean), max(phases.upper, measures.mean)
            self._usual = CURVED_INTERFACES * self.equation.curvature_bound(*ends)
        return MARGIN * self._at_start if self.fixed is None else self.fixed

    def needed(
        self, before: StepDiagnostics, after: StepDiagnostics, cap: LimiterBounds | None = None
    ) -> float:
        """What the energy law asks of the step between these two."""
        return max(0.0, self.equation.at(after.time).curvature_met(before, after, cap))

    def slack(self, before: StepDiagnostics, after: StepDiagnostics) -> list[float]:
        """By how much each of a mixture's components needs less than κ."""
        needs = [max(0.0, *pair) for pair in zip(before.curvatures, after.curvatures, strict=True)]
        return [MARGIN * (max(needs) - need) * (self.fixed is None) for need in needs] or [0.0]

    def following(self, needed: float, kappa: float) -> float:
        """κ for the step after one that needed this much, and had `kappa`."""
        if self.fixed is not None:
            return self.fixed
        if self.equation.is_random and kappa / SLACK_UNDER_NOISE < needed <= kappa:
            return kappa
        return MARGIN * (
            min(needed, (needed + self._usual) / 2) if self.discounts_overshoots else needed
        )

    def lets_run_away(self, attempt: Attempt) -> bool:
        """Whether a fixed κ has let φ reach values from which steps this long can only blow up."""
        if self.fixed is None:
            return False
        before, needed = attempt.before, self.needed(attempt.before, attempt.after)
        familiar = self._at_start if self.equation.is_steady else self.needed(before, before)
        familiar = max(familiar, self.fixed, self._usual if self._usual < inf else 0.0)
        unchecked = (needed - self.fixed) / (2 * self.equation.epsilon)
        return (
            needed > RUNAWAY * familiar
            and attempt.dt * attempt.mobility * unchecked * unchecked > 1
        )

    def is_crippling(self, kappa: float, time: float) -> bool:
        """Whether F″ near a bound has driven κ far above the curvature that moves the field."""
        if self.potential.remedy is None:
            return False
        return kappa > CRIPPLING * abs(self.equation.at(time).potential.least_curvature)

    def freezes(self, attempt: Attempt, grid: Grid) -> bool:
        """Whether κ is so far above all that moves a field that rest is no sign of equilibrium."""
        equation = self.equation.at(attempt.after.time)
        drive = max(-equation.potential.least_curvature, equation.epsilon**2 * grid.largest_k2)
        return equation.potential.least_curvature < 0 and attempt.kappa > FREEZING * drive

    def without_velocity(self, kappa: float, now: StepDiagnostics) -> float:
        """κ for redoing a step with no velocity, when the energy law is to be proved again."""
        return kappa if self.fixed is not None else max(kappa, MARGIN * self.needed(now, now))

    def raised(self, kappa: float, before: StepDiagnostics, failed: StepDiagnostics) -> float:
        """Wild stage values ask for far more than the repeated step will need, so go gradually."""
        ceiling = 2 * max(kappa, self.equation.at(before.time).curvature_size(before))
        usable = failed.is_finite and self.potential.admits(failed.stage_low, failed.stage_high)
        needed = MARGIN * self.needed(before, failed) if usable else inf
        return min(needed, ceiling) if needed > kappa else ceiling
