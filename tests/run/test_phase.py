"""The phase whose droplets are measured."""

from pathlib import Path

import pytest

import parch
from tests.helpers import formula_case, small_case

# Nine discs of the upper phase, which a source lets grow past half of the box.
DISCS = "tanh((7.2 - hypot(mod(x, 20) - 10, mod(y, 20) - 10))/sqrt(2))"
GROWING = {"grid_shape": [60, 60], "model_source": "0.003", "analysis_times": {"every": 20}}


@pytest.mark.parametrize(
    ("named", "phase", "droplets"), [({}, "upper", 9), ({"analysis_phase": "lower"}, "lower", 1)]
)
def test_one_phase_is_measured_throughout_and_across_a_resume(named, phase, droplets):
    for end in (80, 100):
        parch.solve(formula_case(DISCS, time_end=end, **GROWING, **named), "run", quiet=True)
    run = parch.open_run("run")
    assert run.statistics["fraction_upper"][0] < 0.45 < 0.52 < run.statistics["fraction_upper"][-1]
    assert (run.settings["analysis.phase"], set(run.statistics["droplets"])) == (phase, {droplets})


@pytest.mark.parametrize(("mean", "phase"), [(0.3, "lower"), (0.02, "upper"), (-0.3, "upper")])
def test_the_default_is_the_minority_and_a_resume_cannot_change_it(mean, phase):
    assert (
        parch.solve(small_case(initial_mean=mean), quiet=True)["settings"]["analysis.phase"]
        == phase
    )
    other = {"lower": "upper", "upper": "lower"}[phase]
    with pytest.raises(parch.InputError, match=f"statistics are of the {phase} phase"):
        parch.solve(small_case(initial_mean=mean, time_end=30, analysis_phase=other), quiet=True)


@pytest.mark.slow
def test_the_report_names_it(cli):
    parch.solve(small_case(initial_mean=0.3, time_end=100), "run", quiet=True)
    assert cli("report", "run")[0] == 0
    assert "of the lower phase" in Path("run/report/report.html").read_text()
