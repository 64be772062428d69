"""A free energy and walls that depend on the position, beside the reference's mirror image."""

import numpy as np
import pytest

import parch
from tests.helpers import mixture, small_case
from tests.reference import MixtureReference, Reference, philox_field, wall_terms
from tests.stepping.test_mixtures_on_ranks import GRADIENT, MOBILITY, noisy
from tests.stepping.test_walls_on_ranks import doubled, mirrored

pytestmark = pytest.mark.mpi


def setting(layout):
    """The walled axes, the name of the last axis, and that axis's coordinate among x, y and z."""
    last = "xyz"[len(layout["grid_shape"]) - 1]
    return "x" + last, last, lambda x, y, z=0: z if last == "z" else y


def test_one_field_in_a_moving_quench_between_changing_walls(layout):
    walls, last, along = setting(layout)
    model = {
        "constants_T": f"tanh(x/4 - 50*t) + sin(y*{last}/9 + x)/2",
        "model_potential": "formula",
        "model_span": [-2, 2],
        "model_free_energy": f"phi^4/4 - T*phi^2/2 + exp(-{last}/3)*phi/5",
        "model_wall_energy": {"x_max": "cos(y + 50*t)*phi/3", f"{last}_min": "(phi - x/9)^2/4"},
    }
    steps = {"time_control": "fixed", "time_dt": 1e-3, "method_kappa": 4, "method_name": "leapfrog"}
    case = small_case(grid_walls=walls, model_epsilon=0.8, **layout, **model, **steps)
    at = case.grid.coordinates([slice(None)] * case.grid.ndim)
    x, y, own = at["x"], at["y"], tuple(map(slice, case.grid.field_shape))
    reference = Reference(*doubled(layout, walls).values(), epsilon=0.8)

    def set_time(t):
        depth, field = (
            np.tanh(x / 4 - 50 * t) + np.sin(y * along(**at) / 9 + x) / 2,
            -along(**at) / 3,
        )
        energies = {
            "x_max": lambda v, x, y, z: np.cos(y + 50 * t) * v[0] / 3,
            f"{last}_min": lambda v, x, y, z: (v[0] - x / 9) ** 2 / 4,
        }

        def both(image):
            phi = image[own]
            energy, (force,) = wall_terms(phi[None], case.grid, [[0.64]], energies)
            energy += phi**4 / 4 - depth * phi**2 / 2 + np.exp(field) * phi / 5
            force += phi**3 - depth * phi + np.exp(field) / 5
            return mirrored(energy, walls), mirrored(force, walls)

        reference.density, reference.slope = lambda u: both(u)[0], lambda u: both(u)[1]

    start = philox_field(layout["grid_shape"], 0.1, 0.5)
    image, memory = mirrored(start, walls), None
    with parch.Simulation(case, field=start) as simulation:
        for n in range(3):
            set_time(1e-3 * n)
            image, memory = reference.leapfrog(image, memory, 1e-3 * n, 1e-3, 4)
            set_time(1e-3 * (n + 1))
            assert simulation.step().energy == pytest.approx(reference.energy(image) / 4, rel=1e-10)
            np.testing.assert_allclose(simulation.field(), image[simulation.block], atol=1e-10)


def test_coupled_fields_between_walls(ranks_3d):
    layout = {"grid_shape": [6, 9, 7], "grid_length": [5.4, 6.3, 7.7], "grid_ranks": ranks_3d}
    model = {
        "model.free_energy": "u^4/4 - cos(x - z)*u^2/2 + v^2/2 + y*u*v*w/9 + w^2/2",
        "model.wall_energy": "u*v/3 + y*w/20 + u^4/9",
        "model.gradient": GRADIENT,
        "model.mobility": MOBILITY,
        "fields.u": {"span": [-1, 1]},
        "fields.v": {"span": [-2, 1]},
        "fields.w": {"span": [-0.5, 0.5], "conserved": False},
    }
    steps = {"method_name": "rierk24", "method_kappa": 0, "time_control": "fixed", "time_dt": 0.02}
    case, start = mixture(model, grid_walls="y", **layout, **steps), noisy(layout["grid_shape"])
    x, y, z = case.grid.coordinates([slice(None)] * 3).values()
    energies = dict.fromkeys(
        ("y_min", "y_max"), lambda f, x, y, z: f[0] * f[1] / 3 + y * f[2] / 20 + f[0] ** 4 / 9
    )

    def both(*images):
        u, v, w = fields = np.array(images)[:, :, :9]
        energy, forces = wall_terms(fields, case.grid, GRADIENT, energies)
        energy += u**4 / 4 - np.cos(x - z) * u**2 / 2 + v**2 / 2 + y * u * v * w / 9 + w**2 / 2
        forces += u**3 - np.cos(x - z) * u + y * v * w / 9, v + y * u * w / 9, y * u * v / 9 + w
        return mirrored(energy, "y"), mirrored(forces, "y")

    of_fields = (lambda *f: both(*f)[0], lambda *f: both(*f)[1])
    reference = MixtureReference(
        *doubled(layout, "y").values(), *of_fields, GRADIENT, MOBILITY, (True, True, False)
    )
    images = mirrored(np.array([*start.values()]), "y")
    with parch.Simulation(case, field=start) as simulation:
        for _ in range(3):
            images = reference.step(case.method, images, 0.02)
            assert simulation.step().energy == pytest.approx(reference.energy(images) / 2, 1e-10)
        for name, image in zip("uvw", images, strict=True):
            np.testing.assert_allclose(simulation.field(name), image[simulation.block], atol=1e-10)
