"""Mobilities in several fields, and in the position."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import parch
from parch.case.automatic_grid import needs_all_modes
from parch.physics.stability import wave_rates
from parch.run.planning import Plan
from tests.helpers import (
    formula_case,
    mixture,
    small_case,
    starting_as,
    steps_to,
)

FRACTIONS = [["a*(1 - a)", "-a*b"], ["-a*b", "b*(1 - b)"]]
BLEND = {
    "constants": {"c": "1 - a - b", "X": "2*pi*x/32", "Y": "2*pi*y/32"},
    "grid": {"shape": [48, 48], "length": 32},
    "model.free_energy": "a*log(a) + b*log(b) + c*log(c) + 3.2*a*b + 3*a*c + 3.1*b*c",
    "model.gradient": [[1.2, 0.6], [0.6, 1.2]],
    "model.mobility": FRACTIONS,
    "fields.a": starting_as("0.34 + 0.08*cos(3*X)*cos(2*Y) + 0.04*sin(X + 2*Y)", (0, 1)),
    "fields.b": starting_as("0.32 + 0.08*sin(2*X - Y) + 0.05*cos(3*Y + 1)", (0, 1)),
    "time.end": 400,
}


def steps_along(case, energies):
    """The steps of a run that has these energies at t = 0, 20, 100 and 400, and gains none."""
    with parch.Simulation(case) as simulation:
        steps = [step for end in (20, 100, 400) for step in steps_to(simulation, end)]
    found = {step.time: step.energy for step in steps}
    assert found[0] == pytest.approx(energies[0], abs=1e-3)
    drop = energies[0] - energies[-1]
    assert [found[t] for t in (0, 20, 100, 400)] == pytest.approx(energies, abs=0.002 * drop)
    assert all(later.energy <= step.energy for step, later in pairwise(steps))
    return steps


@pytest.mark.slow
def test_a_ternary_blend_follows_a_plain_serial_solver():
    steps = steps_along(parch.load_case(BLEND), [-66.363, -67.657, -71.350, -77.742])
    assert len({(step.volume_a, step.volume_b) for step in steps}) == 1


@pytest.mark.slow
def test_a_resumed_blend_is_the_whole_one():
    output = {"output.snapshots": [5], "analysis.times": []}
    whole, half = (parch.load_case(BLEND, output | {"time.end": end}) for end in (10, 5))
    for case, folder in ((whole, "whole"), (half, "resumed"), (whole, "resumed")):
        parch.solve(case, folder, quiet=True)
    assert Path("whole/history.csv").read_text() == Path("resumed/history.csv").read_text()
    assert parch.load_case("whole/case.toml")["model.mobility"] == FRACTIONS


@pytest.mark.slow
def test_f_and_m_in_the_position_follow_a_plain_serial_solver():
    case = formula_case(
        "0.1 + 0.3*cos(5*X)*cos(3*Y) + 0.2*sin(2*X + 6*Y)",
        constants_X="2*pi*x/64",
        constants_Y="2*pi*y/64",
        grid_shape=[96, 96],
        grid_length=64,
        model_potential="formula",
        model_span=[-2, 2],
        model_free_energy="phi^4/4 - (0.5 + 0.7*cos(X))*phi^2/2 + 0.1*sin(Y)*phi",
        model_mobility="1 + 0.5*sin(X)",
    )
    steps = steps_along(case, [-15.609, -129.74, -251.57, -415.19])
    assert len({step.volume for step in steps}) == 1


def test_the_position_takes_no_memory_and_keeps_all_modes():
    local, in_phi, both = (small_case(model_mobility=m) for m in ("1 + x", "phi^2", "x*y + phi^2"))
    assert needs_all_modes(local)
    sizes = [Plan.of(case, 1).array_bytes for case in (local, in_phi, both)]
    assert sizes[0] < sizes[1] == sizes[2]


@pytest.mark.slow
def test_order_parameters_relax_at_their_own_local_rates_and_a_negative_one_is_told():
    """With F = (u² + v²)/2 and ε = 0, each point decays as exp(−∫|M| dt)."""
    model = {"model.free_energy": "(u^2 + v^2)/2", "model.epsilon": 0}
    model["fields.u"] = starting_as("1", conserved=False, mobility="(1 - t)*(2 + sin(x))")
    model["fields.v"] = starting_as("1", conserved=False, mobility="u^2/100")
    summary = parch.solve(mixture(model, time_end=1.5, analysis_times=[]), "run", quiet=True)
    last, rate = parch.open_run("run").snapshots[-1], 2 + np.sin(0.75 * np.arange(24))
    t = np.linspace(0, 1.5, 3001)[:, None]
    u = np.exp(-rate * (1 + (t - 1) * abs(t - 1)) / 2)
    np.testing.assert_allclose(last["u"][0], u[-1], rtol=0.003)
    np.testing.assert_allclose(-np.log(last["v"][0]), 1.5 * (u * u).mean(0) / 100, rtol=0.005)
    assert "no longer positive semi-definite" in " ".join(summary["warnings"])


def test_small_waves_grow_with_the_whole_matrix():
    equation, (a, b, c), k2 = parch.load_case(BLEND).equation, (0.5, 0.2, 0.3), 0.3
    hessian = 1 / c + np.array([[1 / a - 6, -2.9], [-2.9, 1 / b - 6.2]])
    mobility = np.diag([a, b]) - np.outer([a, b], [a, b])
    rates = np.linalg.eigvals(-k2 * mobility @ (hessian + k2 * np.array(BLEND["model.gradient"])))
    composition = tuple(equation.components.unmixing @ [a, b])
    assert wave_rates(equation, np.array([k2]), composition) == pytest.approx(rates.max())


def test_the_sweeps_matrix_is_m_where_that_is_semi_definite_and_always_lies_below_its_bound():
    names = "abcd"
    model = {f"fields.{name}": {"span": [0, 1]} for name in names}
    model["model.mobility"] = [[f"{i}*({int(i == j)} - {j})" for j in names] for i in names]
    equation = mixture(model | {"model.free_energy": "a^2 + b^2 + c^2 + d^2"}).equation
    fields = np.random.default_rng(0).uniform(-0.05, 0.45, (4, 500))
    program, components = equation.mobility.compiled, equation.components
    found = np.array(program.entries(components.unmixing @ fields, equation.mobility.parameters))
    matrices, bounds, repairs = found.T[:, program.layout], found.T[:, -6:-2], found[-2]
    to_fields = components.mixing * np.sqrt(components.mobilities)
    written = fields.T[..., None] * (np.eye(4) - fields.T[:, None])
    is_sound = (fields.min(axis=0) > 0) & (fields.sum(axis=0) < 1)
    assert 100 < is_sound.sum() < 400
    assert np.abs(to_fields @ matrices @ to_fields.T - written)[is_sound].max() < 1e-11
    assert ((repairs < 1e-12) == is_sound).all()
    for matrix in (matrices, bounds[..., None] * np.eye(4) - matrices):
        assert np.linalg.eigvalsh(matrix).min() > -1e-11


def test_one_formula_for_all_fields_is_stored_once():
    assert mixture(model_mobility="a*b").equation.traits.at_points == 1


ORDER = {"fields_b.conserved": False, "model_gradient": None}


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"model_mobility": [["a", "a*b"], ["a", "b"]]}, "not symmetric"),
        ({"model_mobility": [["a", "0.1*t"], [0, "b"]]}, "not symmetric"),
        ({"model_mobility": [["a", 0], [0]]}, "2 rows of 2"),
        ({"model_mobility": [["a", 1], [1, "b"]]}, "not positive semi-definite where the start"),
        ({"model_mobility": [[0, "a"], ["a", 1]]}, "not positive semi-definite"),
        ({"model_mobility": FRACTIONS, "fields_a.mobility": 0}, "keep one of the two"),
        ({"model_mobility": FRACTIONS, **ORDER}, "couples a field that is conserved"),
        ({"model_mobility": 1, "fields_b.mobility": "9 - x"}, r"b.mobility = .*for b .* x = 9.75"),
        ({"model_mobility": "sqrt(a - 0.34)"}, "not finite where the start has a = 0.[23]"),
        ({"model_mobility": "q"}, "the name q is unknown"),
        ({"model_mobility": 0}, "at least one needs a mobility"),
    ],
)
def test_a_matrix_that_cannot_be_is_refused(named, message):
    with pytest.raises(parch.InputError, match=message):
        parch.Simulation(mixture(**named))
