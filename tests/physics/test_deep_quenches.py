"""Flory-Huggins mixtures whose dilute phase is all but pure."""

import re

import numpy as np
import pytest

import parch
from tests.helpers import formula_case, run, small_case

FLORY = {"model_potential": "flory-huggins"}


def polymer(**named):
    model = FLORY | {"model_chi": 1, "model_chain_lengths": [100, 1]}
    box = {"grid_shape": [128, 2], "grid_length": [64, 1], "time_end": 5000}
    return formula_case("0.2 + 0.01*cos(2*pi*x/32)", **model | box | named)


def blend(**named):
    model = FLORY | {
        "model_chi": 0.08,
        "model_chain_lengths": [1000, 1000],
        "model_epsilon": "sqrt(0.08/6)",
    }
    noise = {"initial_mean": 0.5, "initial_amplitude": 0.1}
    return small_case(grid_shape=[10, 10], time_end=100, **model | noise | named)


def advised_cutoff(message):
    return float(re.search(r"set model.cutoff = ([-\de.]*\d)", str(message))[1])


@pytest.mark.parametrize("name", ["leapfrog", "drift", "rierk24"])
@pytest.mark.parametrize("mixture", [polymer, blend])
def test_a_stall_stops_soon_and_names_the_cutoff(mixture, name):
    with pytest.raises(parch.ParchError) as caught:
        parch.solve(mixture(method_name=name), "out", quiet=True)
    assert advised_cutoff(caught.value) == 1e-4
    assert parch.open_run("out").summary["steps"] < 3000


def test_with_the_advised_cutoff_they_run_and_the_polymer_comes_out_right():
    assert run(blend(model_cutoff=1e-4))[-1].time == 100
    last = run(polymer(model_cutoff=1e-4))[-1]
    # From an implicit solver with no cutoff.
    assert [last.energy, last.phi_max] == pytest.approx([-2.002, 0.589], rel=2e-3)


@pytest.mark.parametrize(
    "control",
    [{"time_control": "fixed", "time_dt": 0.5}, {"time_control": "rate", "time_dt_max": 0.5}],
)
def test_a_frozen_run_says_so(control):
    (message,) = parch.solve(polymer(time_end=400, **control), quiet=True)["warnings"]
    assert "frozen" in message
    assert (advised_cutoff(message), 'time.control = "error"' in message) == (1e-4, True)


def test_a_cutoff_continues_f_smoothly_and_changes_nothing_within():
    plain, cut = polymer().potential, polymer(model_cutoff=1e-3).potential
    inside = np.linspace(1e-3, 1 - 1e-3, 50)
    assert cut.density(inside) == pytest.approx(plain.density(inside), abs=1e-15)
    phi, h = np.array([-0.1, 5e-4, 1e-3, 0.3, 1 - 1e-3, 1.2]), 1e-8
    for function, derivative in ((cut.excess, cut.excess_slope), (cut.excess_slope, cut.curvature)):
        assert (function(phi + h) - function(phi - h)) / (2 * h) == pytest.approx(
            derivative(phi), rel=1e-5
        )


def test_a_large_cutoff_is_named_or_refused():
    assert not polymer(model_cutoff=1e-4).warnings
    assert "moves the phases" in polymer(model_cutoff=1e-3).warnings[0]
    with pytest.raises(parch.InputError, match="not convex"):
        polymer(model_cutoff=1e-2)


@pytest.mark.slow
def test_a_field_that_reaches_its_bound_to_the_last_bit_is_frozen_and_the_advice_cures_it():
    model = FLORY | {"model_chi": 1.15, "model_chain_lengths": [1, 300]}
    named = model | {"grid_shape": [80, 2], "grid_length": [40, 1], "time_end": 2000}
    start = "0.8 + 0.01*cos(2*pi*x/20)"
    frozen = formula_case(start, time_control="fixed", time_dt=0.5, **named)
    (message,) = parch.solve(frozen, "frozen", quiet=True)["warnings"]
    assert ("frozen" in message, 'time.control = "error"' in message) == (True, True)
    cured = formula_case(start, model_cutoff=advised_cutoff(message), **named)
    summary = parch.solve(cured, "cured", quiet=True)
    assert cured["model.cutoff"] == 1e-5
    assert not any("frozen" in message for message in summary["warnings"])
    assert summary["energy"] == pytest.approx(-0.771, abs=1e-3)
