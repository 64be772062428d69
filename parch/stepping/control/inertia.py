"""Error control for leapfrog, whose error is an inertia.

Write H = κ − ε²Δ, and δ for a step's change. The scheme's interfaces carry the kinetic energy
m⟨δ, Hδ⟩/2, and friction spends ‖δ‖²₋₁/(Mτ) in a step. Their ratio is the number of steps in which
an interface would coast to rest. Two measures compare that time with the dynamics' own:

- the *inertia* is that number of steps, times the step's change relative to the deviation of φ;
- the *lag* is the fraction of the dissipation that steadily goes into kinetic energy.

Fast events hardly show in either, and neither needs the energy. Uneven steps cost far more than
they save, so the step follows the running means of both.

Both are ruled by what is large, which suits plain coarsening. In any other equation something faint
may decide the outcome, so there the step also follows the running mean of `RateError`. It does so
in plain coarsening too, while a pattern has settled, but has more interface than it needs.
"""

from dataclasses import replace
from functools import lru_cache
from math import exp, inf, sqrt
from typing import cast

import numpy as np

from parch.physics.equation import Equation
from parch.physics.phases import least_area
from parch.physics.potentials.potential import Potential
from parch.spectral.grid import Grid
from parch.stepping.control.controller import LEAST_READING, SHORT_STEP, Adaptive
from parch.stepping.control.error_measures import (
    DEFAULT_TOLERANCE,
    LEAST_SCALE,
    ErrorMeasure,
    RateError,
    inertia_errors,
    local_error,
)
from parch.stepping.control.limits import StepLimits
from parch.stepping.step_diagnostics import Attempt, Inertia, StepDiagnostics

LOCAL_ALLOWANCE = 20.0  # in tolerances. The kick is of second order, and the step's error of third
LOCAL_OUTLIER = 5.0  # a step is rejected if it exceeds what is allowed by this factor
# The inertia that is allowed at the default tolerance.
# Each makes coarsening about half a per cent late. Droplets, necks and layers end in a runaway,
# which magnifies a delay, where the bumps of a domain's outline fade and make up for it.
INERTIA_OF_DOMAINS, INERTIA_OF_DROPLETS = {2: 0.0095, 3: 0.004}, 0.0023
DROPLET_ASYMMETRY = 0.2  # of the mean, over half the phases' distance: beyond it domains break up
ALLOWED_LAG = 0.003  # at the default tolerance
ALLOWED_RATE_ERROR = 0.004  # likewise. A front into an unstable state is slow by twice as much
# Under a variable mobility the measure is ruled by the fast phase, while the slow one decides when
# layers merge. This fraction of the error is then allowed.
UNDER_VARIABLE_MOBILITY = 0.25
# A settled pattern gives way far more slowly than it has settled, so the settling may be rough.
SETTLING_RATE_ERROR = 0.25
SPARE_INTERFACE = 1.05  # over the least area. A rod that is just long enough to pinch off has 1.12
LARGEST_LAG_READING = 3.0  # so that one collapse does not hold the step down for long
# The running means span at most so many steps, and this fraction of the run.
MEMORY, MEMORY_OF_THE_RUN = 20, 0.3
GROWTH, GROWTH_AT_REST = 2.0, 5.0  # the most by which one step may exceed the last


def coarsens_plainly(equation: Equation, grid: Grid) -> bool:
    """Whether curvature alone drives one conserved field. Layers in 1D have no curvature."""
    theory = equation.theory
    return bool(theory and theory.coarsens_freely) and sum(size > 2 for size in grid.shape) > 1


