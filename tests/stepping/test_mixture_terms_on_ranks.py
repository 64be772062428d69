"""Kernels, elasticity and noise on fields that G and M mix, on any ranks."""

import numpy as np
import pytest
from mpi4py import MPI

import parch
from parch.physics.elasticity import elastic_kernel
from tests.helpers import mixture
from tests.stepping.test_mixtures_on_ranks import COUPLED, coupled_reference, noisy
from tests.stepping.test_walls_on_ranks import doubled, mirrored

pytestmark = pytest.mark.mpi
MODULI = {"c11": 250, "c12": 150, "c44": 100, "misfit": 0.05}
WITH_KERNELS = COUPLED | {
    "model.elasticity": MODULI | {"field": "v"},
    "fields.u": COUPLED["fields.u"] | {"kernel": "0.3/k^2 - 0.4*kx^2"},
    "fields.w": COUPLED["fields.w"] | {"kernel": "(1 - k^2)^2/2"},
}


def reference_with_kernels(grid):
    reference = coupled_reference(grid.shape, grid.length)
    reference.add_kernel(0, lambda *k: 0.3 / sum(part**2 for part in k) - 0.4 * k[0] ** 2)
    reference.add_kernel(1, lambda *k: elastic_kernel(k, **MODULI))
    reference.add_kernel(2, lambda *k: (1 - sum(part**2 for part in k)) ** 2 / 2)
    return reference


def test_kernels_give_the_reference_energy_and_rates(layout):
    steps = {"method_name": "rierk12", "time_control": "fixed", "time_dt": 1e-9}
    case, start = mixture(WITH_KERNELS, **layout, **steps), noisy(layout["grid_shape"])
    reference, fields = reference_with_kernels(case.grid), np.array([*start.values()])
    rates = reference.fields(reference.rate(fields, 0))
    with parch.Simulation(case, field=start) as simulation:
        assert simulation.latest.energy == pytest.approx(reference.energy(fields), rel=1e-12)
        energy, own = simulation.step().energy, simulation.block
        assert energy == pytest.approx(reference.energy(fields + 1e-9 * rates), rel=1e-10)
        for name, field, rate in zip("uvw", fields, rates, strict=True):
            found = (simulation.field(name) - field[own]) / 1e-9
            assert np.abs(found - rate[own]).max() < 1e-4 * np.abs(rate).max()


def test_kernels_between_walls_are_those_of_the_mirror_image(layout):
    steps = {"method_name": "rierk12", "time_control": "fixed", "time_dt": 0.05}
    start = noisy(layout["grid_shape"])
    walled = mixture(WITH_KERNELS, grid_walls="xy", **layout, **steps)
    image = mixture(WITH_KERNELS, **doubled(layout, "xy"), **steps)
    images = {name: mirrored(field, "xy") for name, field in start.items()}
    with (
        parch.Simulation(walled, field=start) as one,
        parch.Simulation(image, MPI.COMM_SELF, field=images) as other,
    ):
        assert 4 * one.advance(0.3).energy == pytest.approx(other.advance(0.3).energy, rel=1e-9)
        np.testing.assert_allclose(one.field("u"), other.field("u")[one.block], atol=1e-9)


@pytest.mark.parametrize("walls", ["", "xy"])
def test_noise_is_the_same_on_one_rank(walls, layout):
    named = {"model_noise": 0.01, "time_dt": 0.05, "grid_walls": walls}
    case = mixture(WITH_KERNELS, **layout, **named)
    alone = parch.load_case(case, {"grid.ranks": "auto"})
    with parch.Simulation(case) as one, parch.Simulation(alone, MPI.COMM_SELF) as other:
        assert one.advance(0.3).energy == pytest.approx(other.advance(0.3).energy, rel=1e-11)
        for name in "uvw":
            np.testing.assert_allclose(one.field(name), other.field(name)[one.block], atol=1e-11)
