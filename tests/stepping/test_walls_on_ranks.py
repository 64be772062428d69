"""A run with walls is the periodic run of its mirror image."""

import numpy as np
import pytest
from mpi4py import MPI

import parch
from tests.helpers import small_case
from tests.io.importing.support import starting_block
from tests.reference import Reference, philox_field
from tests.stepping.test_stepper_on_ranks import FIXED, follow

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD
EVERYTHING = {
    "model_mobility": "exp(phi)",
    "model_kernel": "0.05/k^2 + 0.3*kx^2",
    "model_source": "0.1 - phi^3/5",
}


def mirrored(field, walls):
    for name in walls:
        axis = field.ndim - 1 - "xyz".index(name)
        field = np.concatenate([field, np.flip(field, axis)], axis)
    return field


def doubled(layout, walls):
    factors = np.array([1 + (name in walls) for name in "xyz"[: len(layout["grid_shape"])]])
    return {key: (factors * layout[key]).tolist() for key in ("grid_shape", "grid_length")}


def all_walls(layout):
    return ["x", "y", "xy"] if len(layout["grid_shape"]) == 2 else ["x", "y", "z", "xz", "xyz"]


@pytest.mark.parametrize(
    "named",
    [{}, {"grid_precision": "single"}, {"method_name": "rierk24"}, EVERYTHING],
    ids=["default", "single", "rierk24", "everything"],
)
def test_a_run_equals_its_mirror_image(named, layout):
    start, named = philox_field(layout["grid_shape"], 0.1, 0.7), named | {"time_tolerance": 0.01}
    tolerance = 2e-4 if "grid_precision" in named else 1e-10
    for walls in all_walls(layout):
        walled = parch.Simulation(small_case(grid_walls=walls, **layout, **named), field=start)
        image = small_case(**doubled(layout, walls), **named)
        with walled, parch.Simulation(image, MPI.COMM_SELF, field=mirrored(start, walls)) as whole:
            for _ in range(8):
                one, other = walled.step(), whole.step()
            assert np.abs(walled.field() - whole.field()[walled.block]).max() < tolerance
            found = one.time, one.energy * 2 ** len(walls)
            assert found == pytest.approx((other.time, other.energy), rel=tolerance)


def test_long_lines_are_transformed_right():
    for shape in ([67, 12], [16, 74]):
        start, layout = philox_field(shape, 0, 0.5), {"grid_shape": shape, "grid_length": shape}
        truth = Reference(*doubled(layout, "xy").values())
        case = small_case(grid_walls="xy", method_name="rierk12", **layout, **FIXED)
        with parch.Simulation(case, field=start) as simulation:
            simulation.step()
            expected = truth.stages(case.method, mirrored(start, "xy"), 0, 0.3, 3.0)[-1]
            np.testing.assert_allclose(simulation.field(), expected[simulation.block], atol=1e-12)


@pytest.mark.parametrize("name", ["leapfrog", "rierk36"])
@pytest.mark.parametrize("mobility", [1.3, "exp(phi)"])
def test_a_kernel_matches_the_reference(name, mobility, layout):
    shape, length = layout["grid_shape"], layout["grid_length"]
    model = {"model_mobility": mobility, "model_kernel": "0.05/k^2 + 0.3*kx^2 + 0.1*ky^2/k^2"}

    def kernel(kx, ky, kz=0):
        return (0.05 + 0.1 * ky**2) / (kx**2 + ky**2 + kz**2) + 0.3 * kx**2

    varies = None if mobility == 1.3 else np.exp
    case = small_case(method_name=name, initial_amplitude=0.4, **layout, **FIXED, **model)
    reference = Reference(shape, length, 1, 1.3, kernel=kernel, variable_mobility=varies)
    follow(case, reference, philox_field(shape, 0, 0.4))


