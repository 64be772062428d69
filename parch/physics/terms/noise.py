"""Cook's conserved noise, ∇·(√(2TM) ξ), for the method with one stage."""

from __future__ import annotations

from dataclasses import dataclass
from math import floor, log10
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from parch.expressions import values
from parch.expressions.keys import Key
from parch.expressions.routine import Routine
from parch.physics.terms.term import Evaluator, Formulas, Settings, UniformCoefficient
from parch.support.errors import InputError, naming, shown

if TYPE_CHECKING:
    from parch.physics.equation import Equation
    from parch.spectral.grid import Grid
    from parch.spectral.transform import Transform

KEY = "model.noise"
NEEDED = {"method.name": "rierk12", "time.control": "fixed"}
# τMκ|k|² at the scale of an interface. The stabiliser slows a mode by half of this.
STEP = 0.04
DEVIATIONS = 3.0  # of the thermal fluctuation at a point: the range on which F″ counts


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise(UniformCoefficient):
    """Its level is T, the thermal energy."""

    keys: ClassVar = {KEY: Key(values.formula_or(values.not_negative), variables=("t",))}
    does_work: ClassVar = True
    is_random: ClassVar = True

    seed: int

    @classmethod
    def with_defaults(cls, given: Settings) -> Settings:
        """A noise of 0 is none, but it keeps a `time.dt` valid, so that a sweep may include it."""
        with naming(KEY, given.get(KEY)):
            is_noisy = cls.keys[KEY].read(given.get(KEY, 0))
        if not (is_noisy or {KEY, "time.dt"} <= given.keys()):
            return given
        for key in ("time.tolerance", "time.dt_min", "time.dt_max"):
            if key in given and "time.control" not in given:
                raise InputError(f"{key}: with {KEY} the steps are fixed; remove it")
        return NEEDED | dict(given)

    @classmethod
    def of(cls, settings: Settings, formula: Formulas, time: float) -> Noise | None:
        if not settings.get(KEY):
            return None
        value = Routine(formula(KEY)) if isinstance(settings[KEY], str) else settings[KEY]
        return cls.reading(value, time, seed=settings.get("initial.seed", 0))

    def complete(self, settings: dict[str, Any], grid: Grid, moments: list[Equation]) -> None:
        for key, value in NEEDED.items():
            with naming(key, settings[key]):
                if settings[key] != value:
                    raise InputError(f'{KEY} needs "{value}", for the right fluctuations')
        if not moments[0].diffusion.is_uniform:
            raise InputError(
                f"model.mobility = {shown(settings['model.mobility'])}: parch has thermal noise "
                f"only for a mobility that does not depend on φ; give a number, or remove {KEY}"
            )

    def default_step(self, grid: Grid, moments: list[Equation], mean: float) -> float:
        return min(_default_step(now, grid, mean) for now in moments)

    def bind(self, transform: Transform, equation: Equation) -> Evaluator:
        from parch.stepping.terms.noise import Thermostat

        return Thermostat(transform, self.seed)


@np.errstate(all="ignore")
def _default_step(equation: Equation, grid: Grid, mean: float) -> float:
    """1, 2 or 5 times a power of ten."""
    potential, noise = equation.potential, next(t for t in equation.terms if isinstance(t, Noise))
    epsilon2, here = equation.epsilon**2, abs(potential.curvature(mean))
    per_cell = noise.level * grid.points / grid.volume
    reach = DEVIATIONS * np.sqrt(per_cell / (here + epsilon2 * grid.largest_k2 / 3))
    met = [mean, *(phi for phi in (mean - reach, mean + reach) if potential.admits(phi, phi))]
    phases = equation.phases(mean)
    separates = phases is not None and phases.lower < mean < phases.upper
    if phases and separates:
        met += [phases.lower, phases.upper]
    kappa = max(*np.abs(potential.curvature(np.array(met))), epsilon2 * grid.least_k2)
    k2 = (-potential.least_curvature if separates else kappa) / epsilon2
    step = STEP / (equation.diffusion.level * kappa * k2)
    if not 1e-40 < step < 1e40:
        raise InputError(f"{KEY}: the equation's scales give no default for time.dt; set it")
    power = floor(log10(step) + 1e-6)
    rounded = (float(f"{digit}e{power}") for digit in (1, 2, 5))
    return max(value for value in rounded if value < step * (1 + 1e-5))
