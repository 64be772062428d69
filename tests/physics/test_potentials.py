import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

import parch
from tests.helpers import formula_case, run, small_case

STRIPE = {"grid_shape": [128, 2], "grid_length": [48, 1]}


def test_the_double_wells_interface():
    phases = small_case(model_epsilon=0.3).equation.phases(0.0)
    expected = [-1, 1, 2 * math.sqrt(2) / 3 * 0.3, 2 * math.sqrt(2) * 0.3]
    assert [phases.lower, phases.upper, phases.tension, phases.width] == pytest.approx(expected)


def settle(case):
    with parch.Simulation(case) as simulation:
        last = simulation.advance(1e6)
    return [last.phi_min, last.phi_max]


def test_flory_huggins_settles_at_the_binodal():
    low = brentq(lambda c: np.log(c / (1 - c)) + 3 * (1 - 2 * c), 1e-6, 0.3)
    model = {"model_potential": "flory-huggins", "model_chi": 3}
    case = formula_case("0.5+0.3*sin(2*pi*x/48)", **model, **STRIPE)
    assert settle(case) == pytest.approx([low, 1 - low], abs=1e-5)


def test_unequal_chains_settle_at_the_common_tangent():
    def f(c):
        return c * np.log(c) / 2 + (1 - c) * np.log(1 - c) + 2 * c * (1 - c)

    def off_tangent(ends):
        return (f(ends + 1e-6) - f(ends - 1e-6)) / 2e-6 - np.diff(f(ends)) / np.diff(ends)

    ends = fsolve(off_tangent, [0.05, 0.85])
    model = {"model_potential": "flory-huggins", "model_chi": 2, "model_chain_lengths": [2, 1]}
    case = formula_case("0.45+0.3*sin(2*pi*x/48)", model_epsilon=0.7, **model, **STRIPE)
    assert settle(case) == pytest.approx(ends, abs=1e-5)
    phases = case.equation.phases(0.45)
    assert [phases.lower, phases.upper] == pytest.approx(ends, abs=1e-7)


@pytest.mark.slow
def test_a_stage_outside_the_interval_is_rejected_and_not_clipped():
    model = {"model_potential": "flory-huggins", "model_chi": 3, "initial_mean": 0.5}
    fixed = {"time_control": "fixed", "time_dt": 100, "time_end": 2000}
    with pytest.raises(parch.ParchError, match="leaves the potential's interval"):
        parch.solve(small_case(method_kappa=0, **model, **fixed), "fixed", quiet=True)
    assert parch.solve(small_case(**model, **fixed), "auto", quiet=True)["rejected"] > 0
    history = parch.open_run("auto").history
    assert 0 < history["phi_min"].min() < history["phi_max"].max() < 1


def double_well_from_python(slope=lambda c: c**3 - c):
    return parch.custom_potential(
        lambda c: (c * c - 1) ** 2 / 4, slope, lambda c: 3 * c * c - 1, span=(-2, 2)
    )


@pytest.mark.slow
def test_three_ways_to_give_one_potential_agree():
    polynomial = {"model_potential": "polynomial", "model_coefficients": [0.25, 0, -0.5, 0, 0.25]}
    ways = [{}, polynomial, {"model_potential": double_well_from_python()}]
    summaries = [
        parch.solve(small_case(time_end=50, **way), str(n), quiet=True)
        for n, way in enumerate(ways)
    ]
    assert len({summary["steps"] for summary in summaries}) == 1
    assert [s["energy"] for s in summaries] == pytest.approx([summaries[0]["energy"]] * 3, rel=1e-9)
    assert parch.solve(small_case(time_end=60, **ways[2]), "2", quiet=True)["time"] == 60
    assert "parch.load_case(THIS_FILE" in Path("2/case.toml").read_text()
    with pytest.raises(parch.InputError, match="exists only in Python"):
        parch.load_case("2/case.toml")
    again = parch.load_case("2/case.toml", {"model.potential": double_well_from_python()})
    assert parch.solve(again, "again", quiet=True)["time"] == 60
    other = parch.custom_potential(math.cosh, math.sinh, math.cosh, span=(-2, 2))
    with pytest.raises(parch.InputError, match=r"model\.fingerprint"):
        parch.solve(small_case(model_potential=other), "2")


def test_a_wrong_derivative_is_refused():
    with pytest.raises(parch.InputError, match="F′ is not the derivative"):
        double_well_from_python(slope=lambda c: c**3 + c)


def test_the_largest_curvature_may_lie_inside_the_range():
    case = small_case(model_potential="polynomial", model_coefficients=[0, 0, 1, 0, -2, 0, 1])
    assert case.potential.max_curvature(-0.3, 0.5) == pytest.approx(2)


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("name", ["leapfrog", "drift", "rierk24"])
def test_an_affine_term_changes_no_step(name, precision):
    named = {"method_name": name, "grid_precision": precision, "initial_mean": 0.2}
    plain, shifted = (
        run(
            small_case(
                model_potential="polynomial", model_coefficients=[a, b, -0.5, 0, 0.25], **named
            ),
            300,
        )
        for a, b in ((0.25, 0), (-99.75, 30))
    )
    assert [(s.time, s.phi_max) for s in shifted] == [(s.time, s.phi_max) for s in plain]
    gain = -100 * 480 + 30 * plain[-1].volume
    assert shifted[-1].energy == pytest.approx(plain[-1].energy + gain, rel=1e-12)


@pytest.mark.slow
def test_two_droplets_ripen_in_single_precision_under_a_large_constant():
    droplets = "1.04+tanh((12-hypot(x-24,y-24))/sqrt(2))+tanh((12.5-hypot(x-72,y-24))/sqrt(2))"
    tilted = parch.custom_potential(
        lambda c: (c * c - 1) ** 2 / 4 - 100 + 40 * c,
        lambda c: c**3 - c + 40,
        lambda c: 3 * c * c - 1,
        span=(-2, 2),
    )
    collapses = []
    for potential in ("double-well", tilted):
        named = {"grid_shape": [96, 48], "grid_precision": "single", "model_potential": potential}
        steps = run(formula_case(droplets, **named), 3e4)
        collapses.append(max((s for s in steps if s.time > 1000), key=lambda s: s.rate).time)
    assert collapses[1] == pytest.approx(collapses[0], rel=0.01)
    assert collapses[0] < 2.9e4
