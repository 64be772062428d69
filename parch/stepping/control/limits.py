"""Bounds on the step that follow from the equation, where no norm can see the error."""

from dataclasses import dataclass
from functools import lru_cache
from math import inf, log

from parch.expressions.instants import just_before
from parch.physics.equation import Equation
from parch.physics.phases import Phases
from parch.physics.stability import growth_rate, stiffest_rate
from parch.physics.terms.source import Source
from parch.spectral.grid import Grid
from parch.stepping.control.discontinuities import DiscontinuityDetector
from parch.stepping.control.error_measures import DEFAULT_TOLERANCE
from parch.stepping.control.pulses import PulseDetector
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics

GROWTH_PER_STEP = 0.1  # τσ at the default tolerance: small modes then grow at the right rate
APPROACH = 0.8  # shortens a step until the rate at its end allows it too
VISIBLE_VARIANCE = 1 / 4  # of the separated mixture's: from here on the pattern is decided


@dataclass(frozen=True)
class Timing:
    """The section [time] of a case."""

    start: float
    end: float
    control: str
    tolerance: float = DEFAULT_TOLERANCE
    eta: float = 0.0
    dt: float = 0.0
    dt_min: float = 0.0
    dt_max: float = inf
    wall_limit: str | None = None

    @property
    def controls_error(self) -> bool:
        return self.control == "error"


@dataclass
class StepLimits:
    """Keeps τσ small while unstable waves are hidden, and steps short of changes in time.

    Waves are *hidden* while they are too small to show in any norm, but may decide the pattern.
    σ is the rate of the fastest wave on the uniform field.
    """

    equation: Equation
    grid: Grid
    timing: Timing
    order: int
    round_off: float  # of the working precision
    tolerance: float
    e_folds: float = 0.0  # of the hidden growth so far
    first_mean: float = 0.0  # it decides which phases the mixture is taken to separate into

    def __post_init__(self) -> None:
        self.discontinuities = DiscontinuityDetector(self.equation, self.timing.tolerance)
        timing, sources = self.timing, (t for t in self.equation.further if isinstance(t, Source))
        formulas = [g for source in sources for g in source.formulas.values() if g.uses("t")]
        self._pulses = None
        if formulas and timing.controls_error and timing.dt_max == inf:
            self._pulses = PulseDetector(formulas, timing.start, timing.end, timing.tolerance)
        tightness = self.tolerance / DEFAULT_TOLERANCE
        self._growth_per_step = GROWTH_PER_STEP * tightness ** (1 / self.order)
        self._phases = lru_cache(maxsize=1)(Equation.phases)

    def first_step(self, now: StepDiagnostics) -> float:
        """Refined methods do not damp stiff modes, so the first step resolves the stiffest."""
        self.first_mean, self.e_folds, equation = now.mean, 0.0, self.equation.at(now.time)
        curvatures = [*equation.energy.curvature_bounds(now.low, now.high, now.curvatures)]
        mobility = max(now.mobilities or [equation.mobility.largest(now.low, now.high)])
        stiffest = stiffest_rate(equation, self.grid, now.means, mobility, curvatures)
        dt = self.tolerance ** (1 / self.order) / stiffest if stiffest else now.time
        return self._bounded(dt, now)

    def after(self, attempt: Attempt, wanted: float) -> float:
        """The step to follow an accepted one: `wanted`, or less if a limit asks for that."""
        self.note(attempt)
        return self._bounded(wanted, attempt.after)

    def note(self, attempt: Attempt) -> None:
        """Count the e-foldings of an accepted step. They start anew if the mixture is stable."""
        before = attempt.before
        if self.equation.programs and not self._growth_rate(before, before.time):
            self.e_folds = 0.0
        else:
            self.e_folds += attempt.dt * self._hidden_growth_rate(before, before.time)

    def phases(self, now: StepDiagnostics) -> Phases | None:
        """Those into which this run's mixture separates."""
        return self._phases(self.equation.at(now.time), self.first_mean)

    def _bounded(self, dt: float, now: StepDiagnostics) -> float:
        dt, time = min(dt, self.timing.dt_max), now.time
        if (rate := self._hidden_growth_rate(now, time)) > 0:
            dt = min(dt, self._growth_per_step / rate)
        if self.equation.programs:
            dt = self.discontinuities.longest_step(time, dt)
            while dt * self._rate_ahead(now, dt) > self._growth_per_step:
                dt *= APPROACH
        if self._pulses:
            smooth = min(dt, self.discontinuities.next_jump(time, dt) - time)
            dt = longest if (longest := self._pulses.longest_step(time, smooth)) < smooth else dt
        return max(self.timing.dt_min, dt)

    def _rate_ahead(self, now: StepDiagnostics, dt: float) -> float:
        """σ at the end of this step, which may carry a stable mixture into the spinodal."""
        end = min(now.time + dt, self.discontinuities.next_jump(now.time, dt))
        return self._hidden_growth_rate(now, just_before(end))

    def _growth_rate(self, now: StepDiagnostics, time: float) -> float:
        return growth_rate(self.equation.at(time), now.means, self.grid.least_k2)

    def _hidden_growth_rate(self, now: StepDiagnostics, time: float) -> float:
        """σ while the waves are hidden, and otherwise 0.

        That ends when the field is halfway to separation, or when the `e_folds` so far would
        have let round-off itself grow that far.
        """
        if now.deviation == 0 or self.e_folds > -log(self.round_off):
            return 0.0
        equation = self.equation.at(time)
        if equation.programs and not self._growth_rate(now, time):
            return 0.0  # which saves the search for the phases
        if not equation.theory:
            separated = equation.energy.scale**2 / 8
        elif phases := self._phases(equation, self.first_mean):
            separated = phases.separated_variance(now.mean)
        else:
            separated = 0.0
        return (
            0.0 if now.deviation**2 > VISIBLE_VARIANCE * separated else self._growth_rate(now, time)
        )
