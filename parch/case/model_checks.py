"""What is wrong with a case's formulas and free energy, found before any work."""

from math import inf, isinf

import numpy as np

from parch.case.fields import in_field
from parch.case.model import Model
from parch.physics.potentials.inhomogeneous import InhomogeneousEnergy
from parch.physics.potentials.potential import Potential
from parch.physics.well_posedness import backward_diffusion, require_well_posed, sharp_components
from parch.support.errors import InputError, ParchError, naming, warn

LARGEST_OVERHANG = 0.01  # of the phases' distance; the energy is off by about half as much


def check_model(model: Model) -> None:
    """Parse every formula, build the equation, and check it at some times across the run."""
    for field in filter(lambda field: field.initial.expression, model.fields):
        with in_field(field.label), naming("initial.expression", field.initial.expression):
            model.starting_formula(field)
    try:
        for time, equation in model.moments.items():
            equation.require_sound(time)
            if isinstance(equation.energy, InhomogeneousEnergy):
                equation.energy.require_finite(round(time, 50))  # so that 1e-100 shows as 0
    except ParchError as error:
        raise InputError(str(error)) from None
    _check_span(model)
    _check_cutoff(model)


def check_terms(model: Model) -> None:
    """Check the terms against the rest of the case, and the method against the mobility."""
    moments, name = [*model.moments.values()], model["method.name"]
    for term in model.equation.terms:
        term.check_case(model.settings, [now.interface_theory for now in moments])
    for walls in filter(None, (now.walls for now in moments)):
        walls.require_resolved(model.starting_composition, model.grid)
    _check_without_gradient(model)
    if model.equation.mobility.is_uniform:
        return
    trusted = model.method.trusted_contrast(model["time.control"] == "error")
    cure = 'only method.name = "leapfrog", under error control, watches for that'
    if not trusted or (trusted < inf and model.equation.mobility.is_measured):
        warn(f"{name} runs late where the mobility is low; {cure}")
    elif trusted < inf and any(
        m.mobility.contrast(m.theory) > trusted for m in moments if m.theory
    ):
        warn(
            f"one phase is over {trusted:g} times as slow as the other, and there {name} may "
            f"carry φ far from its course; {cure}"
        )


def _check_without_gradient(model: Model) -> None:
    """Refuse a random start that is ill-posed, and warn if the fields could come to be so."""
    if not sharp_components(equation := model.equation):
        return
    if all(field.initial.kind == "random" for field in model.fields):
        require_well_posed(equation, np.array(model.starting_composition)[:, None])
    for now in model.moments.values():
        samples = now.energy.interface_compositions([True] * len(model.fields))
        if reason := backward_diffusion(now, samples):
            warn(f"{reason}, so the run is ill-posed if it gets there")
            return


@np.errstate(all="ignore")
def _check_span(model: Model) -> None:
    """Warn if the common tangent ends at the last sample, so that a well may lie beyond it."""
    if not model.settings.keys() & {"model.span", "model.domain"}:
        return
    for potential in (now.softest.energy for now in model.moments.values()):
        assert isinstance(potential, Potential)
        for gap in potential.miscibility_gaps:
            for phi, end, bound in zip(
                gap, potential.samples[[0, -1]], potential.domain, strict=True
            ):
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
