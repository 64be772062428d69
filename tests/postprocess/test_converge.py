import json
import re
from pathlib import Path

import numpy as np
import pytest

import parch
from parch.physics import placement, seeding
from parch.postprocess.converge import check
from tests.helpers import formula_case, launch, mixture, small_case, starting_as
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
    found, out = converge(cli, "a", "--at=600")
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
    found, out = converge(cli, "a", "--at=600")
    late = abs(1 - true_drop(run, found, (69, 34)) / true_drop(run, found, (120, 60)))
    assert late > 0.05
    assert found["grid_error"] == pytest.approx(late, rel=0.3)
    assert f"grid.shape = {found['finer_shape']} with grid.length = [96, 48]" in out


@pytest.mark.slow
def test_too_few_modes_are_found_and_the_advised_grid_has_enough(cli):
    discs("a", grid_dealias=0.42, time_tolerance=1e-4)
    found, out = converge(cli, "a")
    assert found["grid_error"] > 0.05
    assert f"{found['finer_shape']} with grid.length = [96, 48] and grid.dealias = 0.42" in out
    discs("b", 96 / found["finer_shape"][0], grid_dealias=0.42, time_tolerance=1e-4)
    assert converge(cli, "b")[0]["grid_error"] < found["grid_error"] / 4


@pytest.mark.slow
def test_a_sound_stretch_is_vouched_for_alone_and_in_the_report(cli):
    discs("a", output_snapshots=[300, 600])
    found, out = converge(cli, "a", "--at=300")
    assert (found["start"], "Both errors are under 2%" in out) == (300, True)
    assert "vouches only for t = 300 to" in out
    assert (cli("report", "a")[0], cli("check", "a")[0]) == (0, 0)
    assert "Both errors are under" in Path("a/report/report.html").read_text()


@pytest.mark.slow
def test_a_stretch_reaches_the_steps_of_the_run(cli, monkeypatch):
    """A vast box has a large rate error at every step, for which a small allowance stands here."""
    parch.solve(small_case(grid_shape=[128, 128], time_end=2000), "a", quiet=True)
    monkeypatch.setattr("parch.stepping.control.inertia.SETTLING_RATE_ERROR", 1e-6)
    found = converge(cli, "a", "--at=2000")[0]
    usual_dt = np.median(parch.open_run("a").history["dt"][-24:])
    assert found["end"] - found["start"] > 12 * usual_dt


def advised(out):
    """The settings that a verdict asks for."""
    pairs = re.findall(r"((?:time|method)\.\w+) = ([^ ,]+)", out)
    return {key: json.loads(value) for key, value in pairs}


@pytest.mark.slow
def test_the_error_of_the_field_is_the_true_one_and_the_advice_cures_it(cli):
    case = parch.load_case("paper-example-2", {"grid.shape": [24, 24], "time.dt": 0.1})
    parch.solve(case, "a", quiet=True)
    wave = np.sin(np.pi * np.arange(24) / 12)
    exact = np.exp(-1) * np.outer(wave, wave)
    true = np.std(parch.open_run("a").snapshots[-1][...] - exact) / np.std(exact)
    found, out = converge(cli, "a")
    assert true > 0.2
    assert found["field_error"] == pytest.approx(true, rel=0.02)
    assert (found["vouches_for"], "grid.shape" in out) == ([], False)
    parch.solve(parch.load_case(case, advised(out)), "b", quiet=True)
    assert "the whole run, from t = 0 to 1." in converge(cli, "b")[1]


def hidden_order(**named):
    """An order parameter that grows from faint noise, inside a slab that is at rest."""
    model = {
        "model.free_energy": "(c^2 - 1)^2/4 - 0.5*c*eta^2/2 + eta^4/4",
        "fields.c": starting_as("tanh((8 - abs(x - 16))/sqrt(2))"),
        "fields.eta": {"span": [-1, 1], "conserved": False}
        | {"initial": {"mean": 0, "amplitude": 1e-4}},
    }
    return mixture(model, grid_shape=[32, 4], grid_length=[32, 4], **named)


