"""A source g(φ, x, t). It has no energy law, and it moves the mean."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from parch.expressions.routine import Routine
from parch.physics.terms.source import KEY, Source, switches_of
from parch.physics.terms.term import Cost, Evaluator, Formulas, Settings
from parch.spectral.grid import AXES, Grid
from parch.stepping.errors import LEAST_SCALE, Errors
from parch.support.errors import InputError

if TYPE_CHECKING:
    from parch.physics.equation import Equation
    from parch.spectral.transform import Transform


@dataclass(frozen=True, eq=False, kw_only=True)
class Reaction(Source):
    is_plain: ClassVar = False

    rates: Routine  # g and ∂g/∂φ, of (φ, x, y, z)
    somewhere: tuple[float, ...]  # a point of the box
    start: float

    @classmethod
    def of(cls, settings: Settings, formula: Formulas, time: float) -> Reaction | None:
        if KEY not in settings or not (written := formula(KEY)).uses("phi"):
            return None
        middle = [axis.points[axis.size // 2] for axis in Grid.of(settings).axes]
        return cls(
            formula=written,
            routine=switches_of(written),
            rates=Routine(written, derivatives=1, arguments=("phi", *AXES)),
            somewhere=(*middle, 0.0)[:3],
            start=time,
        )

    @property
    def breaks_uniformity(self) -> bool:
        return any(map(self.formula.uses, AXES))

    def derivative(self, order: int, phi: Any, time: float) -> Any:
        return self.rates.functions[order]((phi, *self.somewhere), self.rates.parameters(time))

    def require_usable(self, low: float, high: float) -> None:
        phi = np.linspace(low, high, 101)
        if not (is_finite := np.isfinite(self.derivative(0, phi, self.start))).all():
            raise InputError(f"it is not finite at φ = {phi[is_finite.argmin()]:g}, in the start")

    def growth(self, k2: np.ndarray, phi: float, mobility: float) -> float:
        """As at the start, if it changes in time."""
        return float(np.nan_to_num(self.derivative(1, phi, self.start), posinf=0, neginf=0))

    def cost(self, ndim: int) -> Cost:
        return Cost() if self.rates.is_linear else Cost(fields=3, buffers=1)

    def amend(self, errors: Errors) -> Errors:
        """Small waves count as they do without it, while the mean goes its own way."""
        if self.breaks_uniformity:
            return super().amend(errors)
        local = replace(errors.local, mean_scale=errors.local.span * LEAST_SCALE)
        return errors._replace(local=local)

    def bind(self, transform: Transform, equation: Equation) -> Evaluator:
        from parch.stepping.terms.reaction import LinearReactor, Reactor

        return (LinearReactor if self.rates.is_linear else Reactor)(transform, self)
