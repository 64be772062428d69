"""Starts from droplets: which droplets a field gets, and its values inside and outside them."""

from dataclasses import replace

import numpy as np

from parch.case.case import Case
from parch.case.fields import FieldSettings, in_field
from parch.physics.seeding import Profile, Seeding
from parch.physics.stability import interface_width, why_no_interface
from parch.spectral.transform import Transform
from parch.support.errors import InputError


def seed_droplets(case: Case, field: FieldSettings, transform: Transform, out: np.ndarray) -> None:
    """Fill this rank's block with the field's own droplets, or with those of `droplets_of`."""
    if name := field.initial.droplets_of:
        seeding = _seeding(case, next(other for other in case.fields if other.name == name))
        outside, inside = field.droplet_values
        seeding.fill(transform, out, replace(seeding.profile, outside=outside, inside=inside))
    else:
        seeding = _seeding(case, field)
        seeding.fill(transform, out, seeding.profile)


def check_droplets(case: Case) -> None:
    """Refuse droplets that a run could not seed, without making any field."""
    for field in _seeded_fields(case):
        with in_field(field.label):
            _seeding(case, field).check_feasible()


def seeds_in_tiles(case: Case) -> bool:
    """Whether there are so many droplets that a run before format 4 started from other ones."""
    return any(_seeding(case, field).is_tiled for field in _seeded_fields(case))


def _seeded_fields(case: Case) -> list[FieldSettings]:
    return [f for f in case.fields if f.initial.kind == "droplets" and not f.initial.droplets_of]


def _seeding(case: Case, field: FieldSettings) -> Seeding:
    start = field.initial
    assert start.mean is not None
    profile = _profile(case, field, start.mean)
    return Seeding(case.grid, profile, start.mean, start.radius, start.spread, start.seed)


def _profile(case: Case, field: FieldSettings, mean: float) -> Profile:
    """That of the theory of two phases, or else a tanh. The case's own values come first."""
    start, equation = field.initial, case.equation
    with np.errstate(all="ignore"):
        width = interface_width(equation, mean, case.starting_composition)
    if not width:
        raise InputError(f'initial.kind = "droplets": {why_no_interface(equation)}')
    if equation.theory and (phases := equation.theory.phases(mean)):
        is_upper = start.has_upper_droplets(phases.midpoint)
        own = Profile.in_equilibrium(
            equation.theory, phases, start.radius, case.grid.ndim, is_upper=is_upper
        )
        outside, inside = start.droplet_values(own.outside, own.inside)
        return replace(own, outside=outside, inside=inside)
    if not field.span and None in (start.outside, start.inside):
        raise InputError(
            'initial.kind = "droplets": the phases differ from place to place, so give the '
            "values initial.inside and initial.outside"
        )
    return Profile.of_tanh(*field.droplet_values, width)
