"""The mobility M, in φ_t = ∇·(M∇μ) for a conserved field and φ_t = −Mμ for any other."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar

import numpy as np

from parch.expressions import values
from parch.expressions.keys import Key
from parch.physics.components import Components
from parch.physics.mobility_matrix import NEGLIGIBLE, MobilityFormulas, MobilityProgram
from parch.physics.phases import Phases
from parch.physics.terms.term import Traits, UniformCoefficient
from parch.physics.two_phases import TwoPhases
from parch.spectral.grid import AXES, Grid
from parch.support.errors import InputError, naming

KEY = "model.mobility"
_VARIABLES = *AXES, "t", "phi"
_FRACTIONS = np.linspace(0, 1, 257)  # of a range of φ, at which the extremes of M are looked for


@dataclass(frozen=True, eq=False, kw_only=True)
class Mobility(UniformCoefficient):
    """A mobility that is the same everywhere. Each component has a multiple of it."""

    keys: ClassVar = {KEY: Key(values.formula_or(values.positive, _VARIABLES), 1.0, (), _VARIABLES)}
    is_uniform: ClassVar[bool] = True

    # Whether the physical sweep finds M̄ point by point, since no one field's range would tell it
    is_measured: bool = False

    def largest(self, low: float, high: float) -> float:
        """M̄, the largest |M| on this range of a lone field. The implicit part of a step uses it."""
        return self.value

    def matrix(self, composition: Sequence[float]) -> np.ndarray:
        """M[n, l] between the components, over √(mₙmₗ), at the place where it is the largest."""
        return self.value * np.eye(len(composition))

    def between(self, phases: Phases) -> float:
        """The M that sets the rate of coarsening: the faster phase's, or a little of the middle."""
        lower, middle, upper = (
            self.largest(phi, phi) for phi in (phases.lower, phases.midpoint, phases.upper)
        )
        return max(lower, upper, middle / 10)

    def contrast(self, theory: TwoPhases) -> float:
        """The faster phase's mobility over the slower one's, or 1 if it vanishes in both."""
        contrast = 1.0
        for gap in theory.potential.miscibility_gaps:
            phases = theory.phases(sum(gap) / 2)
            ends = (phases.lower, phases.upper) if phases else gap
            slow, fast = sorted(self.largest(phi, phi) for phi in ends)
            if fast > NEGLIGIBLE * self.largest(*ends):
                contrast = max(contrast, fast / slow if slow else inf)
        return contrast

    def negative_at(self, low: float, high: float) -> float | None:
        """The φ in this range at which M is the most negative, if it is negative anywhere."""
        return None

    def check_start(self, fields: np.ndarray, places: Mapping[str, Any], time: float) -> None:
        """Refuse the starting values [field, point], unless `check_values` can judge them."""


@dataclass(frozen=True, eq=False, kw_only=True)
class VariableMobility(Mobility):
    """M as formulas. Where φ overshoots a zero of M the solver takes |M|, so that φ can return."""

    is_uniform: ClassVar[bool] = False

    formulas: MobilityFormulas
    compiled: MobilityProgram
    origin: str  # the keys and values that a message names

    @classmethod
    def of_formulas(
        cls,
        formulas: MobilityFormulas,
        origin: str,
        components: Components,
        typical: np.ndarray,
        grid: Grid,
        time: float,
    ) -> "VariableMobility":
        compiled = MobilityProgram(formulas, components, typical)
        fluxes, rates = (len(components.moving(conserved=kind)) for kind in (True, False))
        # It keeps M's entries and each μ, and in 3D each divergence so far.
        traits = Traits(
            breaks_uniformity=bool(rates) and formulas.uses(*AXES),
            fields=compiled.kept + (grid.ndim - 1) * fluxes + rates,
            at_points=compiled.kept,
            round_trips=grid.ndim * fluxes + rates,
            passes=grid.ndim * bool(fluxes) + bool(rates),
        )
        return cls(
            traits=traits,
            program=compiled if formulas.uses("t") else None,
            parameters=compiled.parameters(time),
            is_measured=len(typical) > 1 or formulas.uses(*AXES),
            formulas=formulas,
            compiled=compiled,
            origin=origin,
        )

    @np.errstate(all="ignore")
    def __call__(self, phi: Any) -> Any:
        """A lone field's M, at the place where it is the largest."""
        if not self.compiled.is_local:
            return self.compiled.first((phi,), self.parameters)
        at_places = self.compiled.at_places(self.parameters)
        return self.compiled.first((np.expand_dims(phi, -1),), at_places).max(axis=-1)

    def largest(self, low: float, high: float) -> float:
        return float(np.abs(self(low) if low == high else self._sample(low, high)[1]).max())

    def matrix(self, composition: Sequence[float]) -> np.ndarray:
        compiled = self.compiled
        entries = compiled.entries(tuple(composition), compiled.at_places(self.parameters))
        listed = np.nan_to_num(np.column_stack(np.broadcast_arrays(*entries)), posinf=0, neginf=0)
        found = listed[:, [[-1 if n is None else n for n in row] for row in compiled.layout]]
        return found[np.trace(found, axis1=1, axis2=2).argmax()]

    def negative_at(self, low: float, high: float) -> float | None:
        if self.is_measured:
            return None
        phi, mobilities = self._sample(low, high)
        is_negative = mobilities.min() < -NEGLIGIBLE * max(mobilities.max(), 0.0)
        return float(phi[mobilities.argmin()]) if is_negative else None

    def check_values(self, extremes: tuple[float, float] | None = None) -> None:
        if not extremes or self.is_measured:
            return
        with naming(self.origin):
            low, high = extremes
            phi, mobilities = self._sample(low, high)
            reason = f"the starting field spans {low:g} to {high:g}"
            if not np.isfinite(mobilities).all():
                where = phi[np.isfinite(mobilities).argmin()]
                raise InputError(f"it is not finite at φ = {where:g}, and {reason}")
            if (negative := self.negative_at(low, high)) is not None:
                raise InputError(
                    f"it is negative at φ = {negative:g}, and {reason}; correct it, or if it is "
                    "meant to vanish there write abs(…)"
                )
            if not mobilities.max() > 0:
                raise InputError(f"it is 0, so nothing would move: {reason}")

    def check_start(self, fields: np.ndarray, places: Mapping[str, Any], time: float) -> None:
        if self.is_measured:
            with naming(self.origin):
                self.formulas.require_semi_definite(fields, places, time, self.compiled.sizes)

    def _sample(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        phi = low + (high - low) * _FRACTIONS
        return phi, self(phi)
