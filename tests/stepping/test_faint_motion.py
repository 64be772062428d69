"""What is small beside the rest must still move at its true rate.

The expected numbers are exact, or from converged runs of the paper's methods.
"""

import numpy as np
import pytest

import parch
from parch.physics.phases import least_area
from parch.spectral.grid import Grid
from parch.stepping.control.inertia import InertiaController
from tests.helpers import formula_case, mixture, run, small_case, starting_as, steps_to
from tools.studies import random_models


def front(**named):
    """An exact travelling wave, of speed 3/√2, into the unstable state 0."""
    start = starting_as("(1 - tanh((x - 30)/(2*sqrt(2))))/2", conserved=False)
    box = {"grid_shape": [400, 2], "grid_length": [200, 1], "grid_walls": "x"}
    return mixture({"model.free_energy": "(eta^2 - 1)^2/4", "fields.eta": start}, **box | named)


def test_a_front_invades_an_unstable_state_at_its_speed():
    with parch.Simulation(front()) as simulation:
        first, last = (simulation.advance(time).volume_eta for time in (10, 20))
    assert (last - first) / 10 == pytest.approx(3 / 2**0.5, rel=0.01)


def test_stripes_that_are_too_wide_buckle_on_time():
    stripes = {"grid_shape": [48, 48], "model_kernel": "0.02/k^2", "initial_amplitude": 0.01}
    with parch.Simulation(formula_case("tanh((6-abs(x%24-12))/sqrt(2))", **stripes)) as simulation:
        straight, buckled = (simulation.advance(time).energy for time in (1200, 2000))
    assert [straight, buckled] == pytest.approx([387.3, 373.9], abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mobility", "amplitude", "time", "largest"), [(1, 1e-4, 30, 0.697), (0.01, 1e-6, 4000, 0.703)]
)
def test_an_order_parameter_grows_beside_a_settled_field(mobility, amplitude, time, largest):
    faint = {"span": [-1, 1], "conserved": False, "initial": {"mean": 0, "amplitude": amplitude}}
    model = {"model.free_energy": "(c^2-1)^2/4 - 0.5*c*eta^2/2 + eta^4/4"}
    model["fields.c"] = starting_as("tanh((8-abs(x-16))/sqrt(2))")
    model["fields.eta"] = faint | {"mobility": mobility}
    with parch.Simulation(mixture(model, grid_shape=[32, 32], grid_length=32)) as simulation:
        assert simulation.advance(time).eta_max == pytest.approx(largest, rel=0.01)


@pytest.mark.slow
def test_a_damped_oscillation_decays_at_its_rate():
    model = {"model.free_energy": "a^2/2+b^2/2", "model.epsilon": 0.1}
    model["fields.a"] = starting_as("1.001", (0, 5), source="1-2.9*a+a^2*b")
    model["fields.b"] = starting_as("1.9", (0, 5), source="1.9*a-a^2*b")
    with parch.Simulation(mixture(model, grid_shape=[4, 4])) as simulation:
        steps = steps_to(simulation, 60)
    envelope = [abs(step.a_max - 1) * np.exp(0.05 * step.time) for step in steps]
    early, late = np.array_split(envelope, 2)
    assert late.max() == pytest.approx(early.max(), rel=0.02)


@pytest.mark.slow
def test_one_of_two_equal_droplets_gives_way_on_time():
    assert random_models.judge(31)[0] < 0.01


@pytest.mark.slow
def test_coarsening_at_a_loose_tolerance_does_not_pass_for_settled(monkeypatch):
    """In a large box every step has a collapse, whose rate error would shorten the steps."""
    case = small_case(grid_shape=[384, 384], grid_precision="single", time_tolerance=0.02)
    heeding = [step.time for step in run(case, 1e5)]
    monkeypatch.setattr(InertiaController, "heeds_faint_motion", False)
    assert heeding == [step.time for step in run(case, 1e5)]


@pytest.mark.parametrize(
    ("shape", "walls", "fraction", "area"),
    [
        ((8, 4), "", 0.5, 2 * 4),
        ((8, 4), "x", 0.5, 4),
        ((8, 8), "", np.pi / 64, 2 * np.pi),
        ((8, 8), "xy", 1 - np.pi / 256, np.pi / 2),
        ((8, 8, 8), "", np.pi / 384, 4 * np.pi),
        ((30, 30, 3), "", np.pi / 100, 18 * np.pi),
    ],
)
def test_the_least_area_is_that_of_a_slab_a_rod_or_a_ball(shape, walls, fraction, area):
    grid = Grid(shape, shape, (0,) * len(shape), walls)
    assert least_area(grid, fraction) * grid.volume == pytest.approx(area)


@pytest.mark.slow
def test_a_precipitate_stays_in_its_wells_with_no_gradient_energy_of_its_composition():
    """The constants are those of PRISMS-PF's coupled example. The truth is a run of `rierk24`."""
    constants = {
        "fa": "-1.6704 - 4.776*c + 5.1622*c^2 - 2.7375*c^3 + 1.3687*c^4",
        "fb": "5*c^2 - 5.9746*c - 1.5924",
        "h": "n^3*(10 - 15*n + 6*n^2)",
        "seeds": "(2 - tanh(hypot(x - 8, y - 8) - 6) - tanh(hypot(x - 19, y - 19) - 2.5))/2",
    }
    model = {"constants": constants, "model.free_energy": "(1 - h)*fa + h*fb"}
    model["fields.c"] = starting_as("0.009 + 0.125*seeds", (0, 0.2), epsilon=0)
    order = {"conserved": False, "epsilon": 0.3**0.5, "mobility": 150}
    model["fields.n"] = starting_as("seeds", (0, 1), **order)
    with parch.Simulation(
        mixture(model, grid_shape=[48, 48], grid_length=25, grid_walls="xy")
    ) as run:
        steps = [step for end in range(4, 21, 4) for step in steps_to(run, end)]
    assert min(step.n_min for step in steps) > -0.02
    assert max(step.n_max for step in steps) < 1.02
    assert steps[-1].volume_n == pytest.approx(133.60, rel=0.002)
