import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.spatial import ConvexHull
from scipy.special import xlogy

import parch
from parch.physics.phase_diagram import PhaseDiagram
from parch.physics.stability import wave_rates
from parch.postprocess.report.triangle import tie_lines
from tests.helpers import CHECKOUT, TERNARY, mixture, planned

WELLS = "(a^2 - 1)^2 + (b^2 - 1)^2"


def blend(energy, names="ab", span=(0, 1), **more):
    fields = {f"fields.{name}": {"span": span, "initial": {"mean": 0.2}} for name in names}
    return mixture({"model.free_energy": energy, **fields, **more})


def equilibrium(energy, means, span=(0, 1)):
    return PhaseDiagram(blend(energy, "abc"[: len(means)], span).equation).equilibrium(means)


def flory_huggins(ab, ac, bc, lengths=(1, 1, 1)):
    c = "(1 - a - b)"
    entropy = " + ".join(f"{x}*log({x})/{n}" for x, n in zip(("a", "b", c), lengths, strict=True))
    return f"{entropy} + {ab}*a*b + {ac}*a*{c} + {bc}*b*{c}"


@pytest.mark.parametrize(
    ("chi", "means"), [(3.5, [0.3, 0.4]), (15, [0.3, 0.4]), (4, [0.2, 0.25, 0.3])], ids=str
)
def test_equal_components_form_one_phase_each(chi, means):
    """Each phase has x of every other component, where ln(rich/x) = χ·(rich − x)."""
    n, names = len(means), [*"abc"[: len(means)]]
    names.append(f"(1 - {' - '.join(names)})")
    found = equilibrium(" + ".join(f"{x}*log({x}) - {chi}*{x}^2/2" for x in names), means)
    x = brentq(lambda x: np.log(1 / x - n) - chi * (1 - n * x - x), 1e-12, 0.1, xtol=1e-20)
    np.testing.assert_allclose(found.phases, x + np.eye(n + 1, n) * (1 - n * x - x), 1e-6)
    fractions = (np.array([*means, 1 - sum(means)]) - x) / (1 - n * x - x)
    np.testing.assert_allclose(found.fractions, fractions, 1e-6)


@pytest.mark.parametrize("total", [0.79999, 0.80002, 0.9, 0.9999])
def test_a_neutral_solvent_only_dilutes_a_pair(total):
    """With m = (a − b)/(a + b), the phases have artanh m = χ·(a + b)·m/2, above a + b = 2/χ."""
    found = equilibrium(flory_huggins(2.5, 0, 0), [0.501 * total, 0.499 * total])
    if total < 0.8:
        assert found.fractions.tolist() == [1]
        return
    m = brentq(lambda m: np.arctanh(m) - 1.25 * total * m, 1e-4, 0.99)
    phases = total / 2 * np.array([[1 + m, 1 - m], [1 - m, 1 + m]])
    np.testing.assert_allclose(found.phases, phases, atol=1e-7)
    assert found.fractions[0] == pytest.approx((1 + 0.002 / m) / 2, abs=1e-5)


def test_unequal_polymers_agree_with_qhull_and_have_equal_potentials():
    lengths, (ab, ac, bc) = np.array([10, 3, 1]), (0.9, 1.3, 1.9)
    chi = np.array([[0, ab, ac], [ab, 0, bc], [ac, bc, 0]])

    def whole(points):
        return np.column_stack([points, (1 - points.sum(axis=1)).clip(0)])

    def density(x):
        return xlogy(x, x) @ (1 / lengths) + (x @ chi * x).sum(axis=1) / 2

    lattice = np.array([(i, j) for i in range(151) for j in range(151 - i)]) / 150
    planes = ConvexHull(np.column_stack([lattice, density(whole(lattice))])).equations
    planes = planes[planes[:, 2] < -1e-6]
    matrices = {key: TERNARY[key] for key in ("model.gradient", "model.mobility")}
    diagram = PhaseDiagram(blend(flory_huggins(ab, ac, bc, lengths), **matrices).equation)
    counts = []
    for means in ([0.3, 0.3], [0.5, 0.01], [0.02, 0.5], [0.5, 0.47], [0.01, 0.97], [0.95, 0.02]):
        phases, fractions = diagram.equilibrium(means)
        counts.append(len(phases))
        np.testing.assert_allclose(fractions @ phases, means, atol=1e-9)
        hull = (-(planes[:, :2] @ means + planes[:, 3]) / planes[:, 2]).max()
        assert hull - 1e-3 < fractions @ density(whole(phases)) < hull + 1e-12
        slopes = (np.log(whole(phases)) + 1) / lengths + whole(phases) @ chi
        assert np.ptp(slopes[:, :2] - slopes[:, 2:], axis=0).max() < 1e-7
    assert set(counts) == {1, 2, 3}


