"""Walls that prefer one phase, with the energy −cos θ·∫ε√(2ΔF) dφ per area.

ΔF is the excess of F over the phases' common tangent. This energy gives the contact angle θ, and
no layer of the wall's own, since its slope vanishes in both phases. It acts on the points next to
the wall.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import radians, sin
from typing import Any, ClassVar, NamedTuple

import numpy as np

from parch.expressions import values
from parch.expressions.keys import Key
from parch.physics.terms.term import Settings, Term, TermInput, Traits
from parch.physics.two_phases import TwoPhases
from parch.spectral.grid import WALLS
from parch.support.errors import InputError, naming

KEY = "model.contact_angle"
PARTS = 4096  # of the distance between the phases, in the table
BEYOND = PARTS // 8  # more on each side, as far as F exists
_OTHERWISE = "the energy of a wall; give that itself, as model.wall_energy"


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
    def read(cls, case: TermInput) -> "Wetting | None":
        if KEY not in case.settings:
            return None
        with naming(KEY, case.settings[KEY]):
            if len(case.source_keys) > 1:
                raise InputError(f"with several fields, one angle does not fix {_OTHERWISE}")
            grid, angles = case.grid, case.grid.by_wall(case.settings[KEY])
        strengths = np.reshape([sin(radians(angles.get(w, 90) - 90)) for w in WALLS], (3, 2))
        strengths[: grid.ndim] /= np.array(grid.spacing)[:, None]
        traits = Traits(breaks_uniformity=True)
        return cls(traits=traits, strengths=strengths) if strengths.any() else None

    def check_case(self, settings: Settings, theories: Sequence[TwoPhases | None]) -> None:
        with naming(KEY, settings[KEY]):
            if not all(theories):
                raise InputError(f"the phases vary in space, so no angle fixes {_OTHERWISE}")
            if not all(theory and theory.epsilon for theory in theories):
                raise InputError("with epsilon = 0 the interfaces have no tension, and so no angle")
            if not any(profile_of(theory).slopes.any() for theory in theories):
                raise InputError("this free energy has only one phase, so there is no angle")

    def curvature(self, theory: TwoPhases | None) -> float:
        """The largest second derivative of the wall energy per volume, which a corner has."""
        profile = profile_of(theory)
        steepest = np.abs(np.diff(profile.slopes)).max() / profile.step
        return float(steepest * np.abs(self.strengths).max(axis=1).sum())


class Profile(NamedTuple):
    """A table at φ = first + n·step, between whose values the slope is linear.

    The `slopes` are ε√(2ΔF), negated outside the phases. The `energies` are their integral from the
    phases' midpoint.
    """

    first: float
    step: float
    slopes: np.ndarray
    energies: np.ndarray


@lru_cache(maxsize=8)
@np.errstate(all="ignore")
def profile_of(theory: TwoPhases | None) -> Profile:
    """The table for the widest miscibility gap, or one of zeros if there is no gap."""
    gaps = theory.potential.miscibility_gaps if theory else []
    widest = max(gaps, key=lambda gap: gap[1] - gap[0], default=None)
    if not (theory and widest and (phases := theory.phases(sum(widest) / 2))):
        return Profile(0.0, 1.0, np.zeros(2), np.zeros(2))
    potential = theory.potential
    step, ends = phases.gap / PARTS, np.array([phases.lower, phases.upper])
    numbers = np.arange(-BEYOND, PARTS + BEYOND + 1)
    limits = (potential.domain[0] + phases.lower) / 2, (potential.domain[1] + phases.upper) / 2
    numbers = numbers[
        (phases.lower + step * numbers > limits[0]) & (phases.lower + step * numbers < limits[1])
    ]
    phi, (low, high) = phases.lower + step * numbers, potential.excess(ends)
    excess = potential.excess(phi) - low - (high - low) * numbers / PARTS
    sizes = theory.epsilon * np.sqrt(2 * np.maximum(excess, 0))
    slopes = np.sign(numbers * (PARTS - numbers)) * sizes
    energies = np.append(0, np.cumsum(step * (slopes[1:] + slopes[:-1]) / 2))
    return Profile(float(phi[0]), step, slopes, energies - energies[numbers == PARTS // 2])
