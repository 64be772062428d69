import re

import pytest

import parch
from parch.run.estimate import CostEstimate
from tests.helpers import small_case


def test_the_scales_are_those_of_theory(cli):
    """PFHub's well has γ = (b − a)³√(2·scale·ε²)/6, and its fastest wave k² = −F″/2ε²."""
    rows = dict(
        re.findall(
            r"^(.{19})(.*)", cli("plan", "pfhub-1a", "--set=initial.expression=0.5")[1], re.M
        )
    )
    rows = {name.strip(): text for name, text in rows.items()}
    assert (rows["phases"], rows["tension"]) == ("0.3 and 0.7", "0.0477")
    assert (rows["interface width"], rows["fastest wave"]) == (
        "4.472",
        "length 14.05, growth time 2.5",
    )
    assert "hours" in rows["time in all"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        parch.load_case("pfhub-1a"),
        small_case(grid_shape=[200, 160], time_end=3000, initial_mean=-0.3, model_mobility=3),
        small_case(grid_shape=[40, 48, 40], time_end=100, model_scale=0.2, time_tolerance=3e-4),
        small_case(grid_shape=[96, 96], time_end=300, method_name="rierk24"),
    ],
    ids=range(4),
)
def test_the_length_and_the_evaluations_are_foretold(case):
    summary, estimate = parch.solve(case, "a", quiet=True), CostEstimate(case)
    assert 0.5 < estimate.evaluations / summary["evaluations"] < 2
    assert 0.5 < estimate.length / parch.open_run("a").statistics["length_k1"][-1] < 2