@pytest.mark.slow
def test_the_tie_lines_of_that_pair_are_level_and_fill_its_gap():
    diagram = PhaseDiagram(blend(flory_huggins(4, 0, 0)).equation)
    totals = np.array(tie_lines(diagram, 0.4, np.array([[0.2, 0.2]]))).sum(axis=2)
    np.testing.assert_allclose(totals[:, 0], totals[:, 1], 1e-7)
    steps = np.diff([2 / 4, *sorted(totals[:, 0]), 1])
    assert 0 < steps.min() <= steps.max() < 0.11


def test_wells_in_odd_units_with_kinks_between_them():
    energy = "1e9*min((a - 10)^2 + (b - 1)^2, 4*(a - 60)^2 + (b - 1)^2) + 1e12*a"
    phases, fractions = equilibrium(energy, [20, 3], span=(0, 100))
    np.testing.assert_allclose(phases, [[60, 3], [10, 3]], 1e-8)
    np.testing.assert_allclose(fractions, [0.2, 0.8], 1e-8)


def test_four_wells_of_two_fields_leave_the_fractions_open():
    phases, fractions = equilibrium(WELLS, [0.1, 0.1], span=(-1, 1))
    np.testing.assert_allclose(phases, [[1, 1], [1, -1], [-1, 1], [-1, -1]], 1e-8)
    assert fractions is None
    np.testing.assert_allclose(equilibrium(WELLS, [0.2, 1], span=(-1, 1)).fractions, [0.6, 0.4])


@pytest.mark.parametrize("energy", ["(a^2 + b^2 - 1)^2", "(a^2 - 1)^2 + b", "a^3 + b^2"])
def test_a_valley_or_a_slope_gives_no_phases(energy):
    assert equilibrium(energy, [0.1, 0], span=(-1, 1)) is None


def test_the_manual_eliminates_a_component_correctly():
    """Its small waves grow as those of all three components do, under the Onsager matrix L."""
    text = (CHECKOUT / "docs/mixtures.md").read_text().partition("## From the χ")[2]
    case = parch.load_case(tomllib.loads(text.split("```")[1].removeprefix("toml")))
    phi, chi = np.array([0.3, 0.45, 0.25]), np.array([[0, 3.6, 2.8], [3.6, 0, 3.2], [2.8, 3.2, 0]])
    k2, onsager = np.array([0.1, 0.5, 3]), np.diag(phi) - np.outer(phi, phi)
    rates = [np.linalg.eigvals(-q * onsager @ (np.diag(1 / phi) + chi * (1 - q / 4))) for q in k2]
    expected = [max(own.real[np.abs(own) > 1e-12]) for own in rates]
    np.testing.assert_allclose(wave_rates(case.equation, k2, case.starting_composition), expected)


def test_plan_gives_the_phases_at_the_end(cli):
    case = blend(flory_huggins(*["if(t < 5, 1, 3.5)"] * 3), **{"grid.length": 10})
    Path("a.toml").write_text(case.to_toml())
    assert [line.split() for line in planned(cli, "a.toml")["phases"].splitlines()] == [
        ["3", "coexist", "at", "t", "=", "20"],
        ["a", "b", "the", "rest", "of", "the", "volume"],
        ["0.9129", "0.04355", "0.04355", "0.18"],
        ["0.04355", "0.9129", "0.04355", "0.18"],
        ["0.04355", "0.04355", "0.9129", "0.6401"],
    ]
    assert planned(cli, "a.toml", "--set=time.end=4")["phases"].startswith("one at t = 4")


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ("fields.b.conserved=false", "not conserved"),
        ("fields.b.source=-b", "a source"),
        (f"model.free_energy={WELLS} + x*a/100", "the position"),
        ("fields.b.kernel=1/k^2", "a kernel"),
        ("fields.b.mobility=0", "in place"),
        ('model.mobility=[["1 + a^2", "-1 - a^2"], ["-1 - a^2", "1 + a^2"]]', "in place"),
    ],
)
def test_plan_gives_no_phases_that_the_run_need_not_reach(change, reason, cli):
    Path("a.toml").write_text(blend(WELLS, span=(-1, 1)).to_toml())
    assert reason in planned(cli, "a.toml", f"--set={change}")["phases"]
