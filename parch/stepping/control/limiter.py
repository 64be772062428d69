"""A limiter on F″, which keeps one collapsing droplet from raising κ for the whole box.

Such a droplet overshoots its well for a step or two. So beyond two bounds, a little outside the
phases, F′ is continued as a line. The energy is still the true one. The limiter may move the field
by no more than the step's own error, so it gives way as the tolerance falls or the field settles.
"""

from functools import lru_cache
from math import isinf, sqrt
from typing import cast

from parch.physics.equation import Equation
from parch.physics.potentials.potential import Potential
from parch.stepping.physical_sweep import LimiterBounds
from parch.stepping.step_diagnostics import Attempt

LEAST_REACH = 0.02  # of a bound beyond its phase, over the distance of the phases
# A bound moves back in by this times √(error·distance) in a step. If it jumped back, the limiter
# would act at every other step, and a tighter tolerance would not converge.
CLOSING = 0.25


class CurvatureLimiter:
    def __init__(self, equation: Equation) -> None:
        self._energy, self._phases_at = equation.energy, lru_cache(1)(equation.phases)

    @staticmethod
    def suits(equation: Equation) -> bool:
        """It needs two fixed phases. If F has an end, a softened F′ would let φ cross that.

        The energy of a wall holds φ beyond the phases for good, in a layer that no norm would see.
        """
        energy = equation.energy
        is_fixed = isinstance(energy, Potential) and not energy.program
        return is_fixed and all(map(isinf, energy.domain)) and not equation.walls

    def after(self, attempt: Attempt, bounds: LimiterBounds) -> LimiterBounds:
        """The bounds for the next step, if this accepted one had `bounds`."""
        now, (low, high) = attempt.after, bounds[:2]
        if not (phases := self._phases_at(now.mean)):
            return bounds
        least = phases.lower - LEAST_REACH * phases.gap, phases.upper + LEAST_REACH * phases.gap
        whole = min(least[0], now.low), max(least[1], now.high)
        if isinf(low):
            low, high = whole
        elif now.defect > attempt.kappa * now.error:
            low, high = (low + whole[0]) / 2, (high + whole[1]) / 2
        else:
            closing = CLOSING * sqrt(now.error * phases.gap)
            low, high = min(low + closing, least[0]), max(high - closing, least[1])
        curvature = cast(Potential, self._energy).curvature
        return LimiterBounds(low, high, float(curvature(low)), float(curvature(high)))
