"""What the report says of runs that have no growth law."""

from pathlib import Path

import pytest

import parch
from parch.postprocess.report.fits import fit_parts
from parch.postprocess.report.groups import group_runs
from tests.helpers import small_case

CRYSTAL = {"model_potential": "polynomial", "model_coefficients": [0, 0, -0.125, 0, 0.25]}
CRYSTAL |= {"model_epsilon": 1e-6, "model_kernel": "(1 - k^2)^2", "initial_mean": -0.25}
CONVEX = {"model_potential": "polynomial", "model_coefficients": [0, 0, 0.5, 0, 0.25]}


def said_of(**named):
    parch.solve(small_case(**{"grid_shape": [64, 64]} | named), "a", quiet=True)
    return " ".join(map(str, fit_parts(group_runs([Path("a")]))))


@pytest.mark.slow
@pytest.mark.parametrize(
    "named",
    [
        {"model_source": "0.03*(-0.35 - phi)", "initial_mean": -0.35, "time_end": 6000},
        CRYSTAL | {"time_end": 1500},
    ],
    ids=["reaction", "crystal"],
)
def test_a_pattern_short_of_two_phases_can_settle(named):
    words = said_of(**named)
    assert "has settled" in words
    assert "Run for longer" not in words and "not separated" not in words


@pytest.mark.slow
def test_a_length_that_the_grid_holds_is_not_told_to_run_for_longer():
    words = said_of(grid_length=192, time_end=1e5)
    assert ("stopped growing" in words, "Run for longer" in words) == (True, False)


def test_a_young_pattern_is_told_to_run_for_longer():
    assert "Run for longer" in said_of(time_end=50)


def test_a_stable_mixture_has_no_pattern_and_no_droplet():
    assert "has not separated" in said_of(**CONVEX, time_end=300)
    statistics = parch.open_run("a").statistics
    assert (statistics["droplets"][-1], statistics["interface_density"][-1]) == (0, 0)
