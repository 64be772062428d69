"""What the global reduction tells about a field, and about the step that led to it."""

from dataclasses import dataclass
from math import isfinite


@dataclass(frozen=True)
class Measures:
    """The same on every rank. δφ is the step's change."""

    energy: float
    energy_magnitude: float  # the size of the terms that were added, which sets its round-off
    mean: float
    deviation: float  # the root mean square of φ − mean
    low: float
    high: float
    stage_low: float  # the extremes over all stages of the step
    stage_high: float
    change: float  # ‖δφ‖
    squared_dual_change: float  # ‖δφ‖²₋₁
    error: float  # the root mean square of the local error's estimate
    stage_energies: tuple[float, ...]

    @property
    def is_finite(self) -> bool:
        return isfinite(self.energy + self.error + self.change + self.stage_high - self.stage_low)

    @property
    def amplitude(self) -> float:
        return max(abs(self.low), abs(self.high))


@dataclass(frozen=True)
class Attempt:
    """A step that is yet to be judged."""

    dt: float
    was_cut: bool  # to land on an output time
    before: Measures
    after: Measures
    energy_round_off: float

    @property
    def energy_drop(self) -> float:
        return self.before.energy - self.after.energy

    @property
    def gains_energy(self) -> bool:
        return self.energy_drop < -self.energy_round_off
