"""parch run --from, and the history that its runs share."""

import re
from pathlib import Path

import numpy as np
import pytest

import parch
from parch.postprocess.ensembles import FitOptions, ensembles_of
from parch.postprocess.report import gallery
from parch.postprocess.report.groups import group_runs
from parch.run.branching import branch_of
from parch.run.progress import Forecast
from tests.helpers import mixture, run, sets, small_case


@pytest.fixture
def parent():
    named = {"time_end": 60, "output_snapshots": [20, 60], "initial_seed": 4}
    parch.solve(small_case(grid_shape=[32, 24], **named), "runs/a", quiet=True)
    return parch.open_run("runs/a")


def test_a_finer_grid_keeps_the_box_the_clock_and_the_field(parent, cli):
    words = ["--from=runs/a", "--out=runs/b", *sets(grid_shape=[64, 48], time_end=72)]
    assert cli(*words)[0] == 0
    branch = parch.open_run("runs/b")
    assert branch.settings["grid.length"] == [32, 24]
    assert [snapshot.time for snapshot in branch.snapshots] == [60, 72]
    np.testing.assert_allclose(branch.snapshots[0][::2, ::2], parent.snapshots[1][...], atol=1e-12)
    since = branch.statistics["time"] - 60
    np.testing.assert_allclose(since, [0, *10 ** (np.arange(11) / 10), 12], atol=1e-9)
    assert "already finished" in cli(*words)[1]


def test_a_branch_may_add_noise_and_start_from_a_checkpoint(parent, cli):
    noisy = branch_of(Path("runs/a"), 20, {"model.noise": 1e-3})
    assert (noisy["method.name"], noisy["time.end"], noisy["initial.seed"]) == ("rierk12", 60, 4)
    parch.solve(small_case(output_snapshots=[], method_name="drift"), "bare", quiet=True)
    assert cli("--from=bare", "--out=b", "--set=time.end=21")[0] == 0
    bare, branch = parch.open_run("bare"), parch.open_run("b")
    assert branch.history["energy"][0] == pytest.approx(bare.summary["energy"], rel=1e-12)
    assert branch.settings["method.name"] == "drift"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--from=runs/a", "--out=b"], "time.end"),
        (["--from=runs/a", "--at=20"], "needs a new folder"),
        (["--from=runs/a", "--out=b", "--at=30"], "[20.0, 60.0]"),
        (["spinodal", "--from=runs/a", "--out=b"], "own case"),
        (["--at=20"], "--from"),
        (["--from=runs", "--out=b"], "no run folder"),
    ],
)
def test_bad_branches(words, message, parent, cli):
    status, _, err = cli(*words)
    assert (status, message in err, Path("b").exists()) == (2, True, False)


@pytest.mark.slow
def test_the_report_joins_a_run_with_its_parents(cli):
    study = {"grid_shape": [160, 160], "initial_seed": 3}
    parch.solve(small_case(time_end=2000, **study), "whole", quiet=True)
    parch.solve(
        small_case(time_end=300, output_snapshots=[200, 300], **study), "runs/a", quiet=True
    )
    cli("--from=runs/a", "--at=200", "--out=runs/b", *sets(time_end=500, grid_shape=[200, 200]))
    cli("--from=runs/b", "--out=runs/c", *sets(time_end=2000))
    Path("runs").rename("moved")
    whole, joined = (parch.open_run(folder).growth() for folder in ("whole", "moved/c"))
    assert joined.exponent == pytest.approx(whole.exponent, abs=0.015)
    assert joined.rate == pytest.approx(whole.rate, rel=0.05)
    assert joined.exponent_window[0] < 300
    first, last = ensembles_of([Path("moved")])
    assert (first.runs[0].path.name, len(last.runs[0].segments)) == ("a", 3)
    assert (np.diff(last.histories[0]["time"]) > 0).all()
    times, k, s = last.runs[0].curve("structure_factor")
    assert times.tolist() == last.time.tolist()
    np.testing.assert_allclose(2 * np.pi * s.sum(1) / (s @ k), last.statistic("length_k1")[0])
    assert cli("report", "moved/c")[0] == 0
    assert "goes on from" in Path("moved/c/report/report.html").read_text()
    assert len(re.findall("moved/c", Path("moved/c/report/response.csv").read_text())) > 30
    parch.solve(small_case(time_end=500), "moved/b", overwrite=True, quiet=True)
    assert len(ensembles_of([Path("moved/c")])[0].runs[0].segments) == 1


@pytest.mark.slow
def test_the_steps_left_of_a_continuation_are_never_far_off():
    parch.solve(small_case(grid_shape=[128, 128], time_end=1000), "a", quiet=True)
    case = branch_of(Path("a"), None, {"time.end": 3000})
    first, *steps = run(case)
    forecast, ratios = Forecast(case, first), []
    for step in steps[:-10]:
        forecast.note(step)
        if (left := forecast.steps_left(step)) is not None:
            ratios.append(left / (len(steps) - step.step))
    assert len(ratios) > len(steps) / 3
    assert 0.4 < min(ratios) <= max(ratios) < 2.5


@pytest.mark.slow
def test_the_isosurfaces_of_a_named_field_include_its_parents_snapshots(cli, monkeypatch):
    model = {"model.free_energy": "(c^2 - 1)^2/4", "fields.c": {"span": [-1, 1]}}
    parch.solve(mixture(model, time_end=1), "a", quiet=True)
    assert cli("--from=a", "--out=b", "--set=time.end=2")[0] == 0
    times = []
    monkeypatch.setattr(gallery, "fields_figure", lambda pictures: None)
    monkeypatch.setattr(
        gallery, "_isosurfaces", lambda run, _: times.extend(s.time for s in run.snapshots) or ()
    )
    list(gallery.fields_section(group_runs([Path("b")], FitOptions(), (), "c")))
    assert times == [0, 1, 2]


