"""Progress on rank 0: a bar on a terminal, and plain lines at growing intervals in a log."""

import os
import sys
from bisect import bisect
from contextlib import ExitStack, suppress
from datetime import timedelta
from math import inf
from pathlib import Path
from time import monotonic
from typing import Any

from parch.case.case import Case
from parch.stepping.integrator import Step
from parch.stepping.schemes.catalogue import SCHEMES

LONGEST_SILENCE_SECONDS = 600.0
RECENT = 0.5  # the present step is judged from those since this fraction of the elapsed time
LEAST_STEPS = 10
TRAIL_SPACING = 1.02  # the ratio of the times at which the step count is noted


class Forecast:
    """Estimates how many steps are left, from the recent ones and the way in which steps grow.

    Times count from the run's start, since a run that starts from a file begins with short steps.
    """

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
        """The estimate, or None while the steps still grow so fast that a few double the time."""
        recent = RECENT * (step.time - self._start)
        time, number = self._trail[max(0, bisect(self._trail, (recent, 0)) - 1)]
        if step.step - number < LEAST_STEPS:
            return None
        # With τ ∝ t^g, the steps are evenly spaced in t^(1 − g).
        times = self._start + time, step.time, self._end
        then, now, end = (t ** (1 - self._growth) for t in times)
        growing = (step.step - number) * (end - now) / (now - then) if now > then else inf
        return max(growing, (self._end - step.time) / self._dt_max)


def terminal_width() -> int | None:
    """The width of the terminal, or None if the output goes to a log.

    Open MPI gives its ranks a terminal in any case, so under it the output of mpirun is examined.
    """
    with suppress(OSError, ValueError), ExitStack() as stack:
        descriptor = sys.stdout.fileno()
        if "OMPI_COMM_WORLD_SIZE" in os.environ:
            target = Path(f"/proc/{os.getppid()}/fd/1").readlink()
            if not str(target).startswith(("/dev/pts", "/dev/tty")):
                return None
            descriptor = os.open(target, os.O_WRONLY | os.O_NOCTTY)
            stack.callback(os.close, descriptor)
        return os.get_terminal_size(descriptor).columns or 80
    return None


class Progress:
    def __init__(self, case: Case, first: Step, *, shown: bool) -> None:
        self._forecast, self._shown = Forecast(case, first), shown
        self._started, self._first_step = monotonic(), first.step
        self._next_update, self._warm_up = 0.5, 0.0
        self._bar: Any = None
        if shown and (width := terminal_width()):
            from tqdm import tqdm

            layout = "{percentage:3.0f}% |{bar:12}| {desc}"
            self._bar = tqdm(
                total=case.time.end, bar_format=layout, file=sys.stdout, ncols=width - 1, nrows=9
            )

    def say(self, message: str) -> None:
        if self._bar is not None:
            self._bar.write(message, file=sys.stdout)
        elif self._shown:
            with suppress(OSError):  # a full or closed log must not cost the run
                print(message, flush=True)

    def update(self, step: Step) -> None:
        if not self._shown:
            return
        self._forecast.note(step)
        elapsed = monotonic() - self._started
        if step.step == self._first_step + 1:  # the first step includes compiling and output
            self._warm_up = elapsed
        if elapsed < self._next_update:
            return
        steps = self._forecast.steps_left(step)
        pace = (elapsed - self._warm_up) / max(1, step.step - self._first_step - 1)
        left = "?" if steps is None else _clock(steps * pace)
        state = f"t = {step.time:.5g}  step {step.step}  E = {step.energy:.6g}"
        if self._bar is not None:
            self._bar.n = step.time
            self._bar.set_description_str(f"{left} left  {state}")
            self._next_update = elapsed + 0.25
        else:
            self.say(f"{state}  dt = {step.dt:.3g}  {_clock(elapsed)} gone, {left} left")
            self._next_update = elapsed + min(max(5.0, elapsed / 4), LONGEST_SILENCE_SECONDS)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.leave = False
            self._bar.close()
            self._bar = None


def _clock(seconds: float) -> str:
    return str(timedelta(seconds=round(min(seconds, 1e12))))
