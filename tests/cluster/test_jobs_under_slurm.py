"""Real jobs, in the cluster of tools/with-slurm."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import parch
from tests.support import CHECKOUT, sets, wait_for

SMALL = sets(grid_shape=[24, 20], time_end=10)
# Steps of one size make a run that lasts until it is signalled.
ENDLESS = '[grid]\nshape = [24, 20]\n[time]\nend = 1e6\ncontrol = "fixed"\ndt = 0.01\n'


def slurm(*command):
    environment = os.environ | {"PARCH_PYTHON": sys.executable}
    return subprocess.run(
        command, env=environment, check=True, capture_output=True, text=True
    ).stdout


def submit(script, *arguments, options=()):
    return slurm("sbatch", "--parsable", *options, CHECKOUT / "jobs" / script, *arguments).strip()


def log():
    return "".join(path.read_text() for path in Path().glob("slurm-*.out"))


def wait_until_idle():
    wait_for(lambda: not slurm("squeue", "--noheader"), pause=0.3)


def has_stepped(folder):
    history = Path(folder, "history.csv")
    return history.exists() and history.read_text().count("\n") > 3


@pytest.fixture(autouse=True)
def cancel_leftovers():
    yield
    slurm("scancel", "--me")
    print(log())


def test_signalled_jobs_checkpoint_requeue_and_finish():
    """Both launchers and an array task, side by side in the cluster's four CPUs."""
    Path("case.toml").write_text(ENDLESS)
    two = ["--ntasks=2"]
    jobs = {
        "a": submit("run-srun.sh", "case.toml", "--out", "a", "--overwrite", options=two),
        "b": submit("run-mpirun.sh", "case.toml", "--out", "b", options=two),
        "c/seed-5": submit("seeds.sh", "case.toml", "c", options=[*two, "--array=5"]) + "_5",
    }
    for folder, job in jobs.items():
        wait_for(lambda folder=folder: has_stepped(folder), pause=0.1)
        slurm("scancel", "--batch", "--signal=USR1", job)  # as SLURM does before the time limit
        slurm("scontrol", "hold", job)
    wait_for(lambda: set(slurm("squeue", "-h", "-o", "%T").split()) == {"PENDING"}, pause=0.3)
    stops = [parch.open_run(folder).summary for folder in jobs]
    assert [summary["status"] for summary in stops] == ["stopped"] * 3
    end = max(summary["time"] for summary in stops) + 1
    Path("case.toml").write_text(ENDLESS.replace("1e6", f"{end:.2f}"))
    slurm("scontrol", "release", ",".join(jobs.values()))
    wait_until_idle()
    assert (log().count("Stopped by SIGUSR1"), log().count("resuming at")) == (3, 3)
    for folder in jobs:
        run = parch.open_run(folder)
        assert (run.summary["status"], run.summary["ranks"]) == ("finished", 2)
        assert run.history["step"].tolist() == list(range(round(100 * end) + 1))
    assert parch.open_run("c/seed-5").settings["initial.seed"] == 5


def test_a_cancelled_job_stays_cancelled():
    Path("case.toml").write_text(ENDLESS)
    job = submit("run-srun.sh", "case.toml", "--out", "a")
    wait_for(lambda: has_stepped("a"), pause=0.1)
    slurm("scancel", job)
    wait_until_idle()
    assert "JobState=CANCELLED" in slurm("scontrol", "show", "job", job)
    assert parch.open_run("a").summary["ranks"] == 4


def test_the_scaling_study():
    job = submit("scaling.sh", "32x32", "--repeats=1")
    wait_until_idle()
    rows = [json.loads(line) for line in Path(f"scaling-{job}.jsonl").read_text().splitlines()]
    assert [(row["ranks"], row["points"]) for row in rows] == [(1, 1024), (2, 1024), (4, 1024)]


def test_a_written_script_takes_any_text_as_text(cli):
    folder = Path("it's $(touch hacked); `touch hacked` é")
    options = ["--out", folder, "--seeds", "1-2", "--tasks-per-node", 2, "--time", "0-01:00"]
    status, script, _ = cli("job", "spinodal", *SMALL, *options)
    assert status == 0
    Path("job.sh").write_text(script)
    slurm("sbatch", "--wait", "job.sh")
    for seed in (1, 2):
        run = parch.open_run(folder / f"seed-{seed}")
        assert (run.summary["status"], run.settings["initial.seed"]) == ("finished", seed)
    assert not Path("hacked").exists()
