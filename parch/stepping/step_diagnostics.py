"""What the global reduction tells about a field, and about the step that led to it."""

from dataclasses import dataclass
from math import dist, isfinite, sqrt
from typing import Any, NamedTuple

from parch.physics.potentials.potential import Potential
from parch.spectral.grid import Grid
from parch.stepping.sums import Sum


class StepDiagnostics(NamedTuple):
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
    time: float  # of the equation that these were taken with
    shift: float  # of the energy, with F as it is at the other end of the step
    stage_energies: tuple[float, ...] = ()
    force: float = 0.0  # ∫F′: the energy that a rise of the mean costs
    overlap: float = 0.0  # ⟨G, δφ⟩₋₁, where G is what terms other than diffusion have added
    extra_energy: float = 0.0  # the part of the excess energy that is further terms'
    mean_error: float = 0.0  # the mean's part of `error`
    defect: float = 0.0  # the root mean square of what a cap has taken from F′
    own: tuple[float, ...] = ()  # a scheme's own sums
    # Of a mixture: each component's mean, `force` and κ, and each field's mean, least and largest
    means: tuple[float, ...] = ()
    forces: tuple[float, ...] = ()
    curvatures: tuple[float, ...] = ()
    levels: tuple[tuple[float, ...], ...] = ()
    displacement: float = 0.0  # by inertia where the field is slow, if a term measures that
    dissipation_rate: float | None = None  # ∫M|∇μ|² over the stages, if a term measures that

    @classmethod
    def of(
        cls,
        totals: list[list[float]],
        grid: Grid,
        epsilon: float,
        potential: Potential,
        time: float,
        with_stages: bool,
    ) -> "StepDiagnostics":
        """From the sums of a step's stages, of which the last is its result."""
        last, volume = totals[-1], grid.volume
        per_mode, per_point = volume * epsilon**2 * grid.largest_k2 / 2, volume / grid.points
        gradient, stages = per_mode * last[Sum.GRADIENT], totals if with_stages else ()
        extra = volume * last[Sum.EXTRA]
        base = volume * potential.base(last[Sum.MEAN]) if with_stages else 0.0
        return cls(
            excess_energy=gradient + per_point * last[Sum.BULK] + extra,
            energy_magnitude=gradient + per_point * last[Sum.MAGNITUDE] + abs(extra),
            mean=last[Sum.MEAN],
            deviation=sqrt(last[Sum.VARIANCE]),
            low=last[Sum.LOW],
            high=last[Sum.HIGH],
            stage_low=min([row[Sum.LOW] for row in totals]),
            stage_high=max([row[Sum.HIGH] for row in totals]),
            change=sqrt(volume * last[Sum.CHANGE]),
            squared_dual_change=volume * last[Sum.DUAL_CHANGE] / grid.largest_k2,
            error=sqrt(last[Sum.ERROR]),
            time=time,
            shift=per_point * last[Sum.SHIFT],
            stage_energies=tuple(
                [
                    per_mode * row[Sum.GRADIENT]
                    + per_point * row[Sum.BULK]
                    + base
                    + volume * row[Sum.EXTRA]
                    for row in stages
                ]
            ),
            force=per_point * last[Sum.FORCE],
            overlap=volume * last[Sum.OVERLAP] / grid.largest_k2,
            extra_energy=extra,
            mean_error=sqrt(last[Sum.MEAN_ERROR]),
            defect=sqrt(last[Sum.DEFECT] / grid.points),
            own=tuple(last[Sum.OWN :]),
        )

    @property
    def composition(self) -> Any:
        """The mean, or those of a mixture's components."""
        return tuple(self.means) or self.mean

    @property
    def is_finite(self) -> bool:
        return isfinite(
            self.excess_energy + self.error + self.change + self.stage_high - self.stage_low
        )

    @property
    def amplitude(self) -> float:
        return max(abs(self.low), abs(self.high))


@dataclass
class Attempt:
    """A step that is yet to be judged, and its account of the energy."""

    dt: float
    kappa: float
    mobility: float
    was_cut: bool  # to land on an output time
    before: StepDiagnostics
    after: StepDiagnostics
    energy_round_off: float

    def __post_init__(self) -> None:
        before, after = self.before, self.after
        # A change of F in time has one effect on the field before, and another on that after.
        self.work = (before.shift - after.shift) / 2
        self.work_spread = abs(before.shift + after.shift)
        self.energy_drop = before.excess_energy - after.excess_energy + self.work
        self.gains_energy = self.energy_drop < -self.energy_round_off - self.work_spread / 2
        # What the exact flow would spend on this change; with a variable mobility, at least.
        friction = self.mobility * self.dt
        self.dissipated = after.squared_dual_change / friction if friction else 0.0
        # What a source supplies. With it, that balance holds as it does without one.
        means = before.means or [before.mean], after.means or [after.mean]
        forces = before.forces or [before.force], after.forces or [after.force]
        self.rise, supply = dist(*means), after.overlap / friction if friction else 0.0
        for first, last, first_force, last_force in zip(*means, *forces, strict=True):
            supply += (last - first) * (first_force + last_force) / 2
            self.work_spread += abs((last - first) * (last_force - first_force))
        self.energy_drop += supply
        # A field that keeps up with a changing F spends next to nothing. Its errors count against
        # the energy that it trades with F.
        self.turnover = max(self.energy_drop, self.dissipated, self.work_spread)
        self.is_at_rest = self.turnover <= self.energy_round_off

    @property
    def speed(self) -> float:
        """The share of the true speed at which the step has moved, if it is not at rest."""
        drop, rate = self.energy_drop, self.after.dissipation_rate
        if drop <= self.work_spread:
            return 1.0
        if rate is None:
            return self.dissipated / drop
        return drop / (self.dt * rate) if rate else 1.0
