"""Thermal noise: Cook's ∇·(√(2TM) ξ) in a conserved component, and √(2TM) ξ in any other.

The components' mobility is diagonal, so their white fields ξ are independent. Noise needs fixed
steps of R-IERK(1,2).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from parch.expressions import values
from parch.expressions.keys import Key
from parch.expressions.routine import Routine
from parch.physics.terms.term import Settings, TermInput, Traits, UniformCoefficient
from parch.physics.two_phases import TwoPhases
from parch.support.errors import InputError, naming

KEY = "model.noise"
NEEDED = {"method.name": "rierk12", "time.control": "fixed"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise(UniformCoefficient):
    """The coefficient is T, the thermal energy."""

    keys: ClassVar = {KEY: Key(values.formula_or(values.not_negative), variables=("t",))}

    seed: int

    @classmethod
    def read(cls, case: TermInput) -> "Noise | None":
        if not (value := case.settings.get(KEY)):
            return None
        if not case.is_mobility_uniform:
            raise InputError(
                f"{KEY}: thermal noise is drawn mode by mode, and so needs mobilities that do not "
                "depend on the fields or on the position, and that change in time only by a "
                f"common factor; give numbers, or remove {KEY}"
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
