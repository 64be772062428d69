from math import sqrt

import numpy as np
import pytest

import parch
from parch.stepping.methods.catalogue import FAMILIES
from tests.helpers import METHODS, formula_case, small_case
from tests.reference import Reference, philox_field

FOURTH = pytest.param("rierk4", marks=pytest.mark.slow)  # it has many kernels to compile


@pytest.mark.parametrize(
    ("name", "parameter", "order", "rate"),
    [
        ("rierk12", None, 1, (1, 0)),
        ("rierk24", 0.5, 2, (2, 0)),
        ("rierk24", None, 2, (1, 0)),
        ("rierk36", None, 3, (1.596709, 0)),
        ("rierk4", None, 4, (8.359622, 0)),
        ("ierk12", 1.5, 1, (1, 1)),
        ("ierk23", None, 2, (sqrt(2), sqrt(2) / 4)),
        ("ierk35", None, 3, (5 / 4, 2 / 5)),
    ],
)
def test_the_papers_orders_and_dissipation_rates(name, parameter, order, rate):
    method = parch.method(name, parameter)
    assert (method.order, method.is_refined) == (order, name.startswith("r"))
    assert method.dissipation_rate == pytest.approx(rate, abs=1e-6)
    assert method.is_energy_stable


def test_the_papers_differentiation_matrix_and_implicit_tableau():
    expected = [[1, 0, 0], [0.5, 1, 0], [0.5, 2, 1]]
    assert parch.method("rierk24").d_e == pytest.approx(np.array(expected))
    weights = [206221 / 2306412, 355973 / 1153206, -422005 / 768804, 13730 / 192201]
    assert parch.method("rierk36").implicit[-1, :4] == pytest.approx(weights, abs=1e-15)


@pytest.mark.parametrize(
    ("name", "ends"),
    [
        ("rierk24", ((sqrt(3) - 1) / 2, (2 + sqrt(6)) / 2)),
        ("rierk36", (0.664767, 0.751947)),
        ("ierk12", (0.5, np.inf)),
    ],
)
def test_the_papers_admissible_ranges(name, ends):
    assert FAMILIES[name].admissible_range() == pytest.approx(ends, abs=1e-6)
    assert parch.method(name, ends[0] + 1e-6).is_energy_stable
    with pytest.raises(parch.InputError, match=f"{ends[0]:.4f}"[:5].rstrip("0")):
        parch.method(name, ends[0] - 1e-4)


def test_the_exact_ends_of_a_range_are_admitted():
    for c2 in ((sqrt(3) - 1) / 2, (2 + sqrt(6)) / 2):
        assert parch.method("rierk24", c2).order == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", METHODS)
def test_the_measured_order(name):
    box = {"grid_shape": [8, 8], "grid_length": "6*pi", "method_kappa": 2}
    x = np.arange(8) * 2 * np.pi / 8
    truth = Reference([8, 8], [6 * np.pi] * 2).etdrk4(np.outer(np.cos(x), np.sin(x)), 1e-3, 1000)
    errors = []
    for dt in (1 / 32, 1 / 64) if name == "rierk4" else (1 / 256, 1 / 512):  # above round-off
        case = formula_case(
            "sin(x/3)*cos(y/3)", method_name=name, time_control="fixed", time_dt=dt, **box
        )
        with parch.Simulation(case) as simulation:
            simulation.advance(1.0)
            errors.append(np.abs(simulation.field() - truth).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(case.method.order, abs=0.25)


@pytest.mark.parametrize("name", [n for n in METHODS if n != "rierk4"] + [FOURTH])
@pytest.mark.parametrize("dt", [0.01, 1.0, 100.0])
def test_lemma_2_1_bounds_the_energy_at_every_stage(name, dt):
    kappa, reference, phi = 9.0, Reference([24, 20], [24, 20]), philox_field([24, 20], 0, 0.5)
    fixed = {"time_control": "fixed", "time_dt": dt, "method_kappa": kappa}
    case = small_case(method_name=name, initial_amplitude=0.5, **fixed)
    with parch.Simulation(case, record_stages=True) as simulation:
        initial = simulation.latest.energy
        gains = np.array(simulation.step().stage_energies) - initial
    method = case.method
    stages = np.array(reference.stages(method, phi, 0, dt, kappa))
    assert 3 * np.abs(stages).max() ** 2 - 1 <= kappa, "the lemma's premise"
    increments, z, bound = np.diff(stages, axis=0), dt * reference.linear(kappa), 0.0
    inverse_laplacian = -1 / np.where(reference.k2 > 0, reference.k2, np.inf)
    for k, gain in enumerate(gains):
        symbols = [method.d_e[k, n] - z * method.d_ei[k, n] for n in range(k + 1)]
        mixed = sum(map(reference.apply, symbols, increments))
        bound += reference.inner(reference.apply(inverse_laplacian, increments[k]), mixed) / dt
        assert gain <= bound < 0


def test_a_users_tableau_is_refined_analysed_run_and_stored():
    mine = parch.refined_method(parch.method("rierk24", 0.8).explicit.tolist())
    assert (mine.order, mine.is_refined, mine.is_energy_stable) == (2, True, True)
    summary = parch.solve(small_case(method_name=mine), "mine", quiet=True)
    built_in = parch.solve(small_case(method_parameter=0.8), "built-in", quiet=True)
    assert summary["energy"] == built_in["energy"]
    assert (parch.load_case("mine/case.toml").method.explicit == mine.explicit).all()


@pytest.mark.parametrize(
    ("tableau", "cause"),
    [
        ([[0, 0], [0.9, 0]], "sum to 1"),
        ([[0, 1], [1, 0]], "diagonal"),
        ([[0, 0, 0], [0, 0, 0], [0, 1, 0]], "positive"),
        ([[0], [1, 0]], "square"),
        ([[0, 0], [np.nan, 0]], "finite"),
    ],
)
def test_bad_tableaux_are_refused(tableau, cause):
    with pytest.raises(parch.InputError, match=cause):
        parch.refined_method(tableau)


def test_a_tableau_without_an_energy_law_is_named():
    with pytest.warns(parch.ParchWarning, match="no energy law"):
        small_case(
            method_name=parch.refined_method([[0, 0, 0], [0.1, 0, 0], [-4, 5, 0]]),
            time_control="fixed",
            time_dt=0.1,
        )
