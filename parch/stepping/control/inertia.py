"""`control = "error"` for leapfrog, whose error is an inertia.

Write H = κ − ε²Δ, and δ for a step's change. The scheme's interfaces carry the kinetic energy
m⟨δ, Hδ⟩/2, and friction spends ‖δ‖²₋₁/(Mτ) in a step. Their ratio is the number of steps in which
an interface would coast to rest. The two measures here compare that time with the dynamics' own.
Fast events hardly show in either, and neither needs the energy.

Uneven steps cost far more than they save, so the step follows the measures' running means.
"""

from dataclasses import replace
from math import exp, inf, sqrt

from parch.stepping.control.limits import StepLimits
from parch.stepping.control.plain import LEAST_READING, Adaptive
from parch.stepping.errors import DEFAULT_TOLERANCE, Errors
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics

LOCAL_ALLOWANCE = 20.0  # in tolerances. The kick is of second order, and the step's error of third
LOCAL_OUTLIER = 5.0
# The coasting time over that in which the field changes by its deviation, at the default tolerance.
# Each makes coarsening about half a per cent late. Droplets, necks and layers end in a runaway,
# which magnifies a delay, where the bumps of a domain's outline fade and make up for it.
INERTIA_OF_DOMAINS, INERTIA_OF_DROPLETS = {2: 0.0095, 3: 0.004}, 0.0023
DROPLET_ASYMMETRY = 0.2  # of the mean, over half the phases' distance: beyond it domains break up
ALLOWED_LAG = 0.003  # the share of the dissipation that may steadily go into kinetic energy
LARGEST_LAG_READING = 3.0  # so that one collapse does not hold the step down for long
MEMORY, MEMORY_OF_THE_RUN = 20, 0.3  # the means span at most so many steps, and this share of it
GROWTH, GROWTH_AT_REST = 2.0, 5.0


class InertiaController(Adaptive):
    landing_steps = 8
    remembered = "dt", "allowed", "lag", "span", "inertia"

    def __init__(self, errors: Errors, limits: StepLimits) -> None:
        super().__init__(limits)
        self._tightness = limits.tolerance / DEFAULT_TOLERANCE
        # A field with no deviation to go by gets no allowance.
        self._plain = replace(errors.local, least_scale=errors.local.least_scale / LOCAL_ALLOWANCE)
        local = replace(self._plain, tolerance=LOCAL_ALLOWANCE * limits.tolerance)
        self._errors = [local, *filter(None, [errors.displacement])]

    def start(self, measures: StepDiagnostics) -> None:
        self.dt = self.allowed = self.limits.first_step(measures)  # by the inertia, in the mean
        self.lag = self.span = 0.0  # the mean lag over τ², and the time that the means cover
        self.inertia = self._tightness * INERTIA_OF_DROPLETS
        dimensions = sum(size > 2 for size in self.limits.grid.shape)
        phases = self.limits.equation.at(measures.time).phases(measures.mean)
        if phases and dimensions in INERTIA_OF_DOMAINS:
            asymmetry = 2 * (measures.mean - phases.midpoint) / phases.gap / DROPLET_ASYMMETRY
            room = INERTIA_OF_DOMAINS[dimensions] / INERTIA_OF_DROPLETS
            self.inertia *= room ** exp(-asymmetry * asymmetry)

    def accepts(self, attempt: Attempt) -> bool:
        error = max([measure(attempt) for measure in self._errors])
        if not error <= LOCAL_OUTLIER:
            return False
        if self._sets_aside(attempt):
            return True
        wanted = attempt.dt / sqrt(error + LEAST_READING)
        if self.is_at_rest(attempt):
            self.lag = self.span = 0.0
            self.dt = self.limits.after(attempt, min(wanted, GROWTH_AT_REST * self.dt))
            return True
        if attempt.after.own:
            self._note_inertia(attempt)
        if self.span:
            wanted = min(wanted, self.allowed, self.lag**-0.5 if self.lag > 0 else inf)
        room = wanted / self.dt
        self.dt = self.limits.after(attempt, self.dt * min(room, sqrt(room), GROWTH))
        return True

    def is_at_rest(self, attempt: Attempt) -> bool:
        """The energy alone would also overlook a small wave that grows."""
        return attempt.is_at_rest and self._change(attempt) < self.limits.tolerance

    def _change(self, attempt: Attempt, left_out: float = 0.0) -> float:
        """Its root mean square, over the field's deviation."""
        scale = self._plain.allowed(attempt) / self._plain.tolerance
        return sqrt(max(attempt.after.change**2 / self.limits.grid.volume - left_out**2, 0)) / scale

    def _note_inertia(self, attempt: Attempt) -> None:
        # Kinetic energies, over the step's dissipation. A field that keeps up with a changing F has
        # next to none, and its errors count against the energy that it trades with F.
        dt, traded = attempt.dt, attempt.work_spread
        share = attempt.dissipated / traded if traded > attempt.dissipated else 1.0
        coasting, gain, kick = (share * energy for energy in attempt.after.own)
        weight = dt / (dt + self.span)
        self.span = min(self.span + MEMORY_OF_THE_RUN * dt, MEMORY * self.allowed)
        change = self._change(attempt, left_out=attempt.rise)
        allowed = dt * sqrt(self.inertia / (coasting * change + LEAST_READING))
        self.allowed *= (allowed / self.allowed) ** weight
        # In slow ripening the kick lies along the step. Among events the gain is mere noise.
        steadiness = min(1.0, gain * gain / (4 * coasting * kick + LEAST_READING))
        lag = steadiness * gain / (ALLOWED_LAG * self._tightness * dt**2)
        bound = LARGEST_LAG_READING / self.dt**2
        # The mean is bounded too, or a decay at short steps would outweigh all that follows.
        lag, mean = (max(-bound, min(value, bound)) for value in (lag, self.lag))
        self.lag = mean + weight * (lag - mean)
