"""How far a run falls behind the true dynamics, and whether it still gets anywhere."""

from dataclasses import dataclass

from parch.stepping.step_diagnostics import Attempt

SLOW = 0.25  # of the true speed. Ripples that die out can halve the measure in a sound run


@dataclass
class StallMonitor:
    """A scheme that moves at a fraction of the true speed dissipates that fraction of its drop."""

    slow_time: float = 0.0  # the length of the slow steps
    lost_time: float = 0.0  # what the true dynamics would not have needed of that
    crippled_steps: int = 0  # in a row, under a κ that F″ near a bound has driven up
    frozen_time: float = 0.0  # at rest under a κ that would hold any field still

    def note(self, attempt: Attempt, *, is_crippled: bool, is_frozen: bool) -> None:
        self.frozen_time += attempt.dt if is_frozen else 0.0
        self.crippled_steps = self.crippled_steps + 1 if is_crippled else 0
        if attempt.is_at_rest or attempt.speed >= SLOW:
            return
        self.slow_time += attempt.dt
        self.lost_time += attempt.dt * (1 - attempt.speed)
