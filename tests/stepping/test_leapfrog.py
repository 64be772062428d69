"""What is leapfrog's own. It also takes part in the tests of all methods and of error control."""

import numpy as np
import pytest

import parch
from parch.stepping.schemes.leapfrog import Leapfrog
from tests.helpers import formula_case, small_case, steps_to
from tests.reference import Reference
from tools.studies import random_cases


def solved(folder, **named):
    return parch.solve(small_case(**named), folder, quiet=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "mean", "start", "evaluations"),
    [([256, 256], 0, 5000, 170), ([320, 320], 0.3, 2000, 330), ([48] * 3, 0.0, 500, 150)],
)
def test_a_late_window_is_on_time_and_cheap(shape, mean, start, evaluations):
    solved("early", grid_shape=shape, initial_mean=mean, initial_seed=21, time_end=start)
    snapshot = parch.open_run("early").snapshots[-1]
    reference, phi = Reference(shape, shape), snapshot[...]
    truth = reference.energy(reference.sbdf2(phi, start / 2000, 2000))
    late = {"grid_shape": shape, "initial_kind": "file", "initial_file": snapshot.path}
    late |= {"time_start": start, "time_end": 2 * start}
    ours = solved("ours", **late)
    assert ours["evaluations"] < evaluations
    assert abs(ours["energy"] - truth) < 0.007 * (reference.energy(phi) - truth)
    history = parch.open_run("ours").history
    assert (np.diff(history["energy"]) < 0).all()
    assert np.ptp(history["volume"]) == 0


@pytest.mark.slow
def test_ten_output_times_in_a_decade_cost_little_and_so_does_relaxing_them(monkeypatch):
    box = {"grid_shape": [256, 256], "time_end": 2e4}
    relaxed, none = solved("relaxed", **box), solved("none", analysis_times=[], **box)
    monkeypatch.setattr("parch.stepping.integrator.MOST_RELAXATIONS", 0)
    many = solved("many", **box)
    assert len(parch.open_run("many").statistics["time"]) > 40
    assert many["evaluations"] < 1.1 * none["evaluations"]
    assert relaxed["evaluations"] < 1.05 * many["evaluations"]


@pytest.mark.parametrize(
    "start", ["1 + 1e-12*sin(7*x*y)", "0.9 + 0.05*sin(7*x*y)", "sin(2*pi*x/24)", "0.1"]
)
@pytest.mark.parametrize("precision", ["double", "single"])
def test_coming_to_rest_is_no_dearer_than_with_drift(start, precision):
    named = {"time_end": 1e12, "grid_precision": precision}
    ours, drift = (
        parch.solve(formula_case(start, method_name=name, **named), name, quiet=True)
        for name in ("leapfrog", "drift")
    )
    assert ours["evaluations"] <= drift["evaluations"]
    assert ours["energy"] == pytest.approx(drift["energy"], rel=1e-5, abs=1e-9)


def test_a_collapse_does_not_raise_kappa_and_a_retry_keeps_the_velocity(monkeypatch):
    dropped = []
    with parch.Simulation(small_case(grid_shape=[128, 128], initial_mean=0.4)) as simulation:
        simulation.advance(500)
        monkeypatch.setattr(Leapfrog, "drop_velocity", lambda _: dropped.append(True))
        steps = steps_to(simulation, 20_000)
        assert simulation._integrator.state.rejected > 0
    needed = 3 * max(max(-step.phi_min, step.phi_max) for step in steps) ** 2 - 1
    assert max(step.kappa for step in steps) < 0.75 * needed
    assert not dropped


def test_a_field_that_is_looked_at_does_not_ring_from_a_collapse():
    with parch.Simulation(small_case(grid_shape=[128, 128], initial_mean=0.4)) as simulation:
        steps = [step for end in range(1000, 6000, 100) for step in steps_to(simulation, end)]
    assert max(step.phi_max for step in steps) > 1.2
    assert max(step.phi_max for step in steps if step.time % 100 == 0) < 1.03
    assert (np.diff([step.energy for step in steps]) <= 0).all()


@pytest.mark.slow
def test_a_run_that_stops_at_a_relaxed_field_resumes_bit_for_bit(monkeypatch):
    box = {"grid_shape": [128, 128], "initial_mean": 0.4, "time_end": 6000, "analysis_times": []}
    case, kept, keep = small_case(output_snapshots={"every": 100}, **box), [], Leapfrog.keep_relaxed
    monkeypatch.setattr(Leapfrog, "keep_relaxed", lambda scheme: kept.append(keep(scheme)))
    stopped = parch.solve(case, "broken", on_step=lambda _: bool(kept), quiet=True)
    assert stopped["time"] < 6000
    resumed, straight = (parch.solve(case, folder, quiet=True) for folder in ("broken", "straight"))
    assert resumed["energy"] == straight["energy"]


def test_a_rejected_step_leaves_the_velocity_as_it_was():
    def second_half(rejections):
        with parch.Simulation(
            small_case(time_control="fixed", time_dt=0.5, method_name="leapfrog")
        ) as simulation:
            simulation.advance(15)
            controller, verdicts = (
                simulation._integrator.controller,
                [True] * 9 + [False] * rejections,
            )
            controller.accepts, controller.shrink = lambda _: verdicts.pop(), lambda _: True
            simulation.advance(17)
            return simulation.field()

    np.testing.assert_allclose(second_half(3), second_half(0), rtol=0, atol=1e-13)


def test_the_limiter_gives_way_where_the_field_really_goes():
    """Far outside the wells, a small wave dies at the rate of the true F″."""
    k = 2 * np.pi / 24
    with parch.Simulation(formula_case(f"1.5 + 1e-3*cos({k}*x)")) as simulation:
        left = (simulation.advance(10).phi_max - 1.5) / 1e-3
    assert left == pytest.approx(np.exp(-10 * k**2 * (3 * 1.5**2 - 1 + k**2)), rel=0.03)


@pytest.mark.slow
def test_a_collapse_converges_at_second_order_in_spite_of_the_limiter():
    case = formula_case("tanh((4 - hypot(x - 16, y - 16))/sqrt(2)) - 0.1", grid_shape=[32, 32])
    with parch.Simulation(case) as simulation:
        phi = simulation.field()
    truth, counts, errors = Reference([32, 32], [32, 32]).etdrk4(phi, 0.005, 8000), [], []
    assert truth.max() < 0
    for tolerance in (1e-4, 1e-6):
        with parch.Simulation(parch.load_case(case, {"time.tolerance": tolerance})) as simulation:
            counts.append(simulation.advance(40).step)
            errors.append(np.abs(simulation.field() - truth).max())
    assert np.log(errors[0] / errors[1]) / np.log(counts[1] / counts[0]) > 1.8


@pytest.mark.slow
@pytest.mark.parametrize("seed", [26, 42, 127, 1076])
def test_layers_that_merge_after_a_long_quiet_do_so_on_time(seed):
    assert random_cases.judge(seed)[1] < 0.01
