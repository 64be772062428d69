"""Bounds on the step that follow from the equation, where no norm can see the error."""

from dataclasses import dataclass
from math import inf, log

import numpy as np

from parch.expressions.instants import just_before
from parch.physics.equation import Equation
from parch.physics.potentials.potential import Potential
from parch.spectral.grid import Grid
from parch.stepping.control.discontinuities import DiscontinuityDetector
from parch.stepping.errors import DEFAULT_TOLERANCE, LocalError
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
    equation: Equation
    grid: Grid
    timing: Timing
    order: int
    round_off: float  # of the working precision
    tolerance: float
    e_folds: float = 0.0  # of the hidden growth so far

    def __post_init__(self) -> None:
        self.discontinuities = DiscontinuityDetector(self.equation, self.timing.tolerance)
        tightness = self.tolerance / DEFAULT_TOLERANCE
        self._growth_per_step = GROWTH_PER_STEP * tightness ** (1 / self.order)

    @property
    def local_error(self) -> LocalError:
        span = float(np.ptp(self.equation.potential.samples))
        return LocalError(self.tolerance, self.round_off, span)

    def first_step(self, measures: StepDiagnostics) -> float:
        """Refined methods do not damp stiff modes, so the first step resolves the stiffest."""
        self._mean, self.e_folds = measures.mean, 0.0
        self._phases_of: Potential | None = None
        stiffest = self.equation.at(measures.time).stiffest_rate(measures, self.grid)
        dt = self.tolerance ** (1 / self.order) / stiffest if stiffest else measures.time
        return self._bounded(dt, measures)

    def after(self, attempt: Attempt, wanted: float) -> float:
        """The step to follow one that is accepted."""
        self.note(attempt)
        return self._bounded(wanted, attempt.after)

    def note(self, attempt: Attempt) -> None:
        """The e-foldings count anew after a time in which the mixture was stable."""
        before = attempt.before
        if self.equation.routines and not self._growth_rate(before, before.time):
            self.e_folds = 0.0
        else:
            self.e_folds += attempt.dt * self._hidden_growth_rate(before, before.time)

    def _bounded(self, dt: float, measures: StepDiagnostics) -> float:
        dt, time = min(dt, self.timing.dt_max), measures.time
        if (rate := self._hidden_growth_rate(measures, time)) > 0:
            dt = min(dt, self._growth_per_step / rate)
        if self.equation.routines:
            dt = self.discontinuities.longest_step(time, dt)
            while dt * self._rate_ahead(measures, dt) > self._growth_per_step:
                dt *= APPROACH
        return max(self.timing.dt_min, dt)

    def _rate_ahead(self, measures: StepDiagnostics, dt: float) -> float:
        """At the end of this step, which may carry a stable mixture into the spinodal."""
        end = min(measures.time + dt, self.discontinuities.next_jump(measures.time, dt))
        return self._hidden_growth_rate(measures, just_before(end))

    def _growth_rate(self, measures: StepDiagnostics, time: float) -> float:
        return self.equation.at(time).growth_rate(measures.composition, self.grid.least_k2)

    def _hidden_growth_rate(self, measures: StepDiagnostics, time: float) -> float:
        """σ while modes too small to show in any norm may still decide the pattern, else 0.

        That ends when the field is halfway to separation, or when the `e_folds` so far would
        have let round-off itself grow that far.
        """
        if measures.deviation == 0 or self.e_folds > -log(self.round_off):
            return 0.0
        equation = self.equation.at(time)
        if equation.routines and not self._growth_rate(measures, time):
            return 0.0  # which saves the search for the phases
        if self._phases_of is not equation.potential:
            self._separated, self._phases_of = equation.separation(self._mean), equation.potential
        visible = VISIBLE_VARIANCE * self._separated(measures.mean)
        return 0.0 if measures.deviation**2 > visible else self._growth_rate(measures, time)
