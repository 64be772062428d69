"""What is drift's own, or shared with leapfrog. Both are also in the tests of all methods."""

import numpy as np
import pytest

import parch
from tests.helpers import formula_case, keys, small_case, steps_to
from tests.reference import Reference, philox_field

WITH_VELOCITY = pytest.mark.parametrize("name", ["leapfrog", "drift"])


def settled_domains(shape, time):
    with parch.Simulation(small_case(grid_shape=shape, initial_seed=11)) as simulation:
        simulation.advance(time)
        np.save("late.npy", simulation.field())
    return {"grid_shape": shape, "initial_kind": "file", "initial_file": "late.npy"}


@pytest.mark.slow
def test_a_late_window_takes_fewer_evaluations_than_rierk24_and_is_less_late():
    late = settled_domains([160, 160], 4000) | {"time_start": 4000, "time_end": 8000}
    reference, phi = Reference([160, 160], [160, 160]), np.load("late.npy")
    first, truth = reference.energy(phi), reference.energy(reference.sbdf2(phi, 1.0, 4000))
    drift, paper = (
        parch.solve(small_case(method_name=name, **late), name, quiet=True)
        for name in ("drift", "rierk24")
    )
    assert drift["evaluations"] < paper["evaluations"]
    assert abs(drift["energy"] - truth) < min(0.01 * (first - truth), paper["energy"] - truth)


@pytest.mark.slow
@WITH_VELOCITY
def test_the_error_falls_as_the_square_of_the_step_under_the_tolerance(name):
    truth = Reference([24, 20], [24, 20]).etdrk4(philox_field([24, 20]), 0.01, 4000)
    steps, errors = [], []
    for tolerance in (1e-4, 1e-6):
        with parch.Simulation(small_case(method_name=name, time_tolerance=tolerance)) as simulation:
            steps.append(simulation.advance(40.0).step)
            errors.append(np.abs(simulation.field() - truth).max())
    assert steps[1] / steps[0] == pytest.approx(10, rel=0.25)
    assert np.log(errors[0] / errors[1]) / np.log(steps[1] / steps[0]) == pytest.approx(2, abs=0.2)


@pytest.mark.slow
@WITH_VELOCITY
def test_a_source_is_followed_to_the_tolerance(name):
    control = keys(time_control="error", time_dt_max=1, method_name=name, method_kappa="auto")
    with parch.Simulation(parch.load_case("paper-example-2", control)) as simulation:
        simulation.advance(1.0)
        at = simulation.coordinates
        exact = np.exp(-1) * np.sin(np.pi * at["x"]) * np.sin(np.pi * at["y"])
        assert np.abs(simulation.field() - exact).max() < 2e-3


@pytest.mark.parametrize("kappa", ["auto", 6.0])
def test_a_step_that_would_gain_energy_is_redone_as_the_papers(kappa):
    fixed = {"time_control": "fixed", "time_dt": 40.0, "method_kappa": kappa}
    case = small_case(method_name="drift", initial_amplitude=0.5, **fixed)
    reference, redone = Reference([24, 20], [24, 20]), 0
    with parch.Simulation(case) as simulation:
        simulation.step()
        for _ in range(60):
            phi, before = simulation.field(), simulation.latest
            rejected = simulation._integrator.state.rejected
            step = simulation.step()
            assert step.energy <= before.energy + 1e-11
            if simulation._integrator.state.rejected > rejected:
                plain = reference.stages(case.method, phi, 0, 40.0, step.kappa)[-1]
                np.testing.assert_allclose(simulation.field(), plain, rtol=0, atol=1e-11)
                redone += 1
    assert redone


@pytest.mark.parametrize("distance", [2.05, 3.3, 4.6, 5.85])
def test_an_output_time_is_reached_in_equal_steps(distance):
    with parch.Simulation(small_case(time_dt_max=0.01)) as simulation:
        simulation.advance(1.0)
        sizes = [step.dt for step in steps_to(simulation, 1 + 0.01 * distance)[1:]]
    assert sizes == pytest.approx([0.01 * distance / np.ceil(distance)] * int(np.ceil(distance)))


@WITH_VELOCITY
def test_the_velocity_survives_a_very_short_step(name):
    late = small_case(method_name=name, **settled_domains([64, 64], 500))
    energies = []
    for pause in ([], [200 * (1 + 1e-13)]):
        with parch.Simulation(late) as simulation:
            energies.append([simulation.advance(t).energy for t in (0, 200, *pause, 260)])
    plain, paused = energies
    assert abs(paused[-1] - plain[-1]) < 1e-3 * (plain[1] - plain[-1])


@pytest.mark.parametrize(
    "start", ["1 + 1e-12*sin(7*x*y)", "0.9 + 0.05*sin(7*x*y)", "sin(2*pi*x/24)"]
)
def test_coming_to_rest_is_no_dearer_than_with_the_papers_method(start):
    drift, paper = (
        parch.solve(formula_case(start, method_name=name, time_end=1e12), name, quiet=True)
        for name in ("drift", "rierk24")
    )
    assert drift["evaluations"] <= paper["evaluations"]
