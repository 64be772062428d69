import numpy as np
import pytest
from mpi4py import MPI

import parch
from parch.spectral import tiles
from tests.helpers import METHODS, formula_case, keys, small_case, steps_to
from tests.reference import Reference, philox_field

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD
FIXED = {"time_control": "fixed", "time_dt": 0.3, "method_kappa": 3.0}


def follow(case, reference, phi, tolerance=1e-11):
    """Five steps beside the reference, comparing the field and all that is reported of it."""
    with parch.Simulation(case, record_stages=True) as simulation:
        change, memory = 0 * phi, None
        for n in range(5):
            if reference.variable_mobility:  # which rises with φ
                reference.mobility = reference.variable_mobility(phi.max())
            velocity = change / 0.3 if case.method.drifts else None
            stages = reference.stages(
                case.method, phi, 0.3 * n, 0.3, case["method.kappa"], velocity
            )
            if (
                case.method.drifts
                and not reference.source
                and reference.energy(stages[-1]) > reference.energy(phi)
            ):
                stages = reference.stages(case.method, phi, 0.3 * n, 0.3, case["method.kappa"])
            if case.method.name == "leapfrog":
                for kept, beta in ((memory, 0.15), (memory, 0.5), (None, 0.5)):
                    stages[-1], memory = reference.leapfrog(phi, kept, 0.3 * n, 0.3, 3.0, beta)
                    if reference.source or reference.energy(stages[-1]) < reference.energy(phi):
                        break
            step, change, phi = simulation.step(), stages[-1] - phi, stages[-1]
            assert np.abs(simulation.field() - phi[simulation.block]).max() < tolerance
            rate = np.sqrt(reference.inner(change, change)) / 0.3
            expected = [reference.inner(phi, 1), rate, phi.min(), phi.max()]
            obtained = [step.volume, step.rate, step.phi_min, step.phi_max]
            assert obtained == pytest.approx(expected, rel=10 * tolerance)
            energies = [reference.energy(stage) for stage in stages[1:]]
            assert [*step.stage_energies] == pytest.approx(energies, rel=tolerance)
            assert step.energy == step.stage_energies[-1]


@pytest.mark.parametrize("name", METHODS)
def test_every_method_matches_the_reference(name, layout):
    model = {"model_epsilon": 0.8, "model_mobility": 1.3}
    noise = {"initial_mean": 0.1, "initial_amplitude": 0.7}
    case = small_case(method_name=name, **layout, **FIXED, **model, **noise)
    shape, length = layout["grid_shape"], layout["grid_length"]
    follow(case, Reference(shape, length, 0.8, 1.3), philox_field(shape, 0.1, 0.7))


@pytest.mark.parametrize(
    ("name", "precision"),
    [
        ("leapfrog", "double"),
        ("leapfrog", "single"),
        ("drift", "double"),
        ("ierk23", "double"),
        ("rierk4", "double"),
    ],
)
def test_a_variable_mobility_matches_the_reference(name, precision, layout):
    model = {"model_epsilon": 0.8, "model_mobility": "exp(phi)", "grid_precision": precision}
    noise = {"initial_mean": 0.1, "initial_amplitude": 0.7}
    case = small_case(method_name=name, **layout, **FIXED, **model, **noise)
    shape, length = layout["grid_shape"], layout["grid_length"]
    reference = Reference(shape, length, 0.8, variable_mobility=np.exp)
    tolerance = 1e-11 if precision == "double" else 5e-6
    follow(case, reference, philox_field(shape, 0.1, 0.7), tolerance)


