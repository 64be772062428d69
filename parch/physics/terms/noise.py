"""Cook's conserved thermal noise, ∇·(√(2TM) ξ). It needs fixed steps of R-IERK(1,2)."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import floor, log10
from typing import Any, ClassVar

import numpy as np

from parch.expressions import values
from parch.expressions.keys import Key
from parch.expressions.routine import Routine
from parch.physics.phases import Phases
from parch.physics.terms.term import Settings, TermInput, Traits, UniformCoefficient
from parch.physics.two_phases import TwoPhases
from parch.spectral.grid import Grid
from parch.support.errors import InputError, naming, shown

KEY = "model.noise"
NEEDED = {"method.name": "rierk12", "time.control": "fixed"}
# τMκ|k|² at the scale of an interface. The stabiliser slows a mode by half of this.
STEP = 0.04
DEVIATIONS = 3.0  # of the thermal fluctuation at a point: the range on which F″ counts


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise(UniformCoefficient):
    """The coefficient is T, the thermal energy."""

    keys: ClassVar = {KEY: Key(values.formula_or(values.not_negative), variables=("t",))}

    seed: int

    @classmethod
    def read(cls, case: TermInput) -> "Noise | None":
        if not (value := case.settings.get(KEY)):
            return None
        mobility = case.settings["model.mobility"]
        if isinstance(mobility, str) and case.formula("model.mobility").uses("phi"):
            raise InputError(
                f"model.mobility = {shown(mobility)}: parch has thermal noise only for a mobility "
                f"that does not depend on φ; give a number, or remove {KEY}"
            )
        with naming(KEY, value):
            value = Routine(case.formula(KEY)) if isinstance(value, str) else value
        traits = Traits(does_work=True, is_random=True, breaks_uniformity=True)
        return cls.of(value, case.time, traits=traits, seed=case.settings.get("initial.seed", 0))

    def check_case(self, settings: Settings, theories: Sequence[TwoPhases | None]) -> None:
        for key, value in NEEDED.items():
            with naming(key, settings[key]):
                if settings[key] != value:
                    raise InputError(f'{KEY} needs "{value}", for the right fluctuations')

    @np.errstate(all="ignore")
    def default_step(
        self, bare: TwoPhases, phases: Phases | None, mobility: float, grid: Grid, mean: float
    ) -> float:
        """The longest step with τMκ|k|² ≤ STEP that is 1, 2 or 5 times a power of ten.

        `bare` has F and ε without any kernel, and `phases` are those of the whole energy.
        """
        potential, epsilon2 = bare.potential, bare.epsilon**2
        per_cell, here = self.value * grid.points / grid.volume, abs(potential.curvature(mean))
        reach = DEVIATIONS * np.sqrt(per_cell / (here + epsilon2 * grid.largest_k2 / 3))
        met = [mean, *(phi for phi in (mean - reach, mean + reach) if potential.admits(phi, phi))]
        separates = phases is not None and phases.lower < mean < phases.upper
        if phases and separates:
            met += [phases.lower, phases.upper]
        kappa = max(*np.abs(potential.curvature(np.array(met))), epsilon2 * grid.least_k2)
        k2 = (-potential.least_curvature if separates else kappa) / epsilon2
        step = STEP / (mobility * kappa * k2)
        if not 1e-40 < step < 1e40:
            raise InputError(f"{KEY}: the equation's scales give no default for time.dt; set it")
        power = floor(log10(step) + 1e-6)
        rounded = (float(f"{digit}e{power}") for digit in (1, 2, 5))
        return max(value for value in rounded if value < step * (1 + 1e-5))


def with_noise_defaults(given: Settings) -> dict[str, Any]:
    """The given keys, with the method and the control that noise needs unless they are set.

    A noise of 0 is none, but it keeps a `time.dt` valid, so that a sweep may include it.
    """
    with naming(KEY, given.get(KEY)):
        is_noisy = Noise.keys[KEY].read(given.get(KEY, 0))
    if not (is_noisy or {KEY, "time.dt"} <= given.keys()):
        return dict(given)
    for key in ("time.tolerance", "time.dt_min", "time.dt_max"):
        if key in given and "time.control" not in given:
            raise InputError(f"{key}: with {KEY} the steps are fixed; remove it")
    return NEEDED | dict(given)
