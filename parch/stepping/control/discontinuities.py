"""Looking ahead in time, so that no step passes over a change in F, M or the noise.

Error control sees an equation only at the stages' times. So a step must be short enough that each
formula is nearly linear in t across it. Interval arithmetic tells that for the whole step, however
brief a pulse may be.
"""

from math import inf

import numpy as np

from parch.expressions.instants import BLUR, inside, just_after, just_before
from parch.expressions.intervals import Interval
from parch.expressions.routine import Program
from parch.physics.equation import Equation

PARTS = np.linspace(0, 1, 17)[:, None]  # of a step: bounds over a whole one would be too wide
SHORTEST = 100 * BLUR  # over the time: the least step that a smooth change may ask for


class DiscontinuityDetector:
    """Within a step, F″, M and T may each leave a straight line by `tolerance` of their size."""

    def __init__(self, equation: Equation, tolerance: float) -> None:
        self._programs, self._tolerance = equation.programs, tolerance
        self._phi = equation.energy.probes
        self._latest = (inf, inf), (inf, inf)  # the last question, and its answer

    def longest_step(self, time: float, dt: float) -> float:
        """`dt`, or less if a smooth change asks for that."""
        return min(dt, self._ahead(time, dt)[0])

    def next_jump(self, time: float, dt: float) -> float:
        """The time of a sudden change within this step, or infinity."""
        return self._ahead(time, dt)[1]

    def jumps_at(self, time: float) -> bool:
        """Whether the equation differs on the two sides of this time."""
        return not self._is_linear(just_before(time), just_after(time))

    def _ahead(self, time: float, dt: float) -> tuple[float, float]:
        if self._programs and self._latest[0] != (time, dt):
            self._latest = (time, dt), self._search(time, dt)
        return self._latest[1]

    def _search(self, time: float, dt: float) -> tuple[float, float]:
        """The longest step and the next jump, by bisection for the end of the linear stretch."""
        first, last = inside(time, dt)
        if self._is_linear(first, last):
            return inf, inf
        reached, missed = first, last
        while missed - reached > BLUR / 10 * missed:
            halfway = (reached + missed) / 2
            if self._is_linear(first, halfway):
                reached = halfway
            elif self._is_linear(reached, halfway) and halfway - reached < (reached - first) / 16:
                return max(reached - time, SHORTEST * time), inf  # it bends, and does not jump
            else:
                missed = halfway
        jump = float(f"{missed:.14g}")
        if jump > time and self.jumps_at(jump):
            return inf, jump
        return max(reached - time, SHORTEST * time), inf

    @np.errstate(all="ignore")
    def _is_linear(self, first: float, last: float) -> bool:
        return all(self._is_straight(program, first, last) for program in self._programs)

    def _is_straight(self, program: Program, first: float, last: float) -> bool:
        times = np.minimum(first + (last - first) * PARTS, last)
        ends = program.watch(self._phi, np.array([[first], [last]]))
        bounds = program.watch(self._phi, Interval(times[:-1], times[1:]))
        return all(map(self._stays_near_a_line, ends, bounds))

    def _stays_near_a_line(self, ends: np.ndarray, bounds: Interval | np.ndarray) -> bool:
        if not isinstance(bounds, Interval):  # only the affine part of F changes
            return True
        known = np.isfinite(ends).any(axis=0)  # a mobility need not exist at every probe
        sizes = np.abs(ends[:, known]).max(axis=0)
        allowed = self._tolerance * np.maximum(sizes, np.median(sizes) if known.any() else 0)
        return bool((departure_from_a_line(ends, bounds)[:, known] <= allowed).all())


def departure_from_a_line(ends: np.ndarray, bounds: Interval) -> np.ndarray:
    """How far the `bounds` over each of a step's parts reach beyond the line between its `ends`."""
    line = ends[0] + (ends[1] - ends[0]) * PARTS
    above = bounds.high - np.maximum(line[:-1], line[1:])
    return np.maximum(above, np.minimum(line[:-1], line[1:]) - bounds.low)
