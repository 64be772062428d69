"""The equation of any number of fields, as a free energy, a mobility and further terms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import isfinite
from typing import Any

import numpy as np

from parch.expressions.routine import Parameters, Program
from parch.physics.components import Components
from parch.physics.phases import Phases
from parch.physics.pinning import Pinning
from parch.physics.potentials.coupled import CoupledEnergy
from parch.physics.potentials.free_energy import FreeEnergy
from parch.physics.potentials.inhomogeneous import InhomogeneousEnergy
from parch.physics.potentials.potential import Potential
from parch.physics.terms.mobility import Mobility
from parch.physics.terms.source import Source
from parch.physics.terms.term import Term, Traits
from parch.physics.terms.wall_energy import WallEnergy
from parch.physics.terms.wetting import Wetting
from parch.physics.two_phases import ALL_WAVES, TwoPhases
from parch.spectral.grid import Grid
from parch.support.errors import InputError, ParchError


@dataclass(frozen=True, eq=False)
class Equation:
    """ψ_t = ∇·(M∇μ) + further terms for each component ψ, with μ = ∂F/∂ψ − ε²Δψ.

    A component that is not conserved has −Mμ in place of ∇·(M∇μ). F and the terms may change in
    time. They are then those of one moment, and `at` gives the equation at any other.
    """

    energy: FreeEnergy
    components: Components
    mobility: Mobility
    further: tuple[Term, ...] = ()
    names: tuple[str, ...] = ()  # by which output knows the fields, if the case names them

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return self.mobility, *self.further

    @cached_property
    def traits(self) -> Traits:
        """Those of all terms together: flags hold if they do for any term, and counts add up."""
        of_energy = Traits(breaks_uniformity=isinstance(self.energy, InhomogeneousEnergy))
        *summed, long_waves, remedies = zip(of_energy, *(t.traits for t in self.terms), strict=True)
        limits = [pair for pair in long_waves if pair]
        totals = [any(own) if isinstance(own[0], bool) else sum(own) for own in summed]
        limit = tuple(np.sum(limits, axis=0).tolist()) if limits else None
        return Traits._make([*totals, limit, next(filter(None, remedies), None)])

    @cached_property
    def epsilon(self) -> float:
        """The least of the components' ε."""
        return min(self.components.epsilons)

    @cached_property
    def is_steady(self) -> bool:
        """Whether the fields only descend one energy, which is the same at all times."""
        return not (self.traits.does_work or self.energy_changes)

    @cached_property
    def energy_changes(self) -> bool:
        """Whether F or the energy of the walls depends on the time."""
        return bool(self.energy.program or (self.walls and self.walls.program))

    @cached_property
    def walls(self) -> WallEnergy | None:
        return next((term for term in self.further if isinstance(term, WallEnergy)), None)

    @cached_property
    def has_known_work(self) -> bool:
        """Whether the steps can tell what energy the sources supply. They infer it through M⁻¹."""
        sources = (term.of_components for term in self.further if isinstance(term, Source))
        pairs = (
            pair for own in sources for pair in zip(own, self.components.mobilities, strict=True)
        )
        return all(mobility or not source for source, mobility in pairs)

    @cached_property
    def theory(self) -> TwoPhases | None:
        """The theory of two phases, if F has one variable and is the same everywhere."""
        return self._theory_of(self.energy) if isinstance(self.energy, Potential) else None

    def _theory_of(self, potential: Potential) -> TwoPhases:
        theory = TwoPhases(potential, self.epsilon, True, not self.traits.alters_growth)
        if not (limit := self.traits.long_waves):
            return theory
        if not self.epsilon:
            stiffness = sum(term.stiffness(ALL_WAVES) for term in self.further)
            return theory.with_kernel_alone(limit[0], np.ravel(stiffness))
        return theory.with_long_waves(*limit)

    @cached_property
    def softest(self) -> Equation:
        """The equation with the F of its most unstable place, if F depends on the position."""
        if isinstance(self.energy, InhomogeneousEnergy):
            return replace(self, energy=self.energy.softest)
        return self

    @cached_property
    def interface_theory(self) -> TwoPhases | None:
        """The `theory`, or else one for any single field whose interface is alike everywhere."""
        energy = self.energy
        if isinstance(energy, InhomogeneousEnergy):
            return self.softest.interface_theory if energy.has_uniform_phases else None
        if isinstance(energy, CoupledEnergy) and len(energy.spans) == 1:
            return self._theory_of(energy.as_potential())
        return self.theory

    def phases(self, mean: float) -> Phases | None:
        return self.theory.phases(mean) if self.theory else None

    def pinning(self, grid: Grid, mean: float) -> Pinning | None:
        return self.theory.pinning(grid, mean) if self.theory else None

    @cached_property
    def further_curvature(self) -> float:
        """What a contact angle adds to the F″ that the stabiliser κ has to reach."""
        angles = (term for term in self.further if isinstance(term, Wetting))
        return sum(term.curvature(self.interface_theory) for term in angles)

    @cached_property
    def programs(self) -> list[Program]:
        """One for each part of the equation that changes in time."""
        programs = self.energy.program, *(term.program for term in self.terms)
        return [program for program in programs if program]

    def parameters(self, time: float) -> tuple[Parameters, ...]:
        """All numbers in which the equation at one time differs from that at another."""
        return tuple(program.parameters(time) for program in self.programs)

    def at(self, time: float) -> Equation:
        """The equation at this time. Recent ones are cached, with what is known of their phases."""
        return _at(self, time) if self.programs else self

    def within(self, first: float, last: float, fraction: float) -> Equation:
        """The equation at this fraction of the step from `first` to `last`.

        Some tableaux have a stage past the end of their step, where the equation may jump. For
        such a stage the parameters are extrapolated from within the step, as parabolas.
        """
        if 0 <= fraction <= 1 or not self.programs:
            return self.at(last if fraction == 1 else first + fraction * (last - first))
        known = zip(*map(self.parameters, (first, (first + last) / 2, last)), strict=True)
        parabolas = (
            a + fraction * (c - a) + 2 * fraction * (fraction - 1) * ((a - b) + (c - b))
            for a, b, c in map(np.array, known)
        )
        return _with_parameters(self, *(tuple(p.tolist()) for p in parabolas))

    def require_sound(self, time: float) -> None:
        """Refuse to go on if a formula in t has become negative or infinite at this moment."""
        try:
            for term in self.terms:
                term.check_values()
            if not all(map(isfinite, self.energy.parameters)):
                raise InputError("model.free_energy is not finite")
        except InputError as error:
            raise ParchError(f"{error} at t = {time:g}") from None


@lru_cache(maxsize=16)
def _at(equation: Equation, time: float) -> Equation:
    return _with_parameters(equation, *equation.parameters(time))


@lru_cache(maxsize=16)
def _with_parameters(equation: Equation, *parameters: Parameters) -> Equation:
    of = dict(zip(equation.programs, parameters, strict=True))

    def then(part: Any) -> Any:
        return part.with_parameters(of[part.program]) if part.program else part

    energy, mobility, *further = map(then, (equation.energy, *equation.terms))
    return replace(equation, energy=energy, mobility=mobility, further=tuple(further))
