"""Starts from droplets: which droplets a field gets, and its values inside and outside them."""

import numpy as np

from parch.case.case import Case
from parch.case.fields import FieldSettings, in_field
from parch.physics.seeding import Profile, Seeding
from parch.spectral.transform import Transform
from parch.support.errors import InputError


def seed_droplets(case: Case, field: FieldSettings, transform: Transform, out: np.ndarray) -> None:
    """Fill this rank's block with the field's droplets."""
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
    return [f for f in case.fields if f.initial.kind == "droplets"]


def _seeding(case: Case, field: FieldSettings) -> Seeding:
    start = field.initial
    assert start.mean is not None
    profile = _profile(case, field, start.mean)
    return Seeding(case.grid, profile, start.mean, start.radius, start.spread, start.seed)


def _profile(case: Case, field: FieldSettings, mean: float) -> Profile:
    """That of the theory of two phases, for droplets of the minority."""
    theory = case.equation.theory
    if not (theory and (phases := theory.phases(mean))):
        raise InputError('initial.kind = "droplets": this free energy has only one phase')
    radius, is_upper = field.initial.radius, mean <= phases.midpoint
    return Profile.in_equilibrium(theory, phases, radius, case.grid.ndim, is_upper=is_upper)
