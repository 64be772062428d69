import shutil
from pathlib import Path

import numpy as np
import pytest

import parch
from parch.postprocess.report.groups import group_runs
from parch.postprocess.report.morphology import morphology_section
from tests.helpers import CHECKOUT, formula_case
from tests.postprocess.report.test_sections import numbers


def test_the_figures_of_a_cylinder():
    cylinder = "tanh((7 - hypot(x - 16.2, y - 15.9))/sqrt(2))"
    case = formula_case(cylinder, grid_shape=[32, 32, 6], time_end=0.1, analysis_times=[0.1])
    parch.solve(case, "run", quiet=True)
    parts = list(morphology_section(group_runs([Path("run")])))
    rows, scaled = numbers(parts, "curvature"), 32**2 / (2 * np.pi * 7**2)

    def peak(column):
        return float(max((r for r in rows if r[column]), key=lambda r: float(r["density"]))[column])

    peaks = [peak(f"{name}_curvature") for name in ("least", "scaled", "greatest")]
    assert peaks == pytest.approx([0, scaled / 2, scaled], rel=0.07)  # a bin
    assert [float(row["scaled_genus"]) for row in numbers(parts, "genus")] == [0]


def test_a_format_1_run_has_no_figures_until_it_is_resumed(monkeypatch):
    monkeypatch.setattr("parch.postprocess.fits.growth.SEPARATED", 0)  # the fixture is a short run
    shutil.copytree(CHECKOUT / "tests/fixtures/format-1", "old")
    assert not any(part.figure for part in morphology_section(group_runs([Path("old")])))
    later = {"time.end": 3, "analysis.times": [3]}
    parch.solve(parch.load_case("old/case.toml", later), "old", quiet=True)
    parts = list(morphology_section(group_runs([Path("old")])))
    assert {row["series"] for row in numbers(parts, "curvature")} == {"t = 3"}
