"""What is wrong with a case's formulas and free energy, found before any work."""

from math import isinf

import numpy as np

from parch.case.fields import alone, in_field
from parch.case.keys import KEYS
from parch.case.model import Model
from parch.support.errors import InputError, ParchError, naming, warn

LARGEST_OVERHANG = 0.01  # of the phases' distance; the energy is off by about half as much


def check_model(model: Model) -> None:
    for name in model.names:
        with in_field(name):
            check_model(Model(alone(model.settings, name)))
    for key, value in () if model.names else model.settings.items():
        if key in KEYS and KEYS[key].variables and isinstance(value, str):
            with naming(key, model[key]):
                model.formula(key)
                if key == "model.free_energy":
                    model.potential  # noqa: B018 (building it checks it)
    try:
        for time, equation in model.moments.items():
            equation.require_sound(time)
    except ParchError as error:
        raise InputError(str(error)) from None
    _check_span(model)
    _check_cutoff(model)


@np.errstate(all="ignore")
def _check_span(model: Model) -> None:
    if "model.free_energy" not in model.settings:
        return
    ends = model.potential.samples[[0, -1]]
    for equation in model.moments.values():
        for gap in equation.potential.miscibility_gaps:
            for phi, end, bound in zip(gap, ends, model.potential.domain, strict=True):
                if phi == end and isinf(bound):
                    warn(f"model.span ends at {end:.3g}, before the well on that side; widen it")
                    return


def _check_cutoff(model: Model) -> None:
    if "model.cutoff" not in model.settings:
        return
    with np.errstate(all="ignore"):
        phases = model.equation.phases(0.5)
    if phases and max(-phases.lower, phases.upper - 1) > LARGEST_OVERHANG * phases.gap:
        warn(
            f"model.cutoff = {model['model.cutoff']:g} moves the phases to {phases.lower:.3g} and "
            f"{phases.upper:.3g}, well outside 0 to 1; make it ten times smaller"
        )
