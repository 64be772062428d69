"""What a step-size controller is, and the two that judge nothing: fixed steps, and the paper's."""

from math import sqrt
from typing import Any, Protocol

from parch.stepping.measures import Attempt, Measures


class Controller(Protocol):
    """Proposes `dt`, and judges the step that was tried with it."""

    landing_steps: int  # an output time is reached in up to this many equal steps

    @property
    def dt(self) -> float: ...

    def start(self, measures: Measures) -> None:
        """Choose the first step for this field, and forget any earlier one."""

    def accepts(self, attempt: Attempt) -> bool:
        """Judge a step. If it passes, propose the next one."""

    def shrink(self, attempt: Attempt) -> bool:
        """Propose a shorter step in place of a failed one, or return False."""

    def state(self) -> dict[str, Any]:
        """The memory that a checkpoint must hold."""

    def restore(self, state: dict[str, Any]) -> None: ...


def next_step(planned: float, wanted: float, attempt: Attempt) -> float:
    """A step that was cut to land says little about the next, unless even it was too long."""
    return wanted if not attempt.was_cut or wanted < attempt.dt else planned


class FixedSteps:
    """`control = "fixed"`."""

    def __init__(self, dt: float, landing_steps: int = 1) -> None:
        self.dt, self.landing_steps = dt, landing_steps

    def start(self, measures: Measures) -> None:
        pass

    def accepts(self, attempt: Attempt) -> bool:
        return True

    def shrink(self, attempt: Attempt) -> bool:
        return False

    def state(self) -> dict[str, Any]:
        return {"dt": self.dt}

    def restore(self, state: dict[str, Any]) -> None:
        self.dt = state["dt"]


class RateController:
    """The paper's rule, τ = max(τ_min, τ_max/√(1 + η‖∂_τφ‖²)), starting from τ_min."""

    landing_steps = 1

    def __init__(self, eta: float, dt_min: float, dt_max: float) -> None:
        self._eta, self._dt_min, self._dt_max = eta, dt_min, dt_max

    def start(self, measures: Measures) -> None:
        self.dt = self._dt_min

    def accepts(self, attempt: Attempt) -> bool:
        rate = attempt.after.change / attempt.dt
        wanted = max(self._dt_min, self._dt_max / sqrt(1 + self._eta * rate * rate))
        self.dt = next_step(self.dt, wanted, attempt)
        return True

    def shrink(self, attempt: Attempt) -> bool:
        return False

    def state(self) -> dict[str, Any]:
        return {"dt": self.dt}

    def restore(self, state: dict[str, Any]) -> None:
        self.dt = state["dt"]
