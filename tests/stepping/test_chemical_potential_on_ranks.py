import numpy as np
import pytest
from mpi4py import MPI

import parch
from tests.helpers import mixture, small_case
from tests.reference import Reference, philox_field
from tests.stepping.test_mixture_terms_on_ranks import WITH_KERNELS
from tests.stepping.test_mixtures_on_ranks import noisy

pytestmark = pytest.mark.mpi


def assert_derivative_of_the_energy(case, fields):
    """Along a random direction v, the energy has the slope ∫μv."""
    shape, h = case.grid.shape, 1e-5
    with parch.Simulation(case, field=fields) as simulation:
        for name, values in fields.items():
            simulation.set_field(fields)
            mu, v, energies = (
                simulation.chemical_potential(name),
                philox_field(shape, 0.3, 1, 9),
                [],
            )
            for shift in (h, -h):
                simulation.set_field(fields | {name: values + shift * v})
                energies.append(simulation.latest.energy)
            mean = MPI.COMM_WORLD.allreduce(np.sum(mu * v[simulation.block])) / case.grid.points
            slope = (energies[0] - energies[1]) / (2 * h * case.grid.volume)
            assert mean == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-12), ("single", 2e-5)])
def test_it_is_the_formula(precision, tolerance, layout):
    phi = philox_field(layout["grid_shape"], 0.1, 1.5)
    reference = Reference(layout["grid_shape"], layout["grid_length"])
    expected = phi**3 - phi + 0.64 * reference.apply(reference.k2, phi)
    case = small_case(model_epsilon=0.8, grid_precision=precision, **layout)
    with parch.Simulation(case, field=phi) as simulation:
        mu = simulation.chemical_potential()
    assert mu.dtype == case.dtype
    np.testing.assert_allclose(mu, expected[simulation.block], rtol=0, atol=tolerance)


def test_it_has_the_kernels_of_coupled_fields(layout):
    assert_derivative_of_the_energy(mixture(WITH_KERNELS, **layout), noisy(layout["grid_shape"]))


def test_it_has_the_walls_a_kernel_and_a_potential_in_y(layout):
    model = {"model_potential": "formula", "model_span": [-2, 2], "model_kernel": "0.2/k"}
    model |= {"model_free_energy": "(phi^2 - 1)^2/4 + (3 + y/50)*phi"}
    model |= {"model_wall_energy": {"x_min": "phi^2*sin(y)", "y_max": "-0.2*phi"}}
    case = small_case(grid_walls="xy", **model, **layout)
    assert_derivative_of_the_energy(case, {"phi": philox_field(layout["grid_shape"], 0.1, 0.6)})


@pytest.mark.parametrize("dealias", [1, 0.75])
def test_it_does_not_disturb_the_run(dealias, layout):
    case = small_case(initial_amplitude=0.7, grid_dealias=dealias, **layout)
    with parch.Simulation(case) as plain, parch.Simulation(case) as watched:
        for _ in range(12):
            before = watched.field()
            watched.chemical_potential()
            np.testing.assert_array_equal(watched.field(), before)
            assert watched.step() == plain.step()
