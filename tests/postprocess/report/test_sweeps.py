"""The report of a sweep: errors and orders."""

from pathlib import Path

import numpy as np
import pytest

import parch
from parch.postprocess.report.errors import errors_section
from parch.postprocess.report.groups import group_runs
from parch.postprocess.report.parts import Table
from tests.helpers import formula_case, keys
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
