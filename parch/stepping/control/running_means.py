"""`control = "error"` for drift: a slow controller on running means of its error measures.

Each change of the step disturbs the next step's measures, so a controller that answers every
reading oscillates and rejects. This one holds their means at 1, and rejects only outliers.
"""

from parch.stepping.control.limits import StepLimits
from parch.stepping.control.plain import LEAST_READING, Adaptive
from parch.stepping.errors import ErrorMeasure
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics

LOCAL_OUTLIER = 5.0  # a step with such a local error was two to three times too long
MEMORY = 6  # steps in a running mean: the velocity needs about this many to settle
LARGEST_READING = 3.0  # so that one collapsing droplet does not hold the step down for long
GAIN = 0.3  # higher gains oscillate
CAUTIOUS_GROWTH = 1.2  # faster growth outruns the velocity, unless there is ample room
AMPLE_ROOM = 3.0  # beyond this factor in the step, it grows by the root of what is left
MOST_GROWTH = 5.0
CUT = 0.8  # a step that was cut to less of the planned one is no evidence for a longer plan
# The short steps through a droplet's collapse cover little time, so an error in their speed makes
# the run hardly any later. It counts by the step's share of the usual one.
LEAST_SHARE = 0.02  # or a deep quench, in which the steps never recover, would freeze unseen
USUAL_MEMORY = 40  # usual steps: the time in which the usual step follows shorter ones


class MeansController(Adaptive):
    landing_steps = 8  # a step that is cut by more than an eighth would disturb the measures
    remembered = "dt", "means", "usual_dt"

    def __init__(self, watched: dict[str, ErrorMeasure], limits: StepLimits) -> None:
        super().__init__(limits)
        self._watched = watched

    def start(self, measures: StepDiagnostics) -> None:
        self.dt = self.usual_dt = self.limits.first_step(measures)
        self.means = dict.fromkeys(self._watched, 0.0)

    def accepts(self, attempt: Attempt) -> bool:
        readings = self._readings(attempt)
        if not readings["local"] <= LOCAL_OUTLIER:
            return False
        if self._sets_aside(attempt):
            return True
        usual = max(self.usual_dt, attempt.dt)
        self.usual_dt = usual + (attempt.dt - usual) * attempt.dt / (USUAL_MEMORY * usual)
        for name, reading in readings.items():
            clipped = max(-LARGEST_READING, min(reading, LARGEST_READING))
            self.means[name] += (clipped - self.means[name]) / MEMORY
        factor = self._factor(readings, at_rest=attempt.is_at_rest)
        wanted = self.dt * factor
        if attempt.dt < CUT * self.dt:
            wanted = min(wanted, max(self.dt, attempt.dt * factor))
        self.dt = self.limits.after(attempt, wanted)
        return True

    def _readings(self, attempt: Attempt) -> dict[str, float]:
        share = max(LEAST_SHARE, min(self.dt / self.usual_dt, 1.0))
        return {
            name: measure(attempt) * (share if measure.is_of_speed else 1.0)
            for name, measure in self._watched.items()
        }

    def _factor(self, readings: dict[str, float], *, at_rest: bool) -> float:
        alarms = "local", "work"  # which announce an event before their means know of it
        room = self._room(self.means | {n: max(self.means[n], readings[n]) for n in alarms})
        factor = min(room**GAIN, CAUTIOUS_GROWTH)
        spare = min(room, self._room(readings))
        if not at_rest:  # at rest there is no velocity to outrun
            spare /= AMPLE_ROOM
        return min(max(factor, spare**0.5), MOST_GROWTH) if spare > 1 else factor

    def _room(self, readings: dict[str, float]) -> float:
        """The factor in the step that would bring the largest of these to 1."""
        return min(
            max(abs(readings[name]), LEAST_READING) ** (-1 / measure.power)
            for name, measure in self._watched.items()
        )