def test_a_branch_with_another_constant_follows_it_everywhere(cli):
    formulas = {"model_mobility": "exp(1 - 2/T)", "model_epsilon": "2/T", "time_end": "4/T"}
    case = small_case(constants_T=2, output_snapshots=["2/T", "4/T", "3/T"], **formulas)
    assert parch.solve(case, "a", quiet=True)["settings"]["model.mobility"] == 1
    assert cli("--from=a", "--out=b", "--set=constants.T=1")[::2] == (0, "")
    branch = parch.open_run("b")
    found = [branch.settings[f"model.{key}"] for key in ("mobility", "epsilon")]
    assert found == [np.exp(-1), 2]
    assert [snapshot.time for snapshot in branch.snapshots] == [2, 3, 4]
    assert branch_of(Path("b"), None, {"constants.T": 0.5})["model.epsilon"] == 4
    assert "already finished" in cli("a/case.toml", "--out=a")[1]


@pytest.mark.parametrize("snapshots", [{"every": 1}, []], ids=["snapshot", "checkpoint"])
def test_the_same_command_resumes_a_branch_whose_parent_ran_on_and_moved(snapshots, cli):
    def branch(top, out, end, *more):
        return cli(f"--from={top}/a", f"--out={top}/{out}", f"--set=time.end={end}", *more)

    parch.solve(small_case(time_end=1, output_snapshots=snapshots), "runs/a", quiet=True)
    assert branch("runs", "b", 2)[0] == 0
    for end in (2, 3, 4):  # which supersedes the checkpoint
        parch.solve(small_case(time_end=end, output_snapshots=snapshots), "runs/a", quiet=True)
    assert "resuming at t = 2" in branch("runs", "b", 5)[1]
    Path("runs").rename("moved")
    assert "resuming at t = 5" in branch("moved", "b", 6)[1]
    assert "resuming at t = 6" in branch("moved", "b", 7, "--at=1")[1]
    assert "time.start is 1.0 there and 4.0 here" in branch("moved", "b", 8, "--at=4")[2]
    script = cli(
        "job",
        "--from=moved/a",
        "--out=moved",
        "--seeds=1-2",
        "--set=time.end=9",
        "--set=initial.amplitude=0.1",
    )[1]
    assert "--at=1.0" in script
    assert "from t = 4" in branch("moved", "b", 8, "--overwrite")[1]


def test_a_branch_of_another_parent_is_not_resumed(parent, cli):
    assert cli("--from=runs/a", "--out=b", "--set=time.end=61")[0] == 0
    case = parch.load_case("runs/a/case.toml", {"initial.amplitude": 0.1})
    parch.solve(case, "other/a", quiet=True)
    assert "holds another run" in cli("--from=other/a", "--out=b", "--set=time.end=62")[2]


@pytest.mark.parametrize("snapshots", [[1], []], ids=["snapshot", "checkpoint"])
@pytest.mark.slow
def test_a_branch_may_add_a_field(snapshots, cli):
    parch.solve(small_case(time_end=1, output_snapshots=snapshots), "a", quiet=True)
    parch.solve(small_case(time_end=1), "twin", quiet=True)
    new = {"fields_c.span": [0, 1], "fields_c.initial": "{mean=0.3,amplitude=0}"}
    model = {"model_free_energy": "(phi^2 - 1)^2/4 + c^2", "output_snapshots": "{every=1}"}
    words = ["--from=a", "--out=b", *sets(time_end=2, **new, **model)]
    assert "fields.phi.span" in cli(*words)[2]
    words.append("--set=fields.phi.span=[-1,1]")
    assert cli(*words)[::2] == (0, "")
    branch, parent = parch.open_run("b"), parch.open_run("twin").snapshots[-1][...]
    np.testing.assert_allclose(branch["phi"].snapshots[0][...], parent, atol=1e-12)
    np.testing.assert_allclose(branch["c"].snapshots[0][...], 0.3)
    assert "already finished" in cli(*words)[1]
    third = {"fields.d.span": [0, 4], "model.free_energy": "phi^4 + c^2 + d^2", "time.end": 3}
    starts = [field.initial for field in branch_of(Path("b"), None, third).fields]
    assert [start.dataset or start.mean for start in starts] == ["phi", "c", 2]


@pytest.mark.slow
def test_a_parent_with_noise_and_kernels_keeps_them_when_it_gains_a_field():
    crystal = {"c11": 250, "c12": 150, "c44": 100, "misfit": 0.03}
    terms = {"model_noise": 1e-3, "model_kernel": "0.1/k^2", "model_elasticity": crystal}
    parch.solve(small_case(time_end=1, **terms), "a", quiet=True)
    new = {"fields.c": {"span": [0, 1], "mobility": 100, "initial": {"mean": 0, "amplitude": 0}}}
    new |= {"model.free_energy": "(phi^2 - 1)^2/4 + c^2", "fields.phi.span": [-1, 1]}
    case = branch_of(Path("a"), None, new | {"time.end": 1.01})
    assert case["time.dt"] < parch.open_run("a").settings["time.dt"]
    without = branch_of(Path("a"), None, new | {"time.end": 2, "model.kernel": None})
    assert [own.fields[0].kernel for own in (case, without)] == ["0.1/k^2", None]
    parch.solve(case, "b", quiet=True)
    parent, branch = parch.open_run("a"), parch.open_run("b")
    assert branch.history["energy"][0] == pytest.approx(parent.history["energy"][-1], rel=1e-12)
    assert branch["c"].snapshots[-1][...].std() > 0.005
