"""A cap on F″, which keeps one collapsing droplet from raising κ for the whole box.

Such a droplet overshoots its well for a step or two. So beyond two edges, a little outside the
phases, F′ goes on as a line. The energy is still the true one. The cap may move the field by no
more than the step's own error, so it gives way as the tolerance falls, and as the field settles.
"""

from functools import lru_cache
from math import sqrt

from parch.physics.equation import Equation
from parch.stepping.pointwise import LimiterBounds
from parch.stepping.step_diagnostics import Attempt

LEAST_REACH = 0.02  # of an edge beyond its phase, over their distance
CLOSING = 0.25  # an edge moves by this times √(error·gap), which alone adds little to the defect


class CurvatureLimiter:
    def __init__(self, equation: Equation) -> None:
        self._potential, self._phases_at = equation.potential, lru_cache(1)(equation.phases)
        self.cap = LimiterBounds()  # for the next step's result

    def follow(self, attempt: Attempt) -> None:
        now = attempt.after
        if not (phases := self._phases_at(now.mean)):
            return
        least = phases.lower - LEAST_REACH * phases.gap, phases.upper + LEAST_REACH * phases.gap
        whole = min(least[0], now.low), max(least[1], now.high)
        low, high = self.cap[:2]
        if self.cap == LimiterBounds():
            low, high = whole
        elif now.defect > attempt.kappa * now.error:
            low, high = (low + whole[0]) / 2, (high + whole[1]) / 2
        else:
            closing = CLOSING * sqrt(now.error * phases.gap)
            low, high = min(low + closing, least[0]), max(high - closing, least[1])
        self.cap = LimiterBounds(
            low, high, *(float(self._potential.curvature(phi)) for phi in (low, high))
        )
