"""Error control for the Runge-Kutta schemes: a PI controller on the largest error measure.

With the error e of this step and e′ of the last, and the order p, the step is multiplied by
(TARGET/e)^(INTEGRAL_GAIN/p)·(e′/e)^(PROPORTIONAL_GAIN/p).
"""

from collections.abc import Sequence

from parch.stepping.control.controller import Adaptive
from parch.stepping.control.error_measures import ErrorMeasure
from parch.stepping.control.limits import StepLimits
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics

TARGET = 0.8  # the fraction of the allowed error to aim at, so that few are rejected
INTEGRAL_GAIN = 0.6
PROPORTIONAL_GAIN = 0.2  # it damps the oscillation of a purely integral controller
LEAST_TREND = 0.1  # errors below this are too noisy for their ratio to mean anything
LEAST_ERROR = 1e-12  # keeps an exact step from dividing by zero
MOST_GROWTH = 5.0  # the estimate says little about much longer steps


class ErrorController(Adaptive):
    remembered = "dt", "last_error", "was_rejected"

    def __init__(self, measures: Sequence[ErrorMeasure], limits: StepLimits) -> None:
        super().__init__(limits)
        self._measures, self._order = measures, limits.order

    def start(self, now: StepDiagnostics) -> None:
        self.dt = self.limits.first_step(now)
        self.last_error, self.was_rejected = TARGET, False

    def accepts(self, attempt: Attempt) -> bool:
        error = self._error(attempt)
        if not error <= 1:
            return False
        error = max(error, LEAST_ERROR)
        trend = max(self.last_error, LEAST_TREND) / max(error, LEAST_TREND)
        factor = (TARGET / error) ** (INTEGRAL_GAIN / self._order)
        factor *= trend ** (PROPORTIONAL_GAIN / self._order)
        factor = min(factor, 1.0 if self.was_rejected else MOST_GROWTH)
        if not attempt.was_cut:
            self.last_error, self.was_rejected = error, False
        self._propose(self.limits.after(attempt, attempt.dt * factor), attempt)
        return True

    def shrink(self, attempt: Attempt) -> bool:
        self.was_rejected = True
        return super().shrink(attempt)

    def _error(self, attempt: Attempt) -> float:
        return max(measure(attempt) for measure in self._measures)
