"""The mobility M, in φ_t = ∇·(M∇μ) for a conserved field and φ_t = −Mμ for any other."""

from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar

import numpy as np

from parch.expressions import values
from parch.expressions.keys import Key
from parch.expressions.routine import Pointwise, Routine
from parch.physics.phases import Phases
from parch.physics.terms.term import Traits, UniformCoefficient
from parch.physics.two_phases import TwoPhases
from parch.support.errors import InputError

KEY = "model.mobility"
NEGLIGIBLE = 1e-6  # of the largest M: round-off may take a field this far past a zero of M
_FRACTIONS = np.linspace(0, 1, 257)  # of a range of φ, at which the extremes of M are looked for


@dataclass(frozen=True, eq=False, kw_only=True)
class Mobility(UniformCoefficient):
    """A mobility that does not depend on the fields. Each component has a multiple of it."""

    keys: ClassVar = {KEY: Key(values.formula_or(values.positive), 1.0, variables=("phi", "t"))}
    is_uniform: ClassVar[bool] = True

    def largest(self, low: float, high: float) -> float:
        """M̄, the largest |M| on this range of φ. The implicit part of a step uses it."""
        return self.value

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


@dataclass(frozen=True, eq=False, kw_only=True)
class VariableMobility(Mobility):
    """M(φ). Where φ overshoots a zero of M the solver takes |M|, so that φ can return."""

    is_uniform: ClassVar[bool] = False

    function: Pointwise

    @np.errstate(all="ignore")
    def __call__(self, phi: Any) -> Any:
        return self.function(phi, self.parameters)

    def largest(self, low: float, high: float) -> float:
        return float(np.abs(self._sample(low, high)[1]).max())

    def negative_at(self, low: float, high: float) -> float | None:
        phi, mobilities = self._sample(low, high)
        is_negative = mobilities.min() < -NEGLIGIBLE * max(mobilities.max(), 0.0)
        return float(phi[mobilities.argmin()]) if is_negative else None

    def check_values(self, extremes: tuple[float, float] | None = None) -> None:
        if extremes:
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

    def _sample(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        phi = low + (high - low) * _FRACTIONS
        return phi, self(phi)


def mobility_of(value: float | Routine, ndim: int, time: float) -> Mobility:
    """From a number, or from a formula in φ and t."""
    if not (isinstance(value, Routine) and value.uses_field):
        return Mobility.of(value, time)
    return VariableMobility(
        # It keeps M and μ, and in 3D the divergence so far.
        traits=Traits(fields=ndim, at_points=1, round_trips=ndim),
        program=value if value.uses_time else None,
        parameters=value.parameters(time),
        function=value.functions[0],
    )
