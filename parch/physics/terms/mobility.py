"""∇·(M(φ)∇μ), for a mobility that depends on the composition."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import inf
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from parch.expressions.routine import Pointwise, Routine
from parch.physics.terms.diffusion import Diffuser, Diffusion
from parch.physics.terms.term import Cost, Formulas, Settings
from parch.stepping.errors import ErrorMeasure, Errors, LocalError
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics
from parch.support.errors import InputError, warn

if TYPE_CHECKING:
    from parch.physics.equation import Equation
    from parch.spectral.grid import Grid
    from parch.spectral.transform import Transform

KEY = "model.mobility"
NEGLIGIBLE = 1e-6  # of the largest M: round-off may take a field this far past a zero of M
RESOLVING_TOLERANCE = 3e-5  # for the local error: under this, Fe-Cr does not coast
ALLOWED_DISPLACEMENT = 0.24  # in tolerances
TRUSTED_CONTRAST = 300.0  # of the phases' mobilities, for a velocity that nothing watches
_SHARES = np.linspace(0, 1, 257)  # of a range of φ, at which its extremes are looked for


@dataclass(frozen=True, eq=False, kw_only=True)
class VariableDiffusion(Diffusion):
    """Where φ overshoots a zero of M the solver takes |M|, since with 0 it would stay there."""

    is_uniform: ClassVar[bool] = False

    formula: Pointwise

    @classmethod
    def of(cls, settings: Settings, formula: Formulas, time: float) -> Diffusion:
        """Or plain diffusion, if M holds no φ."""
        value = Routine(formula(KEY)) if isinstance(settings[KEY], str) else settings[KEY]
        if not (isinstance(value, Routine) and value.uses_phi):
            return Diffusion.reading(value, time)
        routine = value if value.uses_time else None
        return cls(routine=routine, parameters=value.parameters(time), formula=value.functions[0])

    @np.errstate(all="ignore")
    def __call__(self, phi: Any) -> Any:
        return self.formula(phi, self.parameters)

    def largest(self, low: float, high: float) -> float:
        return float(np.abs(self._over(low, high)[1]).max())

    def complete(self, settings: dict[str, Any], grid: Grid, moments: list[Equation]) -> None:
        name = settings["method.name"]
        if name == "leapfrog" and settings["time.control"] == "error":
            return
        cure = 'only method.name = "leapfrog", under error control, watches for that'
        if name not in ("leapfrog", "drift"):
            warn(f"{name} runs late where the mobility is low; {cure}")
        elif max(map(_contrast, moments)) > TRUSTED_CONTRAST:
            warn(
                f"one phase is over {TRUSTED_CONTRAST:g} times as slow as the other, and there "
                f"{name} may carry φ far from its course; {cure}"
            )

    def require_sound(self, time: float) -> None:
        """That depends on the field."""

    def require_usable(self, low: float, high: float) -> None:
        (phi, values), reason = (
            self._over(low, high),
            f"the starting field spans {low:g} to {high:g}",
        )
        if not np.isfinite(values).all():
            where = phi[np.isfinite(values).argmin()]
            raise InputError(f"it is not finite at φ = {where:g}, and {reason}")
        if (negative := self._negative_at(low, high)) is not None:
            raise InputError(
                f"it is negative at φ = {negative:g}, and {reason}; correct it, or if it is meant "
                "to vanish there write abs(…)"
            )
        if not values.max() > 0:
            raise InputError(f"it is 0, so nothing would move: {reason}")

    def concerns(self, now: StepDiagnostics) -> dict[str, str]:
        if (phi := self._negative_at(now.low, now.high)) is None:
            return {}
        return {
            "mobility": f"at t = {now.time:g} the field reaches φ = {phi:.4g}, where {KEY} is "
            "negative, so its size is taken; write abs(…) if that is meant"
        }

    def cost(self, ndim: int) -> Cost:
        return Cost(fields=ndim, round_trips=ndim)  # M and μ, and in 3D the divergence so far

    def amend(self, errors: Errors) -> Errors:
        resolved = replace(errors.local, tolerance=RESOLVING_TOLERANCE)
        imbalance = Imbalance(errors.allowed_imbalance, resolved)
        return errors._replace(balance=imbalance, displacement=Displacement(errors.tolerance))

    def bind(self, transform: Transform, equation: Equation) -> Diffuser:
        from parch.stepping.terms.mobility import Fluxes

        return Fluxes(transform, equation, self)

    def _over(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        phi = low + (high - low) * _SHARES
        return phi, self(phi)

    def _negative_at(self, low: float, high: float) -> float | None:
        """The φ in this range at which M is the most negative, if it is anywhere."""
        phi, values = self._over(low, high)
        is_negative = values.min() < -NEGLIGIBLE * max(values.max(), 0.0)
        return float(phi[values.argmin()]) if is_negative else None


def _contrast(equation: Equation) -> float:
    """Between the phases, unless M vanishes in both."""
    contrast, largest = 1.0, equation.diffusion.largest
    for gap in equation.potential.miscibility_gaps:
        phases = equation.phases(sum(gap) / 2)
        ends = (phases.lower, phases.upper) if phases else gap
        slow, fast = sorted(largest(phi, phi) for phi in ends)
        if fast > NEGLIGIBLE * largest(*ends):
            contrast = max(contrast, fast / slow if slow else inf)
    return contrast


@dataclass(frozen=True)
class Imbalance(ErrorMeasure):
    """By how much τ∫M|∇μ|² exceeds the drop in energy.

    Where M ≪ M̄ the equation is too weak to correct the scheme, so φ lags, or with drift coasts.
    That leaves gradients of μ which no flux follows. But ripples on the scale of the grid
    leave some too, whatever the step. So a step also passes if it is `resolved`.
    """

    power: ClassVar = 4

    allowed: float
    resolved: LocalError

    def __call__(self, attempt: Attempt) -> float:
        assert attempt.after.dissipation_rate is not None
        excess = attempt.dt * attempt.after.dissipation_rate - attempt.energy_drop
        if attempt.is_at_rest or excess <= 0:
            return 0.0
        reading = excess / max(self.allowed * attempt.turnover, attempt.energy_round_off)
        return min(reading, self.resolved(attempt) ** 2)


@dataclass(frozen=True)
class Displacement(ErrorMeasure):
    """How far a scheme's inertia has moved the field where M ≪ M̄.

    Only diffusion would undo that, and no measure of the energy sees it, since nothing dissipates.
    """

    tolerance: float

    def __call__(self, attempt: Attempt) -> float:
        now = attempt.after
        if attempt.is_at_rest or not now.deviation:
            return 0.0
        return now.displacement / (ALLOWED_DISPLACEMENT * self.tolerance * now.deviation)
