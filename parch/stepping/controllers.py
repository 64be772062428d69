"""Step-size controllers. Each proposes `dt`, and judges the step that was tried with it."""

from dataclasses import dataclass
from math import inf, log, sqrt

from parch.model.equation import Equation, Phases
from parch.spectral.grid import Grid
from parch.stepping.measures import Attempt, Measures


class Controller:
    """Steps of one size, `control = "fixed"`, and the base of the other controllers."""

    remembered: tuple[str, ...] = ("dt",)  # the attributes that a checkpoint holds

    def __init__(self, dt: float) -> None:
        self.dt = dt

    def start(self, measures: Measures) -> None:
        """Choose the first step."""

    def accepts(self, attempt: Attempt) -> bool:
        """Judge a step. If it passes, propose the next one."""
        return True

    def shrink(self, attempt: Attempt) -> bool:
        """Propose a shorter step in place of a failed one, or return False."""
        return False

    def _propose(self, dt: float, attempt: Attempt) -> None:
        # A step that was cut to land on an output time says little about the next one, unless
        # even it was too long.
        if not attempt.was_cut or dt < attempt.dt:
            self.dt = dt


class RateController(Controller):
    """The paper's rule, τ = max(τ_min, τ_max/√(1 + η‖∂_τφ‖²)), starting from τ_min."""

    def __init__(self, eta: float, dt_min: float, dt_max: float) -> None:
        super().__init__(dt_min)
        self._eta, self._dt_min, self._dt_max = eta, dt_min, dt_max

    def accepts(self, attempt: Attempt) -> bool:
        rate = attempt.after.change / attempt.dt
        self._propose(max(self._dt_min, self._dt_max / sqrt(1 + self._eta * rate * rate)), attempt)
        return True


@dataclass
class ErrorController(Controller):
    """Holds the local error under the tolerance, and the error in speed under its root.

    Everything that it compares is a ratio, so neither the box nor the units matter.
    """

    equation: Equation
    grid: Grid
    order: int
    round_off: float  # of the working precision
    tolerance: float
    dt_min: float = 0.0
    dt_max: float = inf

    TARGET = 0.8  # the share of the allowed error that a step aims at
    remembered = ("dt", "last_error", "e_folds", "was_rejected")

    def start(self, measures: Measures) -> None:
        self.last_error, self.e_folds, self.was_rejected = self.TARGET, 0.0, False
        self._phases: Phases | None = self.equation.phases(measures.mean)
        # Refined methods do not damp stiff modes, so the first step resolves the stiffest.
        equation, k2 = self.equation, self.grid.largest_k2
        curvature = abs(equation.potential.max_curvature(measures.low, measures.high))
        stiffest = equation.mobility * k2 * (equation.epsilon**2 * k2 + curvature)
        self.dt = self._bounded(self.tolerance ** (1 / self.order) / stiffest, measures)

    def accepts(self, attempt: Attempt) -> bool:
        error = self._error(attempt)
        if not error <= 1:
            return False
        # A PI controller. Its proportional part damps the oscillation of a purely integral one.
        error = max(error, 1e-12)
        factor = (self.TARGET / error) ** (0.6 / self.order)
        factor *= (max(self.last_error, 0.1) / max(error, 0.1)) ** (0.2 / self.order)
        factor = min(factor, 1.0 if self.was_rejected else 5.0)
        self.e_folds += attempt.dt * self._hidden_growth_rate(attempt.before)
        if not attempt.was_cut:
            self.last_error, self.was_rejected = error, False
        self._propose(self._bounded(attempt.dt * factor, attempt.after), attempt)
        return True

    def shrink(self, attempt: Attempt) -> bool:
        error = self._error(attempt) if attempt.after.is_finite else inf
        factor = max(0.2, 0.9 * (self.TARGET / error) ** (1 / self.order)) if error > 1 else 0.5
        self.dt, self.was_rejected = max(self.dt_min, factor * attempt.dt), True
        return self.dt < attempt.dt

    def _error(self, attempt: Attempt) -> float:
        """The larger of the two measures, as a share of what is allowed."""
        before, after = attempt.before, attempt.after
        span = float(self.equation.potential.samples[-1] - self.equation.potential.samples[0])
        scale = max(before.deviation, after.deviation)
        if self.equation.source is not None:
            # A source moves even a uniform field, and it breaks the identity below.
            return after.error / (self.tolerance * max(scale, span / 100))
        floor = 10 * self.round_off * max(after.amplitude, self.round_off * span)
        local = after.error / (self.tolerance * scale + floor)
        # The exact flow has E(t) − E(t + τ) = ‖δφ‖²₋₁/(Mτ) to second order. A scheme that moves
        # at a fraction of the true speed misses this by that fraction.
        dissipated = after.squared_dual_change / (self.equation.mobility * attempt.dt)
        mismatch = abs(attempt.energy_drop - dissipated)
        allowed = sqrt(self.tolerance) * max(attempt.energy_drop, dissipated)
        speed = mismatch / max(allowed, attempt.energy_round_off) if mismatch else 0.0
        return max(local, speed)

    def _bounded(self, dt: float, measures: Measures) -> float:
        rate = self._hidden_growth_rate(measures)
        if rate > 0:
            dt = min(dt, 0.1 * (self.tolerance / 1e-3) ** (1 / self.order) / rate)
        return max(self.dt_min, min(dt, self.dt_max))

    def _hidden_growth_rate(self, measures: Measures) -> float:
        """σ while modes too small to show in any norm may still decide the pattern, else 0.

        That ends when the field is halfway to separation, or when round-off itself would have
        had the time to grow that far.
        """
        if self._phases is None or measures.deviation == 0 or self.e_folds > -log(self.round_off):
            return 0.0
        if measures.deviation**2 > self._phases.separated_variance(measures.mean) / 4:
            return 0.0
        return self.equation.growth_rate(measures.mean, self.grid.least_k2)
