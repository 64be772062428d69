"""Steps that end on a given time."""

import pytest

import parch
from tests.helpers import run, small_case


@pytest.mark.parametrize(
    "control",
    [
        {},
        {"method_name": "drift"},
        {"method_name": "rierk24"},
        {"time_control": "rate", "time_dt_max": 0.5},
    ],
)
def test_a_cut_step_does_not_disturb_the_controller(control):
    undisturbed = run(small_case(**control))
    with parch.Simulation(small_case(**control)) as simulation:
        for _ in range(80):
            simulation.step()
        target = simulation.latest.time * (1 + 1e-7)
        assert simulation.step(target).time == target
        assert simulation.step().dt == undisturbed[81].dt


def test_fixed_steps_leave_no_sliver():
    steps = run(small_case(grid_shape=[4, 4], time_control="fixed", time_dt=0.1), 1000)
    assert len(steps) - 1 == 10_000
    assert steps[-1].dt == pytest.approx(0.1, rel=1e-9)
