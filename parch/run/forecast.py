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
    """Times count from the run's start, as a run that goes on from a file finds its pace anew."""

    def __init__(self, case: Case, first: Step) -> None:
        self._start, self._end, self._dt_max = case.time.start, case.time.end, case.time.dt_max
        # The step's growth so far is no guide, as it is far quicker while the phases form.
        growth = SCHEMES[case.method.scheme].step_growth
        self._growth = growth if case.time.controls_error else 0.0
        self._trail = [(first.time - self._start, first.step)]

    def note(self, step: Step) -> None:
        if step.time - self._start > TRAIL_SPACING * self._trail[-1][0]:
            self._trail.append((step.time - self._start, step.step))

    def steps_left(self, step: Step) -> float | None:
        """None while a few steps double the time: they are still growing, and tell nothing."""
        recent = RECENT * (step.time - self._start)
        time, number = self._trail[max(0, bisect(self._trail, (recent, 0)) - 1)]
        if step.step - number < LEAST_STEPS:
            return None
        # With τ ∝ t^g, the steps are evenly spaced in t^(1 − g).
        times = self._start + time, step.time, self._end
        then, now, end = (t ** (1 - self._growth) for t in times)
        growing = (step.step - number) * (end - now) / (now - then) if now > then else inf
        return max(growing, (self._end - step.time) / self._dt_max)