def test_many_tiles_give_the_same(layout, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_BYTES", 1)
    shape, length = layout["grid_shape"], layout["grid_length"]
    case = small_case(initial_mean=0.2, initial_amplitude=0.7, **layout, **FIXED)
    follow(case, Reference(shape, length), philox_field(shape, 0.2, 0.7))


@pytest.mark.parametrize("name", ["leapfrog", "drift", "rierk24"])
def test_single_precision_matches_to_its_round_off(name, layout):
    shape, length = layout["grid_shape"], layout["grid_length"]
    noise = {"initial_mean": 0.2, "initial_amplitude": 0.7}
    case = small_case(grid_precision="single", method_name=name, **noise, **layout, **FIXED)
    follow(case, Reference(shape, length), philox_field(shape, 0.2, 0.7), tolerance=5e-6)


@pytest.mark.parametrize("name", ["leapfrog", "drift", "rierk24"])
def test_source_origin_and_shifted_wells(name, layout):
    shape, length = layout["grid_shape"], layout["grid_length"]
    axes = [-1.5 + np.arange(n) * side / n for n, side in zip(shape, length, strict=True)]
    x, y = np.meshgrid(*axes[::-1], indexing="ij")[::-1][:2]
    reference = Reference(
        shape,
        length,
        density=lambda c: 5 * (c - 0.3) ** 2 * (0.7 - c) ** 2,
        slope=lambda c: 10 * (c - 0.3) * (0.7 - c) * (1 - 2 * c),
        source=lambda t: 0.1 * np.cos(3 * t) * np.sin(x) + 0.001 * y,
    )
    model = {"model_minima": [0.3, 0.7], "model_scale": 5, "grid_origin": -1.5}
    model["model_source"] = "0.1*cos(3*t)*sin(x) + 0.001*y"
    case = formula_case("0.5 + 0.1*sin(x)*cos(2*y)", method_name=name, **model, **layout, **FIXED)
    follow(case, reference, 0.5 + 0.1 * np.sin(x) * np.cos(2 * y))


@pytest.mark.parametrize("name", METHODS)
def test_volume_holds_and_energy_falls_at_huge_steps(name, layout):
    control = {"time_control": "fixed", "time_dt": 50, "method_kappa": 12}
    case = small_case(
        method_name=name, initial_mean=0.2, initial_amplitude=0.5, **layout, **control
    )
    with parch.Simulation(case) as simulation:
        mean = COMM.allreduce(simulation.field().sum()) / case.grid.points
        energies = [step.energy for step in steps_to(simulation, 1000)]
        assert abs(COMM.allreduce(simulation.field().sum()) / case.grid.points - mean) < 1e-13
    assert (np.diff(energies) <= 0).all()
    assert energies[-1] < energies[0]


def test_the_random_field_is_the_same_on_any_ranks(layout):
    with parch.Simulation(small_case(initial_seed=7, **layout)) as simulation:
        whole = philox_field(layout["grid_shape"], seed=7)
        np.testing.assert_array_equal(simulation.field(), whole[simulation.block])


@pytest.mark.parametrize("name", ["leapfrog", "drift", "rierk24"])
def test_error_control_takes_the_steps_of_one_rank(name, layout):
    layout |= {"method_name": name}
    with parch.Simulation(small_case(**layout)) as simulation:
        together = simulation.advance(15.0)
    with parch.Simulation(small_case(**layout | {"grid_ranks": [1]}), MPI.COMM_SELF) as simulation:
        alone = simulation.advance(15.0)
    assert together.step == alone.step
    assert together.energy == pytest.approx(alone.energy, rel=1e-9)


# The whole table is checked on one rank. Several add nothing that its first row does not show.
@pytest.mark.parametrize(
    ("dt_max", "steps", "energy"),
    [(0.5, 2304, 0.962037158), (0.2, 5840, 0.962037141), (0.1, 11714, 0.962037141)][
        : 3 if COMM.size == 1 else 1
    ],
)
def test_table_2(dt_max, steps, energy):
    with parch.Simulation(parch.load_case("paper-example-1", keys(time_dt_max=dt_max))) as run:
        assert run.latest.energy == pytest.approx(4.461824615668, abs=1e-12)
        last = run.advance(500.0)
    assert (last.step, round(last.energy, 9)) == (steps, energy)
