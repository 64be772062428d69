"""How far a run falls behind the true dynamics, and whether it still gets anywhere."""

from dataclasses import dataclass

from parch.stepping.step_diagnostics import Attempt

SLOW = 0.25  # of the true speed. Ripples that die out can halve the measure in a sound run

COLLAPSED = 1e-10  # of the time since the start: a step this short gets nowhere


@dataclass
class StallMonitor:
    """Adds up the time that slow or frozen steps have lost. `Attempt.speed` tells their speed."""

    slow_time: float = 0.0  # the total length of the steps whose speed was under SLOW
    lost_time: float = 0.0  # the part of that which the true dynamics would not have needed
    crippled_steps: int = 0  # the latest steps in a row whose κ a bound of F has driven up
    frozen_time: float = 0.0  # the time at rest under a κ that would hold any field still
    collapsed_steps: int = 0  # the latest steps in a row that were under COLLAPSED

    def note(self, attempt: Attempt, age: float, *, is_crippled: bool, is_frozen: bool) -> None:
        """`age` is the time since the steps last began anew."""
        self.collapsed_steps = self.collapsed_steps + 1 if attempt.dt < COLLAPSED * age else 0
        self.frozen_time += attempt.dt if is_frozen else 0.0
        self.crippled_steps = self.crippled_steps + 1 if is_crippled else 0
        if attempt.is_at_rest or attempt.speed >= SLOW:
            return
        self.slow_time += attempt.dt
        self.lost_time += attempt.dt * (1 - attempt.speed)
