"""What thermal noise asks of the rest of a case."""

from collections.abc import Mapping
from math import floor, log10
from typing import Any

import numpy as np

from parch.case.case import Case
from parch.case.keys import KEYS
from parch.case.source import naming
from parch.errors import InputError, shown
from parch.stepping.terms.equation import Equation

METHOD = "rierk12"
# τMκ|k|² at the scale of an interface. The stabiliser slows a mode by half of this.
STEP = 0.04
DEVIATIONS = 3.0  # of the thermal fluctuation at a point: the range on which F″ counts


def with_defaults_of_noise(given: Mapping[str, Any]) -> dict[str, Any]:
    """A noise of 0 is none, but it keeps a `time.dt` valid, so that a sweep may include it."""
    with naming("model.noise", given.get("model.noise")):
        is_noisy = KEYS["model.noise"].read(given.get("model.noise", 0))
    if not (is_noisy or {"model.noise", "time.dt"} <= given.keys()):
        return dict(given)
    defaults = {"method.name": METHOD, "time.control": "fixed"}
    for key, value in defaults.items():
        with naming(key, given.get(key)):
            if is_noisy and KEYS[key].read(given.get(key, value)) != value:
                raise InputError(f'model.noise needs "{value}", for the right fluctuations')
    if adaptive := [key for key in given if key in KEYS and "error" in KEYS[key].only_for]:
        raise InputError(f"{adaptive[0]}: with model.noise the steps are fixed; remove it")
    return defaults | dict(given)


def complete_noise(settings: dict[str, Any]) -> None:
    case = Case("", settings)
    if case.equation.noise is None:
        return
    if case.equation.has_variable_mobility:
        raise InputError(
            f"model.mobility = {shown(settings['model.mobility'])}: parch has thermal noise only "
            "for a mobility that does not depend on φ; give a number, or remove model.noise"
        )
    if "time.dt" not in settings:
        with naming("model.noise", settings["model.noise"]):
            settings["time.dt"] = min(_default_step(case, now) for now in case.moments.values())


@np.errstate(all="ignore")
def _default_step(case: Case, equation: Equation) -> float:
    """1, 2 or 5 times a power of ten."""
    potential, grid = equation.potential, case.grid
    mean = case.settings.get("initial.mean", float(np.median(potential.samples)))
    epsilon2, here = equation.epsilon**2, abs(potential.curvature(mean))
    per_cell = (equation.noise or 0.0) * grid.points / grid.volume
    reach = DEVIATIONS * np.sqrt(per_cell / (here + epsilon2 * grid.largest_k2 / 3))
    met = [mean, *(phi for phi in (mean - reach, mean + reach) if potential.admits(phi, phi))]
    phases = equation.phases(mean)
    separates = phases is not None and phases.lower < mean < phases.upper
    if phases and separates:
        met += [phases.lower, phases.upper]
    kappa = max(*np.abs(potential.curvature(np.array(met))), epsilon2 * grid.least_k2)
    k2 = (-potential.least_curvature if separates else kappa) / epsilon2
    step = STEP / (equation.largest_mobility(mean, mean) * kappa * k2)
    if not 1e-40 < step < 1e40:
        raise InputError("the equation's scales give no default for time.dt; set it")
    power = floor(log10(step) + 1e-6)
    rounded = (float(f"{digit}e{power}") for digit in (1, 2, 5))
    return max(value for value in rounded if value < step * (1 + 1e-5))
