"""A case's physical scales, and a forecast of plain coarsening that is good to a factor of two."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, exp, pi

import numpy as np

from parch.case.case import Case
from parch.physics.equation import Equation
from parch.physics.phases import Phases
from parch.physics.pinning import ASYMMETRY
from parch.physics.stability import fastest_wave
from parch.physics.terms.mobility import VariableMobility
from parch.stepping.control.error_measures import DEFAULT_TOLERANCE

# The constants are from runs of the default well on 64² to 4096² and 64³ to 384³.
# length_k1³ over Mγt/(b − a)², for domains and for droplets. In 3D they are lower.
GROWTH, GROWTH_IN_3D = (100.0, 35.0), 0.75
FIRST_LENGTH = 3.2  # in interface widths
UNIT_OF_TIME = 0.0104  # over (b − a)²·width³/(Mγ): the time that is 1 for the default well
# The evaluations of each scheme up to the time t, as a + b·t^c
EVALUATIONS = {"leapfrog": (0, 33, 1 / 3), "drift": (0, 86, 0.45), "runge-kutta": (0, 170, 0.45)}
MORE_FOR_DROPLETS, MORE_IN_3D = 1.9, 1.6
# A phase is slow below this fraction of the interface's mobility, and wholly so below half of that.
# Leapfrog's steps then stop growing, and it takes this many evaluations in each unit of time.
SLOW, FOR_SLOW_PHASES = 0.6, 0.35
RESTART = 25  # steps, in which a run from a file finds its pace


@dataclass(frozen=True)
class CostEstimate:
    case: Case

    @cached_property
    def phases(self) -> Phases | None:
        return self._equation.phases(self.case.starting_mean)

    @property
    def fastest_wave(self) -> tuple[float, float] | None:
        """The length and growth time of the fastest wave on the starting mean, if any grows.

        If the equation changes in time, they are those of the last moment at which one does.
        """
        for now in reversed(self.case.moments.values()):
            rate, k2 = fastest_wave(now, self.case.starting_composition, self.case.grid.least_k2)
            if rate > 0:
                return 2 * pi / k2**0.5, 1 / rate
        return None

    @property
    def depends_on_position(self) -> bool:
        """Whether F or M does, so that no one law of coarsening holds in the whole box."""
        equation, mobility = self._equation, self._equation.mobility
        is_local = isinstance(mobility, VariableMobility) and mobility.compiled.is_local
        return is_local or equation.softest is not equation

    @property
    def length(self) -> float | None:
        """length_k1 at the end, which the box limits."""
        if not self._coarsens:
            return None
        return min(self._length_at(self.case.time.end), max(self.case.grid.length))

    @property
    def evaluations(self) -> int | None:
        case, timing, stages = self.case, self.case.time, self.case.method.implicit_stages
        least = ceil((timing.end - timing.start) / (timing.dt or timing.dt_max)) * stages
        if not timing.controls_error:
            return least
        if not self._coarsens:
            return None
        # After the last domain has filled the box, little is left to do.
        cube = self._length_at(1.0) ** 3 - self._length_at(0.0) ** 3
        last = (2 * max(case.grid.length)) ** 3 / cube if cube > 0 else timing.end
        first, factor, power = EVALUATIONS[case.method.scheme]
        start, end = ((min(t, last) / self._unit) ** power for t in (timing.start, timing.end))
        more = MORE_FOR_DROPLETS**self._droplets
        more = max(more, MORE_IN_3D) if case.grid.ndim == 3 else more
        count = (RESTART * stages if timing.start else first) + factor * more * (end - start)
        if case.method.scheme == "leapfrog":
            count += self._for_slow_phases * (min(timing.end, last) - min(timing.start, last))
        # Interfaces are stiff, so in coarsening the steps of higher orders shrink as fast.
        tightness = (DEFAULT_TOLERANCE / timing.tolerance) ** (1 / 2)
        return max(least, round(count * tightness))

    @cached_property
    def _equation(self) -> Equation:
        return [*self.case.moments.values()][-1]

    @property
    def _coarsens(self) -> bool:
        phases, mean = self.phases, self.case.starting_mean
        is_seeded = self.case.fields[0].initial.kind != "random"
        is_mixed = phases is not None and phases.lower < mean < phases.upper
        return (
            not self._equation.traits.alters_growth
            and not self.depends_on_position
            and is_mixed
            and bool(is_seeded or self.fastest_wave)
            and self._rate > 0
        )

    @property
    def _rate(self) -> float:
        """Mγ/(b − a)²."""
        assert self.phases
        mobility = self._equation.mobility.between(self.phases)
        return mobility * self.phases.tension / self.phases.gap**2

    @property
    def _for_slow_phases(self) -> float:
        """The further evaluations per time that phases with a low mobility cost."""
        assert self.phases
        mobility, ends = self._equation.mobility, (self.phases.lower, self.phases.upper)
        slow = SLOW * mobility.largest(self.phases.midpoint, self.phases.midpoint)
        weights = [np.interp(mobility.largest(phi, phi), [slow / 2, slow], [1, 0]) for phi in ends]
        unit = self._unit * mobility.between(self.phases) / mobility.largest(*ends)
        return FOR_SLOW_PHASES * float(np.mean(weights)) / unit

    @property
    def _unit(self) -> float:
        assert self.phases
        return UNIT_OF_TIME * self.phases.width**3 / self._rate

    @property
    def _droplets(self) -> float:
        """How far the pattern consists of droplets: from 0 for an even mixture up to 1."""
        assert self.phases
        offset = (self.case.starting_mean - self.phases.midpoint) / self.phases.gap
        return 1 - exp(-((offset / ASYMMETRY) ** 2))

    def _length_at(self, time: float) -> float:
        assert self.phases
        first = max(FIRST_LENGTH * self.phases.width, 5 * self.case.initial.radius)
        growth = GROWTH[0] * (GROWTH[1] / GROWTH[0]) ** self._droplets
        growth *= GROWTH_IN_3D if self.case.grid.ndim == 3 else 1.0
        return (first**3 + growth * self._rate * time) ** (1 / 3)
