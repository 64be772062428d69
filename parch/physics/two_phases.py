"""The theory of two coexisting phases, which exists for one conserved field with a potential."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import sqrt

import numpy as np

from parch.expressions.formula import Formula
from parch.physics.phases import Phases, phases_of
from parch.physics.pinning import Pinning
from parch.physics.potentials.formula import formula_potential
from parch.physics.potentials.potential import Potential
from parch.spectral.grid import Grid
from parch.support.errors import InputError

ALL_WAVES = np.geomspace(1e-24, 1e24, 4801)  # |k|², in any units


@dataclass(frozen=True, eq=False)
class TwoPhases:
    """The energy ∫F(φ) + ε²|∇φ|²/2, which decides the phases and the interface between them."""

    potential: Potential
    epsilon: float
    is_exact: bool = True  # False if it only agrees with the equation's energy on long waves
    coarsens_freely: bool = True  # False if a kernel or a reaction competes with the curvature

    def with_long_waves(self, a: float, b: float) -> "TwoPhases":
        """With the energy ½(a + b|k|²)|φ̂|² added, as a kernel does at small k."""
        epsilon = sqrt(self.epsilon**2 + b) if self.epsilon**2 + b > 0 else self.epsilon
        return TwoPhases(self.potential.stiffened(a), epsilon, False, False)

    def with_kernel_alone(self, a: float, stiffness: np.ndarray) -> "TwoPhases":
        """With a kernel in place of the gradient energy. It has this `stiffness` for ALL_WAVES.

        B may have no term in |k|². So ε is the one that would end the unstable band where B does.
        """
        least = self.potential.least_curvature
        unstable = np.flatnonzero(least + stiffness < 0)
        if not (unstable.size and least + a < 0 and (edge := unstable[-1]) + 1 < len(stiffness)):
            return self.with_long_waves(a, 0.0)
        k2 = np.interp(-least, stiffness[edge : edge + 2], ALL_WAVES[edge : edge + 2])
        return self.with_long_waves(a, -(least + a) / k2)

    def phases(self, mean: float) -> Phases | None:
        """Those that a mixture with this mean splits into, or else the nearest such pair.

        Without a gradient energy there is no interface, and so no such pair.
        """
        return phases_of(self.potential, self.epsilon, mean) if self.epsilon else None

    def pinning(self, grid: Grid, mean: float) -> Pinning | None:
        """How this grid holds the interfaces back, if curvature alone drives them."""
        phases = self.phases(mean) if self.coarsens_freely else None
        pinning = phases and Pinning(self.potential, self.epsilon, phases, mean, grid)
        return pinning if pinning and pinning.applies else None

    def nucleation_barrier(self, mean: float) -> tuple[float, float] | None:
        """The unstable range of φ that a metastable mixture must reach, or None for any other."""
        phases, phi = self.phases(mean), self.potential.samples
        is_mixed = self.coarsens_freely and phases and phases.lower < mean < phases.upper
        if not (phases and is_mixed and self.potential.curvature(mean) > 0):
            return None
        between = phi[(phases.lower < phi) & (phi < phases.upper)]
        unstable = between[self.potential.curvature(between) < 0]
        return (float(unstable[0]), float(unstable[-1])) if unstable.size else None


def potential_of_field(
    free_energy: Formula, start: float, name: str, span: Sequence[float]
) -> Potential:
    """F for a single named field. Its span is the range of its values, which may end at the wells.

    So the samples are taken further, by half the distance of the phases, as for the double well.
    """
    potential = formula_potential(free_energy, start, span, variable=name)
    with np.errstate(all="ignore"), suppress(InputError):
        if phases := phases_of(potential, 1.0, sum(span) / 2):
            low, high = phases.midpoint - phases.gap, phases.midpoint + phases.gap
            wider = (
                max(min(span[0], low), potential.domain[0]),
                min(max(span[1], high), potential.domain[1]),
            )
            return formula_potential(free_energy, start, wider, variable=name)
    return potential
