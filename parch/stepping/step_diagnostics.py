"""What the global reduction tells about the fields, and about the step that led to them."""

from math import dist, inf, isfinite, sqrt
from typing import NamedTuple

from parch.physics.equation import Equation
from parch.spectral.grid import Grid
from parch.stepping.sums import Sum


class Inertia(NamedTuple):
    """The kinetic energies of a leapfrog step, each over the energy that friction spends in it."""

    kinetic: float  # that of the step's change: the number of steps in which it would coast to rest
    gain: float  # how much that of the velocity has grown
    kick: float  # that of the change in the velocity


# One component's mean squares of ψ, of the step's change δψ and of the local error's estimate, and
# two sums whose ratio is leapfrog's inertial force over its friction, |mτz·ψ̂_tt|/|ψ̂_t|.
Motion = tuple[float, float, float, float, float]


class StepDiagnostics(NamedTuple):
    """The same on every rank. δψ is the step's change, and norms are over all components."""

    time: float  # of the equation that these were taken with
    excess_energy: float  # E, with the excess of F over its tangent in place of F
    energy_magnitude: float  # the size of the terms that were added, which sets the round-off of E
    extra_energy: float  # the part of the excess energy that further terms have
    shift: float  # how much more E is with F as it is at the other end of the step
    means: tuple[float, ...]  # of each component
    forces: tuple[float, ...]  # ∫∂F/∂ψ of each conserved component, and 0 for the others
    curvatures: tuple[float, ...]  # each one's largest bound on F″ that the sweep has evaluated
    extremes: tuple[tuple[float, float], ...]  # the least and the largest value of each field
    low: float  # those of all fields
    high: float
    stage_low: float  # those of all fields at all stages of the step
    stage_high: float
    deviation: float  # the root mean square of ψ − mean
    change: float  # ‖δψ‖
    squared_dual_change: float  # ‖δψ‖²₋₁, or ‖δψ‖² if not conserved, over the component's mobility
    overlap: float  # ⟨∫g dt, δψ⟩ of the sources g, in the same inner product
    error: float  # the root mean square of the local error's estimate
    mean_error: float  # the means' part of `error`
    defect: float  # the root mean square of what the curvature limiter has taken from F′
    stage_energies: tuple[float, ...] = ()
    inertia: Inertia | None = None
    motions: tuple[Motion, ...] = ()
    # These two are measured under a variable mobility.
    displacement: float = 0.0  # the root mean square by which inertia has moved the slow regions
    dissipation_rate: float | None = None  # ∫M|∇μ|², averaged over the stages
    # And these if the sweep measures the mobility: each component's M̄, as a multiple of its typical
    # one, and the most by which M has missed being positive semi-definite.
    mobilities: tuple[float, ...] = ()
    mobility_repair: float = 0.0

    @property
    def mean(self) -> float:
        """The first component's. A single field is its own component."""
        return self.means[0]

    @property
    def is_finite(self) -> bool:
        return isfinite(
            self.excess_energy + self.error + self.change + self.stage_high - self.stage_low
        )

    @property
    def amplitude(self) -> float:
        return max(abs(self.low), abs(self.high))


