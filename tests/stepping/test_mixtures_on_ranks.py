import numpy as np
import pytest
from mpi4py import MPI

import parch
from tests.helpers import mixture
from tests.reference import MixtureReference, philox_field
from tests.stepping.test_walls_on_ranks import doubled, mirrored

pytestmark = pytest.mark.mpi
GRADIENT, MOBILITY = (
    [[1, 0.3, 0], [0.3, 0.7, 0], [0, 0, 2]],
    [[1, -0.4, 0], [-0.4, 2, 0], [0, 0, 3]],
)
COUPLED = {
    "model.free_energy": "(u^2 - 1)^2/4 + v^4/4 + u*v*w/2 + w^2/2",
    "model.gradient": GRADIENT,
    "model.mobility": MOBILITY,
    "fields.u": {"span": [-1, 1]},
    "fields.v": {"span": [-2, 1]},
    "fields.w": {"span": [-0.5, 0.5], "conserved": False},
}


def coupled_reference(shape, length, source=None, dealias=1):
    def density(u, v, w):
        return (u**2 - 1) ** 2 / 4 + v**4 / 4 + u * v * w / 2 + w**2 / 2

    def forces(u, v, w):
        return u**3 - u + v * w / 2, v**3 + u * w / 2, u * v / 2 + w

    kinds = True, True, False
    return MixtureReference(
        shape, length, density, forces, GRADIENT, MOBILITY, kinds, source, dealias
    )


def noisy(shape):
    return {name: philox_field(shape, 0.1, 0.5, seed) for seed, name in enumerate("uvw")}


@pytest.mark.parametrize(("name", "precision"), [("rierk24", "double"), ("ierk23", "single")])
def test_coupled_fields_match_the_reference(name, precision, layout):
    steps = {"method_name": name, "method_kappa": 0, "time_control": "fixed", "time_dt": 0.02}
    case, start = (
        mixture(COUPLED, grid_precision=precision, **layout, **steps),
        noisy(layout["grid_shape"]),
    )
    reference, fields = (
        coupled_reference(case.grid.shape, case.grid.length),
        np.array([*start.values()]),
    )
    tolerance = 1e-11 if precision == "double" else 1e-5
    with parch.Simulation(case, field=start) as simulation:
        for _ in range(4):
            step, fields = simulation.step(), reference.step(case.method, fields, 0.02)
            assert step.energy == pytest.approx(reference.energy(fields), rel=tolerance)
            for own, field in zip("uvw", fields, strict=True):
                assert np.abs(simulation.field(own) - field[simulation.block]).max() < tolerance
                found = [getattr(step, c) for c in (f"volume_{own}", f"{own}_min", f"{own}_max")]
                expected = field.mean() * case.grid.volume, field.min(), field.max()
                assert found == pytest.approx(expected, rel=10 * tolerance)
        assert simulation.statistics("v").scalars["variance"] == pytest.approx(
            fields[1].var(), 1e-5
        )


def test_walls_and_sources_are_those_of_the_mirror_image_on_one_rank(layout):
    start, side = noisy(layout["grid_shape"]), layout["grid_length"][0]
    walled = mixture(
        COUPLED, grid_walls="y", **layout, **{"fields_v.source": f"w - v*cos(2*pi*x/{side})"}
    )
    image = mixture(
        COUPLED, **doubled(layout, "y"), **{"fields_v.source": walled["fields.v"]["source"]}
    )
    images = {name: mirrored(field, "y") for name, field in start.items()}
    with (
        parch.Simulation(walled, field=start) as one,
        parch.Simulation(image, MPI.COMM_SELF, field=images) as other,
    ):
        assert 2 * one.advance(0.3).energy == pytest.approx(other.advance(0.3).energy, rel=1e-9)
        np.testing.assert_allclose(one.field("u"), other.field("u")[one.block], atol=1e-9)
