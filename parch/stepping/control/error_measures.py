"""What error control holds down. A measure is 1 for a step that uses up what it is allowed.

Each is a ratio, so neither the size of the box nor the units matter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import hypot, sqrt

from parch.physics.equation import Equation
from parch.stepping.step_diagnostics import Attempt

DEFAULT_TOLERANCE = 1e-3
LEAST_SCALE = 0.01  # of the range of φ: what an error counts against where there is no pattern
ROUND_OFFS_IN_AN_ESTIMATE = 10  # it combines several stage values, each rounded
RESOLVING_TOLERANCE = 3e-5  # under this local error, the slow phase of Fe-Cr does not coast
ALLOWED_DISPLACEMENT = 0.24  # in tolerances
EXPLICIT_ERROR = 0.3  # even without inertia, leapfrog misses a rate s by about this times (τs)²
OVERSHOOT_PER_STEP = 0.01  # of a field's range

ErrorMeasure = Callable[[Attempt], float]


@dataclass(frozen=True)
class LocalError:
    """The root mean square of the local error's estimate, over `tolerance` times the deviation."""

    tolerance: float
    round_off: float  # of the working precision
    span: float  # the range of φ
    least_scale: float = 0.0  # a floor under the deviation
    mean_scale: float = 0.0  # if not 0, the error of the means counts against this instead

    def __call__(self, attempt: Attempt) -> float:
        whole, mean = attempt.after.error, attempt.after.mean_error
        if not self.mean_scale:
            return whole / self.allowed(attempt)
        waves = sqrt(max(whole * whole - mean * mean * (1 + 4 * self.round_off), 0.0))
        return hypot(waves / self.allowed(attempt), mean / (self.tolerance * self.mean_scale))

    def allowed(self, attempt: Attempt) -> float:
        before, after = attempt.before, attempt.after
        floor = ROUND_OFFS_IN_AN_ESTIMATE * self.round_off
        floor *= max(after.amplitude, self.round_off * self.span)
        scale = max(before.deviation, after.deviation, self.least_scale)
        return self.tolerance * scale + floor


def local_error(equation: Equation, tolerance: float, round_off: float) -> LocalError:
    """The measure for this equation, in which a uniform field may have to move."""
    traits, least = equation.traits, equation.energy.scale * LEAST_SCALE
    measure = LocalError(tolerance, round_off, equation.energy.scale)
    if traits.breaks_uniformity or (traits.does_work and not traits.reacts):
        measure = replace(measure, round_off=0.0, least_scale=least)
    elif traits.reacts:  # small waves count as they do without it, while the means go their own way
        measure = replace(measure, mean_scale=least)
    return measure if all(equation.components.conserved) else replace(measure, mean_scale=least)


def speed_error(equation: Equation, tolerance: float, round_off: float) -> ErrorMeasure:
    """The measure of how far a step misses the true balance of the energy."""
    if not equation.has_known_work:
        return local_error(equation, min(tolerance, RESOLVING_TOLERANCE), round_off)
    if equation.mobility.is_uniform:
        return Dissipation(sqrt(tolerance))
    resolved = LocalError(RESOLVING_TOLERANCE, round_off, equation.energy.scale)
    return Imbalance(sqrt(tolerance), resolved)


def inertia_errors(equation: Equation, tolerance: float) -> list[ErrorMeasure]:
    """The measures of harm that a scheme's inertia can do, and that no norm of a step shows."""
    measures: list[ErrorMeasure] = [] if equation.mobility.is_uniform else [Displacement(tolerance)]
    return [*measures, Overshoot(spans)] if (spans := equation.energy.spans) else measures


@dataclass(frozen=True)
class Dissipation:
    """The relative error in the speed of the dynamics.

    The exact flow has E(t) − E(t + τ) = ‖δφ‖²₋₁/(Mτ) to second order. A scheme that moves at a
    fraction of the true speed misses this by that fraction.
    """

    allowed: float

    def __call__(self, attempt: Attempt) -> float:
        mismatch = abs(attempt.energy_drop - attempt.dissipated)
        allowed = self.allowed * attempt.turnover
        return mismatch / max(allowed, attempt.energy_round_off) if mismatch else 0.0


@dataclass(frozen=True)
class Imbalance:
    """Under a variable mobility, the fraction by which τ∫M|∇μ|² exceeds the drop in energy.

    Where M ≪ M̄ the equation is too weak to correct the scheme, so φ lags or coasts. That leaves
    gradients of μ which no flux follows. But ripples on the scale of the grid leave some too,
    whatever the step. So a step also passes if its local error is as small as `resolved` allows.
    """

    allowed: float
    resolved: LocalError

    def __call__(self, attempt: Attempt) -> float:
        assert attempt.after.dissipation_rate is not None
        excess = attempt.dt * attempt.after.dissipation_rate - attempt.energy_drop
        if attempt.is_at_rest or excess <= 0:
            return 0.0
        reading = excess / max(self.allowed * attempt.turnover, attempt.energy_round_off)
        return min(reading, self.resolved(attempt) ** 2)


@dataclass(frozen=True)
class RateError:
    """Leapfrog's relative error in the velocity of the worst component, over `allowed`.

    That is the inertial force over the friction, plus the error of the explicit formula. Neither
    depends on the size of the motion, so a faint wave or a faint field counts in full, whether it
    grows, decays, oscillates or travels. The measure is 0 if no component moves.
    """

    allowed: float
    round_off: float  # of the working precision
    span: float  # the range of the fields

    def __call__(self, attempt: Attempt) -> float:
        worst, noise = 0.0, ROUND_OFFS_IN_AN_ESTIMATE * self.round_off * self.span
        for size, change, error, inertial, friction in attempt.after.motions:
            # A change in the last third of a component's digits is mostly round-off.
            floor = noise * noise + self.round_off ** (4 / 3) * size
            if change > floor:
                worst = max(worst, inertial / (friction + floor) + EXPLICIT_ERROR * error / change)
        return worst / self.allowed


@dataclass(frozen=True)
class Displacement:
    """How far a scheme's inertia has moved the field where M ≪ M̄.

    Only diffusion would undo that, and no measure of the energy sees it, since nothing dissipates.
    """

    tolerance: float

    def __call__(self, attempt: Attempt) -> float:
        now = attempt.after
        if attempt.is_at_rest or not now.deviation:
            return 0.0
        return now.displacement / (ALLOWED_DISPLACEMENT * self.tolerance * now.deviation)


@dataclass(frozen=True)
class Overshoot:
    """How far a step moves a field's extremes on beyond its span.

    Inertia carries a vanishing precipitate past its well, to where an F such as PFHub's has no
    lower bound. In a large box no norm would see that.
    """

    spans: Sequence[Sequence[float]]

    def __call__(self, attempt: Attempt) -> float:
        moves = []
        ranges = zip(self.spans, attempt.before.extremes, attempt.after.extremes, strict=True)
        for span, before, (low, high) in ranges:
            least, most = min(span[0], before[0]), max(span[1], before[1])
            moves.append(max(least - low, high - most, 0) / (most - least))
        return max(moves) / OVERSHOOT_PER_STEP
