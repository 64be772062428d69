"""`control = "error"` for drift: a slow controller on running means of its error measures.

Each change of the step disturbs the next step's measures, so a controller that answers every
reading oscillates and rejects. This one holds their means at 1, and rejects only outliers.
"""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from math import inf
from typing import Any, NamedTuple

from parch.stepping.control.limits import StepLimits
from parch.stepping.errors import ErrorMeasure
from parch.stepping.measures import Attempt, Measures
from parch.stepping.schemes.drift import SHORT_STEP

MEMORY = 6  # steps in a running mean: the velocity needs about this many to settle
LARGEST_READING = 3.0  # so that one collapsing droplet does not hold the step down for long
GAIN = 0.3  # higher gains oscillate
CAUTIOUS_GROWTH = 1.2  # faster growth outruns the velocity, unless there is ample room
AMPLE_ROOM = 3.0  # beyond this factor in the step, it grows by the root of what is left
MOST_GROWTH = 5.0
CUT = 0.8  # a step that was cut to less of the planned one is no evidence for a longer plan
RETRY_RANGE = 0.2, 0.7  # the least and the largest share of a rejected step to try next
# The short steps through a droplet's collapse cover little time, so an error in their speed makes
# the run hardly any later. It counts by the step's share of the usual one.
LEAST_SHARE = 0.02  # in case the usual step was that of a quiet time, and is no guide
USUAL_MEMORY = 40  # usual steps: the time in which the usual step follows shorter ones
LEAST_READING = 1e-30  # keeps an exact step from dividing by zero


class Watched(NamedTuple):
    measure: ErrorMeasure
    power: int  # of τ, as which it grows
    outlier: float = inf  # a larger reading rejects the step
    is_of_speed: bool = False


@dataclass
class Memory:
    dt: float
    means: list[float]
    usual_dt: float
    e_folds: float = 0.0  # of the hidden growth so far


class DriftController:
    landing_steps = 8  # a step that is cut by more than an eighth would disturb the measures

    def __init__(self, watched: Sequence[Watched], limits: StepLimits) -> None:
        self._watched, self._limits = watched, limits

    @property
    def dt(self) -> float:
        return self._memory.dt

    def start(self, measures: Measures) -> None:
        dt = self._limits.first_step(measures)
        self._memory = Memory(dt, [0.0] * len(self._watched), usual_dt=dt)

    def accepts(self, attempt: Attempt) -> bool:
        memory, readings = self._memory, self._readings(attempt)
        if not all(abs(r) <= w.outlier for r, w in zip(readings, self._watched, strict=True)):
            return False
        memory.e_folds = self._limits.e_folds_after(attempt, memory.e_folds)
        if attempt.dt < SHORT_STEP * memory.dt:  # it says nothing of the steps that are planned
            return True
        usual = max(memory.usual_dt, attempt.dt)
        memory.usual_dt = usual + (attempt.dt - usual) * attempt.dt / (USUAL_MEMORY * usual)
        for n, reading in enumerate(readings):
            clipped = max(-LARGEST_READING, min(reading, LARGEST_READING))
            memory.means[n] += (clipped - memory.means[n]) / MEMORY
        factor = self._factor(memory.means, readings, at_rest=attempt.is_at_rest)
        wanted = memory.dt * factor
        if attempt.dt < CUT * memory.dt:
            wanted = min(wanted, max(memory.dt, attempt.dt * factor))
        memory.dt = self._limits.bounded(wanted, attempt.after, memory.e_folds)
        return True

    def shrink(self, attempt: Attempt) -> bool:
        room = self._room(self._readings(attempt)) if attempt.after.is_finite else 0.0
        least, largest = RETRY_RANGE
        self._memory.dt = max(self._limits.dt_min, attempt.dt * max(least, min(room, largest)))
        return self.dt < attempt.dt

    def state(self) -> dict[str, Any]:
        return asdict(self._memory)

    def restore(self, state: dict[str, Any]) -> None:
        self._memory = Memory(**state)

    def _readings(self, attempt: Attempt) -> list[float]:
        share = max(LEAST_SHARE, min(self.dt / self._memory.usual_dt, 1.0))
        return [w.measure(attempt) * (share if w.is_of_speed else 1.0) for w in self._watched]

    def _factor(self, means: list[float], readings: list[float], *, at_rest: bool) -> float:
        # A reading that can reject a step can also announce an event, before the mean knows.
        judged = zip(means, readings, self._watched, strict=True)
        room = self._room(max(m, r) if watched.outlier < inf else m for m, r, watched in judged)
        factor = min(room**GAIN, CAUTIOUS_GROWTH)
        spare = min(room, self._room(readings))
        if not at_rest:  # at rest there is no velocity to outrun
            spare /= AMPLE_ROOM
        return min(max(factor, spare**0.5), MOST_GROWTH) if spare > 1 else factor

    def _room(self, readings: Iterable[float]) -> float:
        """The factor in the step that would bring the largest of these to 1."""
        pairs = zip(readings, self._watched, strict=True)
        return min(max(abs(r), LEAST_READING) ** (-1 / watched.power) for r, watched in pairs)
