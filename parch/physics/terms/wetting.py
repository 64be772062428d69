"""Walls that prefer one phase: the energy −cos θ·∫ε√(2ΔF) dφ per area, on their first points.

It gives the contact angle θ, and no layer of its own, since its slope vanishes in both phases.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from math import radians, sin
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from parch.expressions import values
from parch.expressions.keys import Key
from parch.physics.terms.term import Evaluator, Formulas, Settings, Term
from parch.spectral.grid import AXES, Grid
from parch.stepping.errors import Errors
from parch.support.errors import InputError, naming

if TYPE_CHECKING:
    from parch.physics.equation import Equation
    from parch.spectral.transform import Transform

KEY = "model.contact_angle"
WALLS = [f"{name}_{end}" for name in AXES for end in ("min", "max")]
PARTS = 4096  # of the distance between the phases, in the table
BEYOND = PARTS // 8  # more on each side, as far as F exists


def _angle(value: Any) -> float:
    if not 0 <= (degrees := values.number(value)) <= 180:
        raise InputError("give an angle in degrees, from 0 to 180")
    return degrees


def _angles(value: Any) -> float | dict[str, float]:
    is_table = isinstance(value, Mapping)
    return values.table(value, dict.fromkeys(WALLS, _angle)) if is_table else _angle(value)


@dataclass(frozen=True, eq=False, kw_only=True)
class Wetting(Term):
    keys: ClassVar = {KEY: Key(_angles)}

    strengths: np.ndarray  # −cos θ/h, indexed [axis, end]

    @classmethod
    def of(cls, settings: Settings, formula: Formulas, time: float) -> Wetting | None:
        if KEY not in settings:
            return None
        grid, angles = Grid.of(settings), settings[KEY]
        if not isinstance(angles, Mapping):
            angles = {wall: angles for wall in WALLS if wall[0] in grid.walls}
        if lacking := [wall[0] for wall in angles or ["y"] if wall[0] not in grid.walls]:
            raise InputError(f'it needs walls, as with grid.walls = "{lacking[0]}"')
        strengths = np.reshape([sin(radians(angles.get(w, 90) - 90)) for w in WALLS], (3, 2))
        strengths[: grid.ndim] /= np.array(grid.spacing)[:, None]
        return cls(strengths=strengths) if strengths.any() else None

    @property
    def breaks_uniformity(self) -> bool:
        return True

    def complete(self, settings: dict[str, Any], grid: Grid, moments: list[Equation]) -> None:
        with naming(KEY, settings[KEY]):
            if not any(profile_of(now).slopes.any() for now in moments):
                raise InputError("this free energy has only one phase, so there is no angle")

    def curvature(self, equation: Equation) -> float:
        """That in a corner, where walls meet."""
        profile = profile_of(equation)
        steepest = np.abs(np.diff(profile.slopes)).max() / profile.step
        return float(steepest * np.abs(self.strengths).max(axis=1).sum())

    def amend(self, errors: Errors) -> Errors:
        return errors._replace(local=errors.local.stirred())

    def bind(self, transform: Transform, equation: Equation) -> Evaluator:
        from parch.stepping.terms.wetting import Walls

        return Walls(transform, self.strengths)


class Profile(NamedTuple):
    """ε√(2ΔF), negative outside the phases, and its integral from their midpoint."""

    first: float
    step: float
    slopes: np.ndarray
    energies: np.ndarray


@lru_cache(maxsize=8)
@np.errstate(all="ignore")
def profile_of(equation: Equation) -> Profile:
    """For the widest of the potential's gaps. The slope is linear between the table's values."""
    potential, gaps = equation.local.potential, equation.local.potential.miscibility_gaps
    phases = equation.phases(sum(max(gaps, key=lambda gap: gap[1] - gap[0])) / 2) if gaps else None
    if not phases:
        return Profile(0.0, 1.0, np.zeros(2), np.zeros(2))
    step, ends = phases.gap / PARTS, np.array([phases.lower, phases.upper])
    numbers = np.arange(-BEYOND, PARTS + BEYOND + 1)
    room = (potential.domain[0] + phases.lower) / 2, (potential.domain[1] + phases.upper) / 2
    numbers = numbers[
        (phases.lower + step * numbers > room[0]) & (phases.lower + step * numbers < room[1])
    ]
    phi, (low, high) = phases.lower + step * numbers, potential.excess(ends)
    excess = potential.excess(phi) - low - (high - low) * numbers / PARTS
    sizes = equation.local.epsilon * np.sqrt(2 * np.maximum(excess, 0))
    slopes = np.sign(numbers * (PARTS - numbers)) * sizes
    energies = np.append(0, np.cumsum(step * (slopes[1:] + slopes[:-1]) / 2))
    return Profile(float(phi[0]), step, slopes, energies - energies[numbers == PARTS // 2])