@pytest.mark.slow
def test_growth_that_the_energy_hides_is_seen_and_the_advice_cures_it(cli):
    """At the end the order parameter is still far too faint to change the energy."""
    steps = {"method_name": "leapfrog", "time_control": "fixed", "time_dt": 1.0}
    parch.solve(case := hidden_order(time_end=12, **steps), "a", quiet=True)
    found, out = converge(cli, "a")
    assert (found["time_error"] > 0.1, "That matters" in out) == (True, True)
    assert "That matters" in converge(cli, "a", "--at=12")[1]
    parch.solve(parch.load_case(case, advised(out)), "b", quiet=True)
    assert converge(cli, "b")[0]["vouches_for"] == [[0, 12]]


@pytest.mark.slow
def test_a_sound_run_from_noise_is_vouched_for_on_any_ranks(cli):
    parch.solve(small_case(time_end=100), "a", quiet=True)
    found, out = converge(cli, "a")
    assert (found["vouches_for"], found["field_error"] < 0.05) == ([[0, 100]], True)
    assert "Both errors are under 2%" in out
    assert launch(3, "converge", "a")[0] == 0
    again = json.loads(Path("a/convergence.json").read_text())
    errors = [[one[f"{of}_error"] for of in ("time", "grid", "field")] for one in (found, again)]
    np.testing.assert_allclose(*errors, atol=1e-6)


@pytest.mark.slow
def test_a_dear_run_is_vouched_for_only_where_it_was_repeated(cli, monkeypatch):
    monkeypatch.setattr(check, "CHEAP", 0)
    discs("a", output_snapshots=[100, 200, 300, 400, 600])
    found, out = converge(cli, "a")
    assert [part["start"] for part in found["stretches"]] == [0, 100, 300, 600]
    assert found["stretches"][0]["end"] < 100
    assert ("vouches only for t = 0 to" in out, "--whole" in out) == (True, True)
    assert converge(cli, "a", "--whole")[0]["vouches_for"] == [[0, 600]]


def test_a_run_at_rest_is_sound(cli):
    parch.solve(small_case(initial_mean=1, time_end=1e4), "a", quiet=True)
    assert "vouches for the whole run" in converge(cli, "a")[1]


@pytest.mark.parametrize(
    ("named", "words", "message"),
    [
        ({"model_noise": 0.01, "time_end": 1}, [], "with noise"),
        ({"initial_mean": 1, "time_end": 1e4}, ["--at=1e4"], "at rest"),
        ({}, ["--at=7"], "snapshots at [0.0, 20.0]"),
    ],
)
def test_what_cannot_be_checked(named, words, message, cli):
    parch.solve(small_case(**named), "a", quiet=True)
    status, _, err = cli("converge", "a", *words)
    assert (status, message in err) == (2, True)


@pytest.mark.slow
def test_many_droplets_that_an_earlier_release_seeded_resume_and_are_repeated(cli, monkeypatch):
    start = {"initial_kind": "droplets", "initial_radius": 5, "initial_mean": -0.7}
    case = small_case(grid_shape=[96, 48], time_end=2, **start)
    parch.solve(case, "a", quiet=True)
    parch.solve(
        longer := parch.load_case(case, {"time.end": 4, "output.snapshots": [0, 2, 4]}), "b"
    )
    for module in (placement, seeding):  # from here on, the same seed gives other droplets
        monkeypatch.setattr(module, "MOST_IN_ONE_TILE", 0)
    monkeypatch.setattr(placement, "LEAST_PER_TILE", 1)
    monkeypatch.setattr(placement, "LEAST_DIAMETERS", 2)
    parch.solve(longer, "a", quiet=True)
    resumed, straight = (parch.open_run(name).snapshots[-1][...] for name in "ab")
    np.testing.assert_allclose(resumed, straight, atol=1e-3)
    assert converge(cli, "a")[0]["field_error"] < 0.05
