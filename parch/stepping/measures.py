"""What the global reduction tells about a field, and about the step that led to it."""

from dataclasses import dataclass
from math import isfinite, sqrt
from typing import Self

from parch.spectral.grid import Grid
from parch.stepping.sums import Sum
from parch.stepping.terms.equation import Equation


@dataclass(frozen=True)
class Measures:
    """The same on every rank. δφ is the step's change."""

    excess_energy: float  # E with the excess of F over its tangent in place of F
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
    squared_surprise: float = 0.0  # ‖δφ − w‖², where w is the change that drift foresaw
    surprise_bending: float = 0.0  # ε²‖∇(δφ − w)‖²
    dissipation_rate: float | None = None  # ∫M|∇μ|² over the stages, for a variable mobility
    time: float = 0.0  # of the equation that these were taken with
    shift: float = 0.0  # of the energy, with F as it is at the other end of the step

    @classmethod
    def of(
        cls,
        totals: list[list[float]],
        grid: Grid,
        equation: Equation,
        time: float,
        with_stages: bool,
        dissipation_rate: float | None,
    ) -> Self:
        """From the sums of a step's stages, of which the last is its result."""
        per_mode = grid.volume * equation.epsilon**2 * grid.largest_k2 / 2
        per_point = grid.volume / grid.points
        energies = [per_mode * row[Sum.GRADIENT] + per_point * row[Sum.BULK] for row in totals]
        last = totals[-1]
        base = grid.volume * equation.potential.base(last[Sum.MEAN])
        return cls(
            excess_energy=energies[-1],
            energy_magnitude=per_mode * last[Sum.GRADIENT] + per_point * last[Sum.MAGNITUDE],
            mean=last[Sum.MEAN],
            deviation=sqrt(last[Sum.VARIANCE]),
            low=last[Sum.LOW],
            high=last[Sum.HIGH],
            stage_low=min(row[Sum.LOW] for row in totals),
            stage_high=max(row[Sum.HIGH] for row in totals),
            change=sqrt(grid.volume * last[Sum.CHANGE]),
            squared_dual_change=grid.volume * last[Sum.DUAL_CHANGE] / grid.largest_k2,
            error=sqrt(last[Sum.ERROR]),
            stage_energies=tuple(energy + base for energy in energies) if with_stages else (),
            squared_surprise=grid.volume * last[Sum.SURPRISE],
            surprise_bending=2 * per_mode * last[Sum.SURPRISE_GRADIENT],
            dissipation_rate=dissipation_rate,
            time=time,
            shift=per_point * last[Sum.SHIFT],
        )

    @property
    def is_finite(self) -> bool:
        return isfinite(
            self.excess_energy + self.error + self.change + self.stage_high - self.stage_low
        )

    @property
    def amplitude(self) -> float:
        return max(abs(self.low), abs(self.high))


@dataclass(frozen=True)
class Attempt:
    """A step that is yet to be judged."""

    dt: float
    kappa: float
    mobility: float
    was_cut: bool  # to land on an output time
    before: Measures
    after: Measures
    energy_round_off: float

    @property
    def work(self) -> float:
        """What the change of F in time has added to the energy: the mean of its two effects."""
        return (self.before.shift - self.after.shift) / 2

    @property
    def work_spread(self) -> float:
        """Between its effect on the field before, and on that after."""
        return abs(self.before.shift + self.after.shift)

    @property
    def energy_drop(self) -> float:
        """Beyond the work."""
        return self.before.excess_energy - self.after.excess_energy + self.work

    @property
    def gains_energy(self) -> bool:
        """With F as it is at either end of the step."""
        return self.energy_drop < -self.energy_round_off - self.work_spread / 2

    @property
    def dissipated(self) -> float:
        """‖δφ‖²₋₁/(Mτ): the energy that the exact flow would spend on this change.

        With a variable mobility it is only a lower bound.
        """
        change = self.after.squared_dual_change
        return change / (self.mobility * self.dt) if self.mobility else 0.0

    @property
    def speed(self) -> float:
        """The share of the true speed at which the step has moved, if it is not at rest."""
        drop, rate = self.energy_drop, self.after.dissipation_rate
        if drop <= self.work_spread:
            return 1.0
        if rate is None:
            return self.dissipated / drop
        return drop / (self.dt * rate) if rate else 1.0

    @property
    def turnover(self) -> float:
        """The energy that the step has spent, by the larger of the two accounts.

        A field that keeps up with a changing F spends next to none. Its errors count against the
        energy that it trades with F.
        """
        return max(self.energy_drop, self.dissipated, self.work_spread)

    @property
    def is_at_rest(self) -> bool:
        """Whether the step has changed nothing that the energy could show."""
        return self.turnover <= self.energy_round_off

    @property
    def stabiliser_work(self) -> float:
        """Q = ⟨δφ − w, (κ − ε²Δ)(δφ − w)⟩, for a method that drifts."""
        return self.kappa * self.after.squared_surprise + self.after.surprise_bending
