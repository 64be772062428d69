"""What error control holds down. A measure is 1 for a step that uses up what it is allowed.

Each is a ratio, so neither the box nor the units matter, and none costs a transform.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import copysign, sqrt

from parch.stepping.control.limits import DEFAULT_TOLERANCE
from parch.stepping.measures import Attempt

ErrorMeasure = Callable[[Attempt], float]

ROUND_OFFS_IN_AN_ESTIMATE = 10  # it combines several stage values, each rounded
LEAST_FORCED_SCALE = 0.01  # of the potential's range of φ
# At the default tolerance each of these two makes coarsening about half a per cent late.
ALLOWED_WORK, ALLOWED_LAG = 0.12, 0.0075
LARGEST_LAG = 0.5  # at any tolerance, since a lag of 1 is a frozen field
WORK_IN_THE_MISMATCH = 0.15  # the share of Q that shows in the mismatch, and is no error in speed
ALLOWED_IMBALANCE = 0.3  # for drift; Fe-Cr begins to coast near 1
RESOLVING_TOLERANCE = 3e-5  # for the local error: under this, Fe-Cr does not coast


@dataclass(frozen=True)
class LocalError:
    """The estimate's root mean square, against `tolerance` times that of φ − mean."""

    tolerance: float
    round_off: float  # of the working precision
    span: float  # the potential's range of φ

    def __call__(self, attempt: Attempt) -> float:
        before, after = attempt.before, attempt.after
        floor = ROUND_OFFS_IN_AN_ESTIMATE * self.round_off
        floor *= max(after.amplitude, self.round_off * self.span)
        return after.error / (self.tolerance * max(before.deviation, after.deviation) + floor)


@dataclass(frozen=True)
class ForcedLocalError:
    """The same under a source, which moves even a field that has no deviation to compare with."""

    tolerance: float
    span: float

    def __call__(self, attempt: Attempt) -> float:
        scale = max(attempt.before.deviation, attempt.after.deviation)
        return attempt.after.error / (self.tolerance * max(scale, self.span * LEAST_FORCED_SCALE))


@dataclass(frozen=True)
class Dissipation:
    """The error in the speed of the dynamics, against √tolerance.

    The exact flow has E(t) − E(t + τ) = ‖δφ‖²₋₁/(Mτ) to second order. A scheme that moves at a
    fraction of the true speed misses this by that fraction. A source breaks the identity.
    """

    tolerance: float

    def __call__(self, attempt: Attempt) -> float:
        mismatch = abs(attempt.energy_drop - attempt.dissipated)
        allowed = sqrt(self.tolerance) * attempt.turnover
        return mismatch / max(allowed, attempt.energy_round_off) if mismatch else 0.0


@dataclass(frozen=True)
class StabiliserWork:
    """For drift: the stabiliser's work Q over the energy that the step spends.

    The stabiliser resists only the part of a step that the velocity did not foresee. This ratio
    grows as τ³, and coarsening runs late by 3 to 5 % times it.
    """

    tolerance: float

    def __call__(self, attempt: Attempt) -> float:
        if attempt.is_at_rest:
            return 0.0
        allowed = ALLOWED_WORK * (self.tolerance / DEFAULT_TOLERANCE) ** (3 / 2) * attempt.turnover
        return attempt.stabiliser_work / max(allowed, attempt.energy_round_off)


@dataclass(frozen=True)
class Lag:
    """For drift: the mismatch of `Dissipation`, less what the stabiliser's work explains.

    It is positive if the run lags and negative if it leads, so that ripples cancel in a mean. It
    sees a steady error in the speed, as in the ripening of droplets, and grows as τ².
    """

    tolerance: float

    def __call__(self, attempt: Attempt) -> float:
        mismatch = attempt.energy_drop - attempt.dissipated
        unexplained = abs(mismatch) - WORK_IN_THE_MISMATCH * attempt.stabiliser_work
        if attempt.is_at_rest or unexplained <= 0:
            return 0.0
        allowed = min(ALLOWED_LAG * self.tolerance / DEFAULT_TOLERANCE, LARGEST_LAG)
        return copysign(unexplained, mismatch) / max(
            allowed * attempt.turnover, attempt.energy_round_off
        )


@dataclass(frozen=True)
class Imbalance:
    """For a variable mobility: by how much τ∫M|∇μ|² exceeds the drop in energy.

    Where M ≪ M̄ the equation is too weak to correct the scheme, so φ lags, or with drift coasts.
    That leaves gradients of μ which no flux follows, and grows as τ⁴. But ripples on the scale of
    the grid leave some too, whatever the step. So a step also passes if it is `resolved`.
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