class Summariser:
    """Turns the sums of the sweeps into the diagnostics of a step."""

    def __init__(self, equation: Equation, grid: Grid, with_stages: bool) -> None:
        self._energy, self._grid, self._with_stages = equation.energy, grid, with_stages
        self._measures_mobility = equation.mobility.is_measured
        _, _, epsilons, mobilities, conserved = equation.components
        per_mode = [grid.volume * epsilon**2 * grid.largest_k2 / 2 for epsilon in epsilons]
        self._components = [*zip(per_mode, mobilities, conserved, strict=True)]

    def __call__(
        self, totals: list[list[list[float]]], time: float, mass: float = 0.0
    ) -> StepDiagnostics:
        """From the rows [component][stage], whose last is the result. Leapfrog gives its `mass`."""
        volume, points, k2_max = self._grid.volume, self._grid.points, self._grid.largest_k2
        gradient = extra = variance = change = dual = overlap = error = mean_error = 0.0
        kinetic = gain = kick = 0.0
        means, forces, curvatures, extremes, motions = [], [], [], [], []
        first, per_point = totals[0][-1], volume / points
        low, high = first[Sum.LOW], first[Sum.HIGH]
        stage_low, stage_high = inf, -inf  # so that a later stage's NaN hides no earlier extreme
        for rows, (per_mode, mobility, is_conserved) in zip(totals, self._components, strict=True):
            last = rows[-1]
            gradient += per_mode * last[Sum.GRADIENT]
            extra += volume * last[Sum.EXTRA]
            variance += last[Sum.VARIANCE]
            change += last[Sum.CHANGE]
            error += last[Sum.ERROR]
            mean_error += last[Sum.MEAN_ERROR]
            # The sums divide by q = |k|²/k2_max where the component is conserved.
            weight = (1.0 if is_conserved else k2_max) / mobility if mobility else 0.0
            spent = last[Sum.DUAL_CHANGE if is_conserved else Sum.CHANGE]
            dual += weight * spent
            overlap += weight * last[Sum.OVERLAP]
            kinetic += weight * last[Sum.KINETIC]
            gain += weight * last[Sum.KINETIC_GAIN]
            kick += weight * last[Sum.KICK]
            means.append(mean := last[Sum.MEAN])
            size = last[Sum.VARIANCE] + mean * mean
            inertial = mass * abs(last[Sum.KINETIC] * last[Sum.KICK]) ** 0.5
            motions.append((size, last[Sum.CHANGE], last[Sum.ERROR], inertial, spent))
            forces.append(per_point * last[Sum.FORCE] if is_conserved else 0.0)
            extremes.append((last[Sum.LOW], last[Sum.HIGH]))
            low, high = min(low, last[Sum.LOW]), max(high, last[Sum.HIGH])
            curvature, of_walls = last[Sum.CURVATURE], 0.0
            for row in rows:
                stage_low, stage_high = min(stage_low, row[Sum.LOW]), max(stage_high, row[Sum.HIGH])
                curvature = max(curvature, row[Sum.CURVATURE])
                of_walls = max(of_walls, row[Sum.WALL_CURVATURE])
            curvatures.append(of_walls if curvature == -inf else of_walls + curvature)
        dual, inertia = volume * dual / k2_max, None
        if mass and (friction := 2 * k2_max * dual / volume):
            inertia = Inertia(
                mass * kinetic / friction, mass * gain / friction, mass * kick / friction
            )
        return StepDiagnostics(
            time,
            gradient + per_point * first[Sum.BULK] + extra,
            gradient + per_point * first[Sum.MAGNITUDE] + abs(extra),
            extra,
            per_point * first[Sum.SHIFT],
            tuple(means),
            tuple(forces),
            tuple(curvatures),
            tuple(extremes),
            low,
            high,
            stage_low,
            stage_high,
            deviation=sqrt(variance),
            change=sqrt(volume * change),
            squared_dual_change=dual,
            overlap=volume * overlap / k2_max,
            error=sqrt(error),
            mean_error=sqrt(mean_error),
            defect=sqrt(first[Sum.DEFECT] / points),
            stage_energies=self._stage_energies(totals) if self._with_stages else (),
            inertia=inertia,
            motions=tuple(motions),
            mobilities=(*(r[-1][Sum.MOBILITY] for r in totals),) if self._measures_mobility else (),
            mobility_repair=first[Sum.REPAIR],
        )

    def _stage_energies(self, totals: list[list[list[float]]]) -> tuple[float, ...]:
        volume, energies = self._grid.volume, []
        base = volume * self._energy.base(totals[0][-1][Sum.MEAN])
        for rows in zip(*totals, strict=True):
            pairs = zip(self._components, rows, strict=True)
            gradient = sum(per_mode * row[Sum.GRADIENT] for (per_mode, *_), row in pairs)
            bulk = volume / self._grid.points * rows[0][Sum.BULK]
            energies.append(gradient + bulk + base + volume * sum(row[Sum.EXTRA] for row in rows))
        return tuple(energies)


class Attempt:
    """A step that is yet to be judged, and its balance of the energy.

    The exact flow has `energy_drop` = `dissipated`, to second order in the step.
    """

    def __init__(
        self,
        dt: float,
        kappa: float,
        mobility: float,
        was_cut: bool,
        before: StepDiagnostics,
        after: StepDiagnostics,
        energy_round_off: float,
    ) -> None:
        self.dt, self.kappa, self.mobility = dt, kappa, mobility
        self.was_cut = was_cut  # to land on an output time
        self.before, self.after, self.energy_round_off = before, after, energy_round_off
        # A change of F in time does different work on the field before and on that after.
        self.work = (before.shift - after.shift) / 2
        self.work_spread = abs(before.shift + after.shift)
        self.energy_drop = before.excess_energy - after.excess_energy + self.work
        self.gains_energy = self.energy_drop < -energy_round_off - self.work_spread / 2
        # Under a variable mobility this is only a lower bound.
        friction = mobility * dt
        self.dissipated = after.squared_dual_change / friction if friction else 0.0
        # The drop includes what sources supply, to the waves and by moving the means.
        self.rise, supply = 0.0, after.overlap / friction if friction else 0.0
        if before.means != after.means:
            self.rise = dist(before.means, after.means)
            pairs = zip(before.means, after.means, before.forces, after.forces, strict=True)
            for first, last, first_force, last_force in pairs:
                supply += (last - first) * (first_force + last_force) / 2
                self.work_spread += abs((last - first) * (last_force - first_force))
        self.energy_drop += supply
        # A field that keeps up with a changing F dissipates next to nothing. Its errors count
        # against the energy that it trades with F.
        self.turnover = max(self.energy_drop, self.dissipated, self.work_spread)
        self.is_at_rest = self.turnover <= energy_round_off

    @property
    def speed(self) -> float:
        """The fraction of the true speed at which the step has moved, if it is not at rest."""
        drop, rate = self.energy_drop, self.after.dissipation_rate
        if drop <= self.work_spread:
            return 1.0
        if rate is None:
            return self.dissipated / drop
        return drop / (self.dt * rate) if rate else 1.0
