"""The report of a sweep: errors and orders, and the final pattern."""

from pathlib import Path

import numpy as np
import pytest

import parch
from parch.postprocess.ensembles import FitOptions
from parch.postprocess.report.errors import errors_section
from parch.postprocess.report.groups import group_runs
from parch.postprocess.report.parts import Table
from parch.postprocess.report.sweeps import sweep_section
from tests.helpers import formula_case, keys, small_case
from tests.postprocess.report.test_sections import numbers, words


def rows(parts):
    (table,) = (part for part in parts if isinstance(part, Table))
    return table.rows


def decay(folder, stop=None, **named):
    """A wave so faint that it decays as in the linear equation, at the rate k²(k² − 1) = 12."""
    box = {"grid_shape": [8, 4], "grid_length": "pi", "time_end": 0.1, "time_control": "fixed"}
    box |= {"method_name": "rierk24", "method_kappa": 0}
    case = formula_case("1e-7*sin(2*x)", **box | named)
    parch.solve(case, Path("sweep", folder), on_step=stop, quiet=True)


@pytest.mark.slow
@pytest.mark.parametrize("exact", ["1e-7*exp(-12*t)*sin(2*x)", None])
def test_each_method_shows_its_order_with_or_without_a_formula(exact):
    for name in ("rierk12", "rierk24"):
        for n in (40, 80, 120, 160):
            changes = {"constants_n": n, "time_dt": "0.1/n", "analysis_exact": exact}
            decay(f"{name}-{n}", method_name=name, **changes)
    decay("stopped-after-a-step", lambda _: True, **changes | {"constants_n": 320})
    parts = list(errors_section(group_runs([Path("sweep")])))
    table = rows(parts)
    assert [row for row in table if len(row) == 1] == [
        [f"method.name = {name}, at t = 0.1"] for name in ("rierk12", "rierk24")
    ]
    assert (table[-2][3] == "the reference", table[-1][3]) == (not exact, "not reached")
    for row in numbers(parts, "errors-dt"):
        assert float(row["error_l2"]) == pytest.approx(float(row["error_max"]) * np.pi / 2**0.5)
    for order, own in ((1, table[2:4]), (2, table[7:9])):
        found = [float(row[column]) for row in own for column in (4, 6)]
        assert found == pytest.approx([order] * 4, abs=0.05)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the grid does not resolve")
def test_the_grids_error_in_the_papers_example_is_no_order():
    """The errors have not levelled off yet, so only the shortest waves tell of the floor."""
    for n in range(3):
        changes = keys(grid_shape=[5, 5], time_end=0.04, time_dt=0.04 / 2**n)
        parch.solve(parch.load_case("paper-example-2", changes), f"sweep/{n}", quiet=True)
    table = rows(errors_section(group_runs([Path("sweep")])))
    assert [row[4] for row in table[1:]] == ["floor"] * 3


def test_finished_runs_get_their_orders_from_analyse_but_no_count_of_steps(cli):
    for n in (40, 80):
        decay(str(n), time_dt=0.1 / n, output_snapshots=[0.1])
        cli("analyse", f"sweep/{n}", "--set=analysis.exact=1e-7*exp(-12*t)*sin(2*x)")
    _, coarse, fine = rows(errors_section(group_runs([*Path("sweep").glob("*/analysis")])))
    assert coarse[:3] == ["0.0025", "", ""] and float(fine[4]) == pytest.approx(2, abs=0.05)


def test_runs_that_stored_nothing_to_compare_say_so():
    for dt in (0.1, 0.05):
        decay(str(dt), time_dt=dt, output_snapshots=[])
    assert "no time at which to compare" in words(errors_section(group_runs([Path("sweep")])))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*nears the size")
def test_settled_patterns_have_a_power_law_in_the_rate():
    """Lengths times s, with ε times s and the reaction's rate over s², give the same pattern."""
    for s in (1, 2, 4):
        model = {"model_epsilon": s, "model_source": f"{0.03 / s**2}*(-0.35 - phi)"}
        box = {"grid_shape": [56, 56], "grid_length": 56 * s, "time_end": 4000 * s**2}
        case = small_case(initial_mean=-0.35, time_tolerance=1e-2, **model, **box)
        parch.solve(case, f"sweep/{s}", quiet=True)
    groups = group_runs([Path("sweep")], by=["model.source"])
    parts = list(sweep_section(groups))
    assert [row[2] for row in rows(parts)] == ["settled"] * 3
    laws = {row["series"]: row["exponent"] for row in numbers(parts, "final-model-source")}
    assert float(laws["length_k1 fit"]) == pytest.approx(-0.5, abs=0.03)
    assert float(laws["droplet_radius fit"]) == pytest.approx(-0.5, abs=0.03)
    assert "droplets" in laws and "droplets fit" not in laws


def test_a_length_that_grew_and_then_settled_has_no_exponent():
    """The lengths are made up, since real ones would need a large box."""
    time = np.geomspace(10, 1e5, 41)
    for name, largest in (("a", 100), ("b", 150), ("c", np.inf), ("d", np.inf)):
        parch.solve(
            small_case(time_end=0, analysis_times=[0], model_mobility=ord(name)), name, quiet=True
        )
        case = Path(name, "case.toml")
        text = case.read_text().replace("24.0", "4000").replace("20.0", "4000")
        case.write_text(
            text.replace("[model]", '[model]\nsource = "-phi/1000"' if name == "a" else "[model]")
        )
        table = np.transpose([time, np.minimum(10 * time ** (1 / 3), largest), 0.9 + 0 * time])
        np.savetxt(
            f"{name}/statistics.csv",
            table,
            delimiter=",",
            header="time,length_k1,separation",
            comments="",
        )
    groups = group_runs([Path(name) for name in "abcd"], by=["model.mobility"])
    assert [bool(group.fit("length_k1")) for group in groups] == [False, True, True, True]
    plotted = numbers(sweep_section(groups), "sweep-model-mobility")
    assert [row["model.mobility"] for row in plotted] == [str(ord(name)) for name in "cd"]
    assert group_runs([Path("a")], FitOptions((10, 100)))[0].fit("length_k1")
