"""How many steps a run has yet to take."""

from bisect import bisect
from math import inf

from parch.case.case import Case
from parch.stepping.integrator import Step
from parch.stepping.schemes.catalogue import SCHEMES

RECENT = 0.5  # the steps from this share of the present time on tell the present step
LEAST_STEPS = 10
TRAIL_SPACING = 1.02  # in time, so that a trail stays short


class Forecast:
    def __init__(self, case: Case, first: Step) -> None:
        self._end, self._dt_max = case.time.end, case.time.dt_max
        # The step's growth so far is no guide, as it is far quicker while the phases form.
        growth = SCHEMES[case.method.scheme].step_growth
        self._growth = growth if case.time.controls_error else 0.0
        self._trail = [(first.time, first.step)]

    def note(self, step: Step) -> None:
        if step.time > TRAIL_SPACING * self._trail[-1][0]:
            self._trail.append((step.time, step.step))

    def steps_left(self, step: Step) -> float | None:
        time, number = self._trail[max(0, bisect(self._trail, (RECENT * step.time, 0)) - 1)]
        if step.step - number < LEAST_STEPS:
            time, number = self._trail[0]
        if step.step - number < LEAST_STEPS:
            return None
        # With τ ∝ t^g, the steps are evenly spaced in t^(1 − g).
        then, now, end = (t ** (1 - self._growth) for t in (time, step.time, self._end))
        growing = (step.step - number) * (end - now) / (now - then) if now > then else inf
        return max(growing, (self._end - step.time) / self._dt_max)
