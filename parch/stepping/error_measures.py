"""What error control holds down. A measure is 1 for a step that uses up what it is allowed.

Each is a ratio, so neither the box nor the units matter, and none costs a transform.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt

from parch.stepping.measures import Attempt

ErrorMeasure = Callable[[Attempt], float]

ROUND_OFFS_IN_AN_ESTIMATE = 10  # it combines several stage values, each rounded
LEAST_FORCED_SCALE = 0.01  # of the potential's range of φ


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
    mobility: float

    def __call__(self, attempt: Attempt) -> float:
        dissipated = attempt.dissipated(self.mobility)
        mismatch = abs(attempt.energy_drop - dissipated)
        allowed = sqrt(self.tolerance) * max(attempt.energy_drop, dissipated)
        return mismatch / max(allowed, attempt.energy_round_off) if mismatch else 0.0
