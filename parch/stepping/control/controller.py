"""What a step-size controller is, and the two that reject no step: fixed steps and the paper's."""

from math import sqrt
from typing import Any

from parch.stepping.control.limits import StepLimits
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics

SHORT_STEP = 0.1  # of the step before. The change over a shorter one is mostly stiff modes settling
LEAST_READING = 1e-30  # keeps an exact step from dividing by zero
LANDING_UNDER_NOISE = 16  # equal steps, since a very short one would overheat the stiffest modes


class Controller:
    """Proposes `dt`, and judges the step that was tried with it."""

    landing_steps = 1  # an output time is reached in up to this many equal steps
    remembered: tuple[str, ...] = ("dt",)  # the attributes that a checkpoint holds
    dt: float

    def __init__(self, limits: StepLimits) -> None:
        self.limits = limits

    def start(self, now: StepDiagnostics) -> None:
        """Choose the first step for this field, and forget any earlier one."""
        raise NotImplementedError

    def accepts(self, attempt: Attempt) -> bool:
        """Judge a step. If it passes, propose the next one."""
        return True

    def is_at_rest(self, attempt: Attempt) -> bool:
        """Whether the step shows equilibrium, so that its change is only round-off."""
        return False

    def shrink(self, attempt: Attempt) -> bool:
        """Propose a shorter step in place of a failed one, or return False."""
        return False

    def to_checkpoint(self) -> dict[str, Any]:
        own = {name: getattr(self, name) for name in self.remembered}
        return own | {"e_folds": self.limits.e_folds, "first_mean": self.limits.first_mean}

    def restore(self, saved: dict[str, Any]) -> None:
        vars(self).update({name: saved[name] for name in self.remembered})
        self.limits.e_folds = saved["e_folds"]
        self.limits.first_mean = saved.get("first_mean", self.limits.first_mean)

    def _propose(self, wanted: float, attempt: Attempt) -> None:
        """A step that was cut to land says little about the next, unless even it was too long."""
        if not attempt.was_cut or wanted < attempt.dt:
            self.dt = wanted


class Adaptive(Controller):
    """What the controllers of `control = "error"` have in common: a failed step is halved."""

    def shrink(self, attempt: Attempt) -> bool:
        self.dt = max(self.limits.timing.dt_min, attempt.dt / 2)
        return self.dt < attempt.dt


class FixedSteps(Controller):
    def start(self, now: StepDiagnostics) -> None:
        self.dt = self.limits.timing.dt
        self.landing_steps = LANDING_UNDER_NOISE if self.limits.equation.traits.is_random else 1


class RateController(Controller):
    """The paper's rule, τ = max(τ_min, τ_max/√(1 + η‖∂_τφ‖²)), starting from τ_min."""

    def start(self, now: StepDiagnostics) -> None:
        self.dt = self.limits.timing.dt_min

    def accepts(self, attempt: Attempt) -> bool:
        rate, timing = attempt.after.change / attempt.dt, self.limits.timing
        wanted = timing.dt_max / sqrt(1 + timing.eta * rate * rate)
        self._propose(max(timing.dt_min, wanted), attempt)
        return True