class InertiaController(Adaptive):
    landing_steps = 8
    remembered = "dt", "allowed", "lag", "span", "inertia", "heeds_faint_motion"
    heeds_faint_motion = True  # off in runs begun in format 3 or earlier, and in some of converge's

    def __init__(self, limits: StepLimits) -> None:
        super().__init__(limits)
        self._tightness = limits.tolerance / DEFAULT_TOLERANCE
        local = local_error(limits.equation, limits.tolerance, limits.round_off)
        # The allowance does not apply to the floor under the deviation.
        self._plain = replace(local, least_scale=local.least_scale / LOCAL_ALLOWANCE)
        local = replace(self._plain, tolerance=LOCAL_ALLOWANCE * limits.tolerance)
        self._errors: list[ErrorMeasure] = [
            local,
            *inertia_errors(limits.equation, limits.tolerance),
        ]
        self._last_domain = lru_cache(maxsize=1)(self._density_of_a_last_domain)
        self.is_plain = coarsens_plainly(limits.equation, limits.grid)
        allowed = self._tightness * (SETTLING_RATE_ERROR if self.is_plain else ALLOWED_RATE_ERROR)
        if not (self.is_plain or limits.equation.mobility.is_uniform):
            allowed *= UNDER_VARIABLE_MOBILITY
        self._rate_error = RateError(allowed, limits.round_off, limits.equation.energy.scale)
        # A pattern may count as settled if a step changes it by less than this. In coarsening that
        # change grows as √tolerance, so a bound that grew faster would overtake it.
        self._settled_change = DEFAULT_TOLERANCE * min(self._tightness, sqrt(self._tightness))

    def start(self, now: StepDiagnostics) -> None:
        self.dt = self.limits.first_step(now)
        self.allowed = self.dt  # the running mean of the step that the inertia allows
        self.lag = self.span = 0.0  # that of the lag over τ², and the time that the means cover
        self.inertia = self._tightness * INERTIA_OF_DROPLETS  # what is allowed
        dimensions = sum(size > 2 for size in self.limits.grid.shape)
        phases = self.limits.equation.at(now.time).phases(now.mean)
        if phases and dimensions in INERTIA_OF_DOMAINS:
            asymmetry = 2 * (now.mean - phases.midpoint) / phases.gap / DROPLET_ASYMMETRY
            ratio = INERTIA_OF_DOMAINS[dimensions] / INERTIA_OF_DROPLETS
            self.inertia *= ratio ** exp(-asymmetry * asymmetry)

    def accepts(self, attempt: Attempt) -> bool:
        error = max([measure(attempt) for measure in self._errors])
        if not error <= LOCAL_OUTLIER:
            return False
        if attempt.dt < SHORT_STEP * self.dt:  # it says nothing of the steps that are planned
            self.limits.note(attempt)
            return True
        wanted = attempt.dt / sqrt(error + LEAST_READING)
        if self.is_at_rest(attempt):
            self.lag = self.span = 0.0
            self.dt = self.limits.after(attempt, min(wanted, GROWTH_AT_REST * self.dt))
            return True
        if attempt.after.inertia or not self.is_plain:
            self._note_inertia(attempt, attempt.after.inertia or Inertia(0.0, 0.0, 0.0))
        if self.span:
            wanted = min(wanted, self.allowed, self.lag**-0.5 if self.lag > 0 else inf)
        ratio = wanted / self.dt
        self.dt = self.limits.after(attempt, self.dt * min(ratio, sqrt(ratio), GROWTH))
        return True

    def is_at_rest(self, attempt: Attempt) -> bool:
        """The change must be small too, since the energy would overlook a small wave that grows."""
        return (
            attempt.is_at_rest
            and self._change(attempt) < self.limits.tolerance
            and not (self._may_hide_growth(attempt.after) and self._rate_error(attempt))
        )

    def _may_hide_growth(self, now: StepDiagnostics) -> bool:
        """Whether a field that hardly changes could be unstable. A last domain cannot."""
        if not (self.is_plain and self.heeds_faint_motion):
            return self.heeds_faint_motion
        grid, equation = self.limits.grid, self.limits.equation.at(now.time)
        if now.deviation <= LEAST_SCALE * equation.energy.scale:
            return False
        density = (now.excess_energy - now.extra_energy) / grid.volume
        return density > self._last_domain(equation, self.limits.first_mean, now.mean)

    def _density_of_a_last_domain(
        self, equation: Equation, first_mean: float, mean: float
    ) -> float:
        """The most excess energy per volume that a pattern with no interface to spare can have."""
        if not ((phases := equation.phases(first_mean)) and phases.lower < mean < phases.upper):
            return inf
        area = least_area(self.limits.grid, (mean - phases.lower) / phases.gap)
        ends = np.array([phases.lower, phases.upper])
        in_bulk = np.interp(mean, ends, cast(Potential, equation.energy).excess(ends))
        return float(in_bulk) + phases.tension * SPARE_INTERFACE * area

    def _change(self, attempt: Attempt, left_out: float = 0.0) -> float:
        """The root mean square of the step's change, without `left_out`, over the deviation."""
        scale = self._plain.allowed(attempt) / self._plain.tolerance
        return sqrt(max(attempt.after.change**2 / self.limits.grid.volume - left_out**2, 0)) / scale

    def _note_inertia(self, attempt: Attempt, inertia: Inertia) -> None:
        """Update the running means of the step that the inertia allows, and of the lag."""
        # A field that keeps up with a changing F dissipates next to nothing. Its kinetic energies
        # count against the energy that it trades with F instead.
        dt, traded = attempt.dt, attempt.work_spread
        fraction = attempt.dissipated / traded if traded > attempt.dissipated else 1.0
        coasting, gain, kick = (
            fraction * inertia.kinetic,
            fraction * inertia.gain,
            fraction * inertia.kick,
        )
        weight = dt / (dt + self.span)
        self.span = min(self.span + MEMORY_OF_THE_RUN * dt, MEMORY * self.allowed)
        change = self._change(attempt, left_out=attempt.rise)
        allowed = dt * sqrt(self.inertia / (coasting * change + LEAST_READING))
        is_faint = change < self._settled_change or not self.is_plain
        if is_faint and self._may_hide_growth(attempt.after):
            allowed = min(allowed, dt / sqrt(self._rate_error(attempt) + LEAST_READING))
        self.allowed *= (allowed / self.allowed) ** weight
        # In slow ripening the kick lies along the step. Among events the gain is mere noise.
        steadiness = min(1.0, gain * gain / (4 * coasting * kick + LEAST_READING))
        lag = steadiness * gain / (ALLOWED_LAG * self._tightness * dt**2)
        bound = LARGEST_LAG_READING / self.dt**2
        # The mean is bounded too, or a decay at short steps would outweigh all that follows.
        lag, mean = max(-bound, min(lag, bound)), max(-bound, min(self.lag, bound))
        self.lag = mean + weight * (lag - mean)
