"""parch job --vary and --seeds. test_jobs_under_slurm.py runs a sweep."""

import re
import signal
import subprocess
import time
from functools import partial
from pathlib import Path
from time import monotonic

import pytest

import parch
from parch.io.folder import RunFolder
from parch.launch.pool import run_all
from parch.launch.sweep import combine, read_seeds, read_variation
from parch.run.clock import Clock
from parch.run.loop import run_job
from parch.support.parallel import world
from tests.helpers import ENVIRONMENT, finish, launch, python_on, sets, small_case, start, wait_for


@pytest.mark.parametrize(
    ("argument", "values", "folders"),
    [
        ("model.epsilon=0.5, 1e-2", ["0.5", "1e-2"], ["epsilon-0.5", "epsilon-1e-2"]),
        ("initial.mean=-0.1,0.1", ["-0.1", "0.1"], ["mean--0.1", "mean-0.1"]),
        ("grid.shape=[8, 6],[4,4,4]", ["[8, 6]", "[4,4,4]"], ["shape-8x6", "shape-4x4x4"]),
        ("model.source=max(x,y),x/2", ["max(x,y)", "x/2"], ["source-no-1", "source-no-2"]),
        ("initial.file='a,(b',../c", ["'a,(b'", "../c"], ["file-no-1", "file-no-2"]),
        ("initial.file=a,A", ["a", "A"], ["file-no-1", "file-no-2"]),
        ("Method.Name=ierk23", ["ierk23"], ["method.name-ierk23"]),
    ],
)
def test_values_and_their_folders(argument, values, folders):
    variation = read_variation(argument)
    assert variation[1] == values
    assert [run.folder for run in combine([variation], [])] == folders


def test_seeds_are_read_as_slurm_reads_them():
    runs = combine([], read_seeds("9,1-6:2,3%2"))
    assert [run.folder for run in runs] == ["seed-1", "seed-3", "seed-5", "seed-9"]


def test_an_array_has_a_task_for_each_combination(cli):
    varied = ["--vary=model.epsilon=1,2,3", "--vary=output.snapshots=[1,2e9],{every=9e9}"]
    status, script, err = cli("job", *varied, "--seeds=4-5%3")
    assert (status, "#SBATCH --array=0-11%3\n" in script.replace('"', "")) == (0, True)
    assert len(set(re.findall(r'--out "\$folder"/(\S+)', script))) == 12
    assert err.count("does not reach") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary=model.epsilon=1,-1"], "the run epsilon--1: model.epsilon = -1"),
        (["--vary=time.start=0,5", "--vary=time.end=9,2"], "the run start-5_end-2: time.end"),
        (["--vary=grid.shape=[64,64],[4,4]", "--nodes=8"], "the run shape-4x4"),
        (["--vary=model.epsilom=1,2"], "did you mean model.epsilon"),
        (["--vary=model.epsilon=0.5,1/2"], "the same as epsilon-no-1"),
        (["--vary=model.epsilon=1,1"], "the same as epsilon-no-1"),
        (["--vary=model.epsilon=1,,2"], "write it as in"),
        (["--vary=model.epsilon"], "write it as in"),
        (["--vary=grid.shape=[8,8],[4,4"], "close every bracket"),
        (["--vary=time.end=1,2", "--set=time.end=3"], "both set and varied"),
        (["--vary=initial.seed=1,2", "--seeds=1-2"], "varied twice"),
        (["--vary=time.end=1,2", "--seeds=1-999999999"], "split it"),
        (["--seeds=8-1"], "runs upwards"),
        (["--seeds=1-2-3"], "as SLURM does"),
        (["pfhub-1a", "--seeds=1-2"], "seeds would change nothing"),
    ],
)
def test_no_script_is_printed_if_any_run_is_wrong(arguments, message, cli):
    status, out, err = cli("job", *arguments)
    assert (status, out, err.count("parch: error")) == (2, "", 1)
    assert message in err


SWEEP = ["--vary=model.epsilon=1,1.5", "--seeds=1-2", "--set=grid.shape=[24,20]", "--out=s"]
FOLDERS = [f"s/epsilon-{epsilon}_seed-{seed}" for epsilon in (1, 1.5) for seed in (1, 2)]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [0, 1, 2])
def test_a_sweep_runs_here_and_is_reported_by_its_folder(ranks, cli):
    status, out, err = launch(ranks, *SWEEP, "--set=time.end=5", "--report")
    assert (status, out.count("Finished at")) == (0, 4), err
    parch.solve(small_case(time_end=5, model_epsilon=1.5, initial_seed=2), "one", quiet=True)
    energies = [parch.open_run(folder).summary["energy"] for folder in ("one", FOLDERS[-1])]
    assert energies[0] == pytest.approx(energies[1], rel=1e-12)
    assert "4 runs, by model.epsilon" in Path("s/report/report.html").read_text()
    if not ranks:  # a report is slow, and this one does not depend on the launch
        assert cli("report", *Path("s").iterdir())[0] == 0


@pytest.mark.slow
def test_a_sweep_runs_side_by_side_stops_and_resumes():
    words = [*SWEEP, *sets(time_control="fixed", time_dt=0.01), "--at-once=2"]
    job = start(python_on(0, "-m", "parch", *words, "--set=time.end=1e6"))
    tables = [Path(folder, "history.csv") for folder in FOLDERS[:2]]
    wait_for(lambda: all(t.exists() and t.read_text().count("\n") > 3 for t in tables))
    job.send_signal(signal.SIGINT)
    assert (finish(job)[0], Path(FOLDERS[2]).exists()) == (75, False)
    end = max(parch.open_run(folder).summary["time"] for folder in FOLDERS[:2]) + 1
    status, out, _ = launch(0, *words, f"--set=time.end={end}")
    assert (status, out.count("resuming at"), out.count("Finished at")) == (0, 2, 4)


@pytest.mark.slow
def test_one_run_that_fails_does_not_end_the_others():
    Path(FOLDERS[0]).mkdir(parents=True)
    Path(FOLDERS[0], "history.csv").touch()
    status, out, err = launch(0, *SWEEP, "--set=time.end=1")
    assert (status, out.count("Finished at")) == (1, 3)
    assert "1 of 4 runs failed: epsilon-1_seed-1" in err


def test_a_run_that_waited_for_its_turn_has_only_the_rest_of_the_limit():
    case = small_case(time_wall_limit="1h")
    for steps in (1, 2):  # that is no stall, since the next job need not wait
        clock = Clock(case, world(), time.monotonic(), waited=3600)
        summary = run_job(case, RunFolder(Path("a")), world(), clock, quiet=True)
        assert (summary["status"], summary["steps"]) == ("stopped", steps)


@pytest.mark.slow
def test_the_runs_of_a_sweep_share_the_wall_limit(monkeypatch):
    monkeypatch.setattr("subprocess.Popen", partial(subprocess.Popen, env=ENVIRONMENT))
    words = sets(grid_shape=[24, 20], time_end=20, time_wall_limit="1h")
    commands = {name: [*words, f"--out={name}"] for name in "ab"}
    assert run_all(commands, 1, started=monotonic() - 3600) == {"a": 75, "b": 75}
    assert (parch.open_run("a").summary["steps"], Path("b").exists()) == (1, False)
