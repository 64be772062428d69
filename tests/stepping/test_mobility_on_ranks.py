"""A matrix of mobilities in the fields, the position and the time, with every kind of field."""

import numpy as np
import pytest
from mpi4py import MPI

import parch
from tests.helpers import mixture
from tests.reference import MixtureReference, philox_field
from tests.stepping.test_walls_on_ranks import doubled, mirrored

pytestmark = pytest.mark.mpi
# u and v are conserved. w is not, and the frozen p is coupled to it through the gradient energy.
GRADIENT = [[1, 0.3, 0, 0], [0.3, 0.7, 0, 0], [0, 0, 2, 0.5], [0, 0, 0.5, 1]]
MODEL = {
    "model.free_energy": "(u^2 - 1)^2/4 + v^4/4 + u*v*w/2 + (w - p)^2/2",
    "model.gradient": GRADIENT,
    "model.mobility": [
        ["(1 + t)*(1 + u^2)", "-u*v", 0, 0],
        ["-v*u", "(2 + cos(X))*(1 + p*w)", 0, 0],
        [0, 0, "3 + cos(X)*cos(Y) + u", 0],
        [0, 0, 0, 0],
    ],
    "fields.u": {"span": [-1, 1]},
    "fields.v": {"span": [-2, 1], "kernel": "0.3/(1 + k^2)"},
    "fields.w": {"span": [-0.5, 0.5], "conserved": False},
    "fields.p": {"span": [-1, 1], "conserved": False},
}


def in_a_box(layout):
    """The model, with waves X and Y that fit the box both if it is periodic and if it has walls."""
    width, height = layout["grid_length"][:2]
    return MODEL | {"constants.X": f"2*pi*x/{width}", "constants.Y": f"2*pi*y/{height}"}


def noisy(shape):
    return {name: philox_field(shape, 0.1, 0.5, seed) for seed, name in enumerate("uvwp")}


def test_the_rates_are_those_of_the_reference(layout):
    (shape, length), start = (
        (layout["grid_shape"], layout["grid_length"]),
        noisy(layout["grid_shape"]),
    )
    angles = np.ix_(*(2 * np.pi * np.arange(n) / n for n in shape[::-1]))
    x, y, dt = angles[-1], angles[-2], 1e-9

    def forces(u, v, w, p):
        return u**3 - u + v * w / 2, v**3 + u * w / 2, u * v / 2 + w - p, p - w

    def mobility(t, u, v, w, p):
        return {
            (0, 0): (1 + t) * (1 + u**2),
            (0, 1): -u * v,
            (1, 0): -u * v,
            (1, 1): (2 + np.cos(x)) * (1 + p * w),
            (2, 2): 3 + np.cos(x) * np.cos(y) + u,
        }

    kinds, fields = (True, True, False, False), np.array([*start.values()])
    reference = MixtureReference(shape, length, None, forces, GRADIENT, np.eye(4), kinds)
    reference.add_kernel(1, lambda *k: 0.3 / (1 + sum(along**2 for along in k)))
    expected = reference.variable_rate(fields, 0.5, mobility)
    steps = {"time_control": "fixed", "time_dt": dt, "time_start": 0.5, "method_name": "leapfrog"}
    with parch.Simulation(mixture(in_a_box(layout), **layout, **steps), field=start) as simulation:
        simulation.step()
        found = np.zeros_like(fields)
        for name, whole, first in zip(start, found, fields, strict=True):
            whole[simulation.block] = (simulation.field(name) - first[simulation.block]) / dt
    found = reference.modes(MPI.COMM_WORLD.allreduce(found))
    is_seen = np.isclose(
        reference.one.k2, sum(k**2 for k in reference.one.k_odd)
    )  # no Nyquist mode
    assert np.abs(found - expected)[is_seen].max() < 2e-5 * np.abs(expected).max()


def test_walls_are_the_mirror_image_on_one_rank_and_the_frozen_field_keeps_its_bits(layout):
    """The two boxes have other typical mobilities, so only very short steps are the same."""
    start = noisy(layout["grid_shape"])
    model = in_a_box(layout) | {"time.control": "fixed", "time.dt": 1e-9, "method.name": "leapfrog"}
    walled = mixture(model, grid_walls="xy", **layout)
    origin = [spacing / 2 for spacing in walled.grid.spacing]
    image = mixture(model, **doubled(layout, "xy") | {"grid_origin": origin})
    images = {name: mirrored(field, "xy") for name, field in start.items()}
    with (
        parch.Simulation(walled, field=start) as one,
        parch.Simulation(image, MPI.COMM_SELF, field=images) as other,
    ):
        frozen, first = one.field("p").copy(), one.latest
        last, _ = one.advance(5e-9), other.advance(5e-9)
        for name in "uvw":
            expected, change = other.field(name), np.abs(other.field(name) - images[name]).max()
            np.testing.assert_allclose(one.field(name), expected[one.block], 0, 1e-5 * change)
        np.testing.assert_array_equal(one.field("p"), frozen)
        np.testing.assert_allclose(frozen, start["p"][one.block], atol=1e-14)
        assert (last.volume_u, last.volume_v) == (first.volume_u, first.volume_v)


def test_a_matrix_that_is_indefinite_at_one_point_is_refused_on_all_ranks():
    start = {"a": np.full((20, 24), 0.3), "b": np.full((20, 24), 0.3)}
    start["a"][-1, 0] = 0.6
    case = mixture(model_mobility=[[1, "2*a"], ["2*a", 1]])
    with pytest.raises(parch.InputError, match=r"where the start has a = 0.6: .* eigenvalue -0.2"):
        parch.Simulation(case, field=start)
