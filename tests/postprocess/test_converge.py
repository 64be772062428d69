import json
from pathlib import Path

import numpy as np
import pytest

import parch
from tests.helpers import formula_case, launch, small_case
from tests.reference import Reference

DISCS = (
    "1 + tanh((14 - hypot(x - 20, y - 24))/sqrt(2)) + tanh((18 - hypot(x - 66, y - 24))/sqrt(2))"
)


def discs(folder, spacing=1.0, **named):
    """They ripen smoothly, so a stretch has one true lateness."""
    shape = [round(96 / spacing), round(48 / spacing)]
    case = formula_case(DISCS, grid_shape=shape, grid_length=[96, 48], time_end=600, **named)
    parch.solve(case, folder, quiet=True)
    return parch.open_run(folder)


def converge(cli, folder, *words):
    status, out, err = cli("converge", folder, *words)
    assert status == 0, err
    return json.loads(Path(folder, "convergence.json").read_text()), out


def true_drop(run, found, shape):
    """By the plain solver with short steps, over the later half of the stretch."""
    from scipy.signal import resample

    truth, phi = Reference(shape, (96, 48)), run.snapshots[-1][...]
    phi = resample(resample(phi, shape[0], axis=1), shape[1])
    half = (found["end"] - found["start"]) / 2
    phi = truth.sbdf2(phi, half / 400, 400)
    return truth.energy(phi) - truth.energy(truth.sbdf2(phi, half / 400, 400))


@pytest.mark.slow
def test_the_error_of_the_steps_is_the_true_one(cli):
    run = discs("a", method_name="rierk24", time_control="fixed", time_dt=10.0)
    found, out = converge(cli, "a")
    longer = parch.load_case("a/case.toml", {"time.end": found["end"], "output.snapshots": None})
    with parch.Simulation(longer) as simulation:
        middle = simulation.advance(10 * round((found["start"] + found["end"]) / 20))
        end = simulation.advance(found["end"])
    rate = (middle.energy - end.energy) / (end.time - middle.time)
    late = 1 - rate * (found["end"] - found["start"]) / 2 / true_drop(run, found, (96, 48))
    assert late > 0.03
    assert found["time_error"] == pytest.approx(late, rel=0.4)
    coarse, fine = (true_drop(run, found, shape) for shape in ((96, 48), (144, 72)))
    assert found["grid_error"] == pytest.approx(1 - coarse / fine, abs=0.01)
    assert ("set time.dt = " in out, "grid.shape" in out) == (True, False)


@pytest.mark.slow
def test_the_error_of_the_grid_is_the_true_one(cli):
    run = discs("a", 1.4, time_tolerance=1e-4)
    found, out = converge(cli, "a")
    late = abs(1 - true_drop(run, found, (69, 34)) / true_drop(run, found, (120, 60)))
    assert late > 0.05
    assert found["grid_error"] == pytest.approx(late, rel=0.3)
    assert f"grid.shape = {found['finer_shape']} with grid.length = [96, 48]" in out


@pytest.mark.slow
def test_a_sound_run_is_vouched_for_on_any_ranks_and_in_its_report(cli):
    discs("a", output_snapshots=[300, 600])
    found, out = converge(cli, "a", "--at=300")
    assert (found["start"], "Both errors are under 2%" in out) == (300, True)
    assert launch(3, "converge", "a", "--at=300")[0] == 0
    again = json.loads(Path("a/convergence.json").read_text())
    errors = [[one["time_error"], one["grid_error"]] for one in (found, again)]
    np.testing.assert_allclose(*errors, atol=1e-6)
    assert (cli("report", "a")[0], cli("check", "a")[0]) == (0, 0)
    assert "Both errors are under" in Path("a/report/report.html").read_text()


@pytest.mark.parametrize(
    ("named", "words", "message"),
    [
        ({"model_noise": 0.01, "time_end": 1}, [], "with noise"),
        ({"initial_mean": 1, "time_end": 1e4}, [], "at rest"),
        ({}, ["--at=7"], "snapshots at [0.0, 20.0]"),
    ],
)
def test_what_cannot_be_checked(named, words, message, cli):
    parch.solve(small_case(**named), "a", quiet=True)
    status, _, err = cli("converge", "a", *words)
    assert (status, message in err) == (2, True)
