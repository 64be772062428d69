"""`control = "error"` for the paper's methods: a PI controller on the largest error measure."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from math import inf
from typing import Any

from parch.stepping.control.limits import StepLimits
from parch.stepping.control.plain import next_step
from parch.stepping.errors import ErrorMeasure
from parch.stepping.measures import Attempt, Measures

TARGET = 0.8  # the share of the allowed error that a step aims at, so that few are rejected
INTEGRAL_GAIN = 0.6  # over the order
PROPORTIONAL_GAIN = 0.2  # it damps the oscillation of a purely integral controller
LEAST_TREND = 0.1  # errors below this are too noisy for their ratio to mean anything
LEAST_ERROR = 1e-12  # keeps an exact step from dividing by zero
MOST_GROWTH = 5.0  # the estimate says little about much longer steps
MOST_SHRINKING = 0.2  # nor does a wild one about much shorter steps
RETRY_MARGIN = 0.9  # a second rejection would cost more than a slightly short step
BLIND_SHRINKING = 0.5  # for a step that failed although its error passed


@dataclass
class Memory:
    dt: float
    last_error: float = TARGET
    e_folds: float = 0.0  # of the hidden growth so far
    was_rejected: bool = False


class ErrorController:
    landing_steps = 1

    def __init__(self, measures: Sequence[ErrorMeasure], limits: StepLimits) -> None:
        self._measures, self._limits, self._order = measures, limits, limits.order

    @property
    def dt(self) -> float:
        return self._memory.dt

    def start(self, measures: Measures) -> None:
        self._memory = Memory(self._limits.first_step(measures))

    def accepts(self, attempt: Attempt) -> bool:
        memory, error = self._memory, self._error(attempt)
        if not error <= 1:
            return False
        error = max(error, LEAST_ERROR)
        trend = max(memory.last_error, LEAST_TREND) / max(error, LEAST_TREND)
        factor = (TARGET / error) ** (INTEGRAL_GAIN / self._order)
        factor *= trend ** (PROPORTIONAL_GAIN / self._order)
        factor = min(factor, 1.0 if memory.was_rejected else MOST_GROWTH)
        memory.e_folds = self._limits.e_folds_after(attempt, memory.e_folds)
        if not attempt.was_cut:
            memory.last_error, memory.was_rejected = error, False
        wanted = self._limits.bounded(attempt.dt * factor, attempt.after, memory.e_folds)
        memory.dt = next_step(memory.dt, wanted, attempt)
        return True

    def shrink(self, attempt: Attempt) -> bool:
        error = self._error(attempt) if attempt.after.is_finite else inf
        factor = BLIND_SHRINKING
        if error > 1:
            factor = max(MOST_SHRINKING, RETRY_MARGIN * (TARGET / error) ** (1 / self._order))
        self._memory.dt = max(self._limits.dt_min, factor * attempt.dt)
        self._memory.was_rejected = True
        return self.dt < attempt.dt

    def state(self) -> dict[str, Any]:
        return asdict(self._memory)

    def restore(self, state: dict[str, Any]) -> None:
        self._memory = Memory(**state)

    def _error(self, attempt: Attempt) -> float:
        return max(measure(attempt) for measure in self._measures)
