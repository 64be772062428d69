import numpy as np
import pytest

import parch
from parch.postprocess.ensembles import FitOptions
from parch.postprocess.report.ageing import ageing_section
from parch.postprocess.report.groups import group_runs
from parch.postprocess.report.parts import Table
from tests.helpers import CHECKOUT, formula_case
from tests.postprocess.report.test_sections import numbers, words


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A short wave dies away, and leaves a long one: the length grows, and the pattern changes."""
    folder = tmp_path_factory.mktemp("ageing") / "run"
    times = {"time_end": 1.5, "analysis_times": {"every": 0.1}, "analysis_ages": [0, 0.1]}
    waves = " + ".join(f"0.01*cos(2*pi*({n}*x + {m}*y)/64)" for n in range(7, 11) for m in range(4))
    case = formula_case(f"0.9 + 0.005*cos(2*pi*x/64) + {waves}", grid_shape=[64, 64], **times)
    parch.solve(case, folder, quiet=True)
    return folder


def test_the_collapse_and_its_exponent_are_those_of_the_stored_numbers(run, monkeypatch):
    monkeypatch.setattr("parch.postprocess.fits.decay.LEAST_SIGNAL", 0)
    monkeypatch.setattr("parch.postprocess.fits.decay.LEAST_RATIO", 1.2)
    parts = list(ageing_section(group_runs([run], FitOptions(window=(0.1, 9)))))
    ratio = parch.open_run(run).statistics["length_k1"][1:]
    ratio, values = ratio / ratio[0], parch.open_run(run).curve("autocorrelation")[2][1:, 1]
    rows = numbers(parts, "ageing")
    shown = [row for row in rows if row["series"] == "t_w = 0.1" and row["length_ratio"]]
    assert [float(row["length_ratio"]) for row in shown] == pytest.approx(ratio)
    assert [float(row["autocorrelation"]) for row in shown] == pytest.approx(values)
    slope = np.polyfit(np.log(ratio[ratio > 1.2]), np.log(values[ratio > 1.2]), 1)[0]
    assert [float(row["exponent"]) for row in rows if row["exponent"]] == pytest.approx([-slope])
    (table,) = (part for part in parts if isinstance(part, Table))
    assert [row[:3] for row in table.rows] == [["0.1", f"{-slope:.2f}", "≥ 3"]]


def test_the_report_says_why_there_is_no_exponent(run):
    parts = list(ageing_section(group_runs([run])))
    assert "the run has no scaling regime" in words(parts)
    assert {row["series"] for row in numbers(parts, "autocorrelation")} == {"t_w = 0", "t_w = 0.1"}
    late = group_runs([run], FitOptions(window=(0.5, 9)))
    assert "no age lies in the scaling regime, from t = 0.5" in words(ageing_section(late))


def test_a_run_without_ages_has_no_section():
    assert not list(ageing_section(group_runs([CHECKOUT / "tests/fixtures/format-1"])))
