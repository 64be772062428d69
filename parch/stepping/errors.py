"""What error control holds down. A measure is 1 for a step that uses up what it is allowed.

Each is a ratio, so neither the box nor the units matter.
"""

from dataclasses import dataclass, replace
from math import hypot, sqrt
from typing import ClassVar, NamedTuple

from parch.stepping.step_diagnostics import Attempt

DEFAULT_TOLERANCE = 1e-3
LEAST_SCALE = 0.01  # of the potential's range of φ, where a term moves even a uniform field
ROUND_OFFS_IN_AN_ESTIMATE = 10  # it combines several stage values, each rounded


class ErrorMeasure:
    power: ClassVar[int] = 2  # of τ, as which it grows in a scheme of second order
    is_of_speed: ClassVar[bool] = False  # its effect is a delay, in proportion to the step

    def __call__(self, attempt: Attempt) -> float:
        raise NotImplementedError


@dataclass(frozen=True)
class LocalError(ErrorMeasure):
    """The estimate's root mean square, against `tolerance` times that of φ − mean."""

    tolerance: float
    round_off: float  # of the working precision
    span: float  # the potential's range of φ
    least_scale: float = 0.0
    mean_scale: float = 0.0  # if the mean moves by itself, its error is set against this instead

    def __call__(self, attempt: Attempt) -> float:
        whole, mean = attempt.after.error, attempt.after.mean_error
        if not self.mean_scale:
            return whole / self.allowed(attempt)
        waves = sqrt(max(whole * whole - mean * mean * (1 + 4 * self.round_off), 0.0))
        return hypot(waves / self.allowed(attempt), mean / (self.tolerance * self.mean_scale))

    def stirred(self) -> "LocalError":
        """For a term that makes a pattern out of a field with no deviation."""
        return replace(self, round_off=0.0, least_scale=self.span * LEAST_SCALE)

    def allowed(self, attempt: Attempt) -> float:
        before, after = attempt.before, attempt.after
        floor = ROUND_OFFS_IN_AN_ESTIMATE * self.round_off
        floor *= max(after.amplitude, self.round_off * self.span)
        scale = max(before.deviation, after.deviation, self.least_scale)
        return self.tolerance * scale + floor


class Errors(NamedTuple):
    """The measures that a scheme offers, and that the equation's terms may replace."""

    tolerance: float
    local: LocalError
    balance: ErrorMeasure  # of the drop in energy against the dissipation
    allowed_imbalance: float  # as a share of the drop, for a term's own measure of that
    displacement: ErrorMeasure | None = None  # by inertia, where nothing would undo it