def test_the_statistics_are_those_of_the_mirror_image(layout):
    shape, length = layout["grid_shape"], layout["grid_length"]
    for walls in all_walls(layout):
        twice = doubled(layout, walls)
        image = Reference(*twice.values())
        field = image.apply(np.exp(-image.k2), mirrored(philox_field(shape, 0, 4), walls))
        own = field[tuple(slice(n) for n in shape[::-1])]
        with (
            parch.Simulation(small_case(grid_walls=walls, **layout), field=own) as walled,
            parch.Simulation(small_case(**twice), MPI.COMM_SELF, field=field) as whole,
        ):
            found, expected = walled.statistics(), whole.statistics()
        for name in (
            "variance",
            "fraction_upper",
            "length_x",
            "length_y",
            "length_z",
            "spectral_tail",
        ):
            assert found.scalars[name] == pytest.approx(expected.scalars[name], nan_ok=True), name
        density = expected.scalars["interface_density"]
        assert found.scalars["interface_density"] == pytest.approx(density, rel=0.03)
        counts, structure = found.curves["mode_counts"], found.curves["structure_factor"]
        assert counts @ structure == pytest.approx(own.var() * np.prod(length))
        assert counts.sum() == own.size - 1
        across = tuple(n for n in range(own.ndim) if n != own.ndim - 1 - "xyz".index(walls[0]))
        np.testing.assert_allclose(
            found.curves[f"profile_{walls[0]}"], own.mean(across), atol=1e-13
        )


def test_droplets_end_at_walls():
    """Two halves on opposite walls, which a periodic box joins, and a ring around the box."""
    y, x = np.ix_(np.arange(40) + 0.5, np.arange(64) + 0.5)
    halves = np.tanh((9 - np.hypot(np.minimum(x, 64 - x), y - 20)) / np.sqrt(2))
    for walls, field, counts in (
        ("x", halves, (2, 2)),
        ("y", halves, (1, 1)),
        ("y", np.tanh(5 - y + 0 * x), (1, 0)),
    ):
        with parch.Simulation(
            small_case(grid_shape=[64, 40], grid_walls=walls), field=field
        ) as run:
            found = run.statistics()
        assert (found.scalars["droplets"], found.scalars["euler_characteristic"]) == counts
        if field is halves:
            assert found.scalars["interface_density"] * 64 * 40 == pytest.approx(18 * np.pi, 0.005)
            shares = found.curves["curvature_distribution"] * found.curves["curvature_widths"]
            curvature = shares @ found.curves["curvature"] * found.scalars["interface_density"]
            assert curvature == pytest.approx(1 / 9, rel=0.02)


def test_the_correlation_of_a_cosine_is_bessels():
    case = small_case(grid_shape=[64, 64], grid_walls="xy")
    with parch.Simulation(
        case, field=np.ones((64, 1)) * np.cos(np.pi * (np.arange(64) + 0.5) / 8)
    ) as run:
        found = run.statistics().scalars
    assert (found["length_k1"], found["length_x"]) == pytest.approx((16, 16))
    assert found["length_correlation"] == pytest.approx(2.4048 * 8 / np.pi, rel=0.01)
    assert np.isnan(found["length_y"])


@pytest.mark.parametrize("source", ["snapshots", "checkpoints"])
def test_resampling_is_by_cosines(source, layout, shared):
    ndim = len(layout["grid_shape"])
    for walls in ("x", "xyz"[1:ndim]):
        waves = [
            f"cos({(1 if n in walls else 2)}*pi*{n}/{side})"
            for n, side in zip("xyz", layout["grid_length"], strict=False)
        ]
        box = layout | {"grid_walls": walls, "initial_kind": "expression", "time_end": 0}
        box["initial_expression"] = "*".join(waves) + f" + {waves[0]}/3"
        folder = shared / walls
        parch.solve(small_case(**box), folder, quiet=True)
        (file,) = (folder / source).glob("*.h5")
        finer = box | {"grid_shape": [n + 3 for n in layout["grid_shape"]]}
        expected = starting_block(small_case(**finer))[0]
        del finer["initial_expression"]
        found = starting_block(small_case(**finer | {"initial_kind": "file", "initial_file": file}))
        np.testing.assert_allclose(found[0], expected, atol=1e-12)


def test_wetting_and_noise_are_the_same_on_any_ranks(layout):
    walls = "xyz"[: len(layout["grid_shape"])]
    angles = {"x_min": 40, "y_max": 120, f"{walls[-1]}_min": 70}
    named = layout | {"grid_walls": walls, "model_contact_angle": angles, "model_noise": 0.01}
    alone = small_case(**named | {"grid_ranks": [1]})
    with (
        parch.Simulation(small_case(**named)) as one,
        parch.Simulation(alone, MPI.COMM_SELF) as other,
    ):
        assert one.advance(0.1).energy == pytest.approx(other.advance(0.1).energy, rel=1e-12)
        np.testing.assert_allclose(one.field(), other.field()[one.block], atol=1e-12)
