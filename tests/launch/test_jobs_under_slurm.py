"""Real jobs, in the cluster of tools/with-slurm."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import parch
from tests.helpers import CHECKOUT, sets, wait_for
from tests.mpich import WITH_MPICH, needs_mpich

SMALL = sets(grid_shape=[24, 20], time_end=10)
# Steps of one size make a run that lasts until it is signalled.
ENDLESS = '[grid]\nshape = [24, 20]\n[time]\nend = 1e6\ncontrol = "fixed"\ndt = 0.01\n'


def slurm(*command):
    environment = {"PARCH_PYTHON": sys.executable} | os.environ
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


def write_program(name, text):
    Path(name).write_text(f"#!/bin/bash\n{text}\n")
    Path(name).chmod(0o755)
    return Path(name).absolute()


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
    options = ["--nodes=1", "--ntasks-per-node=3"]
    job = submit("run-srun.sh", "case.toml", "--out", "a", options=options)
    wait_for(lambda: has_stepped("a"), pause=0.1)
    slurm("scancel", job)
    wait_until_idle()
    assert "JobState=CANCELLED" in slurm("scontrol", "show", "job", job)
    assert parch.open_run("a").summary["ranks"] == 3


def test_the_scaling_study():
    job = submit("scaling.sh", "32x32", "--repeats=1", options=["--ntasks-per-node=4"])
    wait_until_idle()
    rows = [json.loads(line) for line in Path(f"scaling-{job}.jsonl").read_text().splitlines()]
    assert [(row["ranks"], row["points"]) for row in rows] == [(1, 1024), (2, 1024), (4, 1024)]


def test_a_written_script_takes_any_text_as_text(cli):
    folder = Path("it's $(touch hacked); `touch hacked` é")
    options = ["--out", folder, "--seeds", "1-2", "--tasks-per-node", 2, "--time", "0-01:00"]
    status, script, _ = cli("job", "spinodal", *SMALL, *options)
    assert status == 0
    Path("job.sh").write_text(script)
    slurm("sbatch", "job.sh")
    wait_until_idle()
    for seed in (1, 2):
        run = parch.open_run(folder / f"seed-{seed}")
        assert (run.summary["status"], run.settings["initial.seed"]) == ("finished", seed)
    assert not Path("hacked").exists()


def restarts(job):
    """-1 once the job has ended."""
    return int(slurm("squeue", "-h", "-j", job, "-O", "RestartCnt") or -1)


def test_the_chain_outlives_an_early_signal_and_a_controller_that_does_not_answer():
    """Python is slow to start, and each request of a job finds no controller at first."""
    Path("case.toml").write_text(ENDLESS)
    slow = '[[ $1 == -c ]] || { touch "starting-$SLURM_JOB_ID"; sleep 2; }'
    python = write_program("slow-python", f'{slow}; exec {sys.executable} "$@"')
    Path("bin").mkdir()
    once = 'mkdir "failed-$1-$2-$SLURM_JOB_ID" 2>/dev/null && exit 1'
    write_program("bin/scontrol", f'{once}; exec {shutil.which("scontrol")} "$@"')
    variables = f"PARCH_PYTHON={python},SQUEUE_STATES=PD,PATH={Path.cwd()}/bin:{os.environ['PATH']}"
    options = ["--ntasks=1", f"--export=ALL,{variables}"]
    jobs = [
        submit(f"run-{name}.sh", "case.toml", "--out", name, options=options)
        for name in ("mpirun", "srun")
    ]
    for job in jobs:
        wait_for(Path(f"starting-{job}").exists)
        slurm("scancel", "--batch", "--signal=USR1", job)
    wait_for(lambda: all(map(restarts, jobs)), pause=0.5)
    assert ([*map(restarts, jobs)], log().count("Stopped by SIGUSR1")) == ([1, 1], 2)
    assert len(list(Path().glob("failed-*"))) == 5  # only srun needs the site's MPI type


def test_a_job_that_may_not_requeue_says_so():
    Path("case.toml").write_text(ENDLESS)
    job = submit("run-srun.sh", "case.toml", "--out", "a", options=["-n1", "--no-requeue"])
    wait_for(lambda: has_stepped("a"), pause=0.1)
    slurm("scancel", "--batch", "--signal=USR1", job)
    wait_until_idle()
    assert "submit the script again to resume" in log()
    assert "ExitCode=75:0" in slurm("scontrol", "show", "job", job)


def test_a_job_fails_if_srun_starts_nothing():
    job = submit("run-srun.sh", *SMALL, options=["--hold", "-n1"])
    for name in (f"spmix_appdir_0_{job}.0", f"spmix_appdir_{job}.0"):  # PMIx needs this folder
        Path(os.environ["PARCH_SLURM_HOME"], name).touch()
    slurm("scontrol", "release", job)
    wait_until_idle()
    assert not Path("runs").exists()
    assert "JobState=FAILED" in slurm("scontrol", "show", "job", job)


@needs_mpich
def test_the_mpi_type_is_the_users_or_the_sites_or_else_the_librarys(monkeypatch):
    note = '[[ $1 == -c ]] || echo "$SLURM_MPI_TYPE" >type'
    python = write_program("noting-python", f'{note}; exec {sys.executable} "$@"')
    for name, value in (WITH_MPICH | {"PARCH_PYTHON": str(python)}).items():
        monkeypatch.setenv(name, value)

    def chosen_type(*options):
        submit("run-srun.sh", *SMALL, "--overwrite", options=options)
        wait_until_idle()
        return Path("type").read_text().strip()

    assert chosen_type("-n2") == "pmi2"
    assert parch.open_run("runs/spinodal").summary["ranks"] == 2
    write_program("noting-python", note)
    assert chosen_type("-n1", "--export=ALL,SLURM_MPI_TYPE=pmix") == "pmix"
    configuration = Path(os.environ["SLURM_CONF"])
    original = configuration.read_text()
    try:
        configuration.write_text(original + "MpiDefault=cray_shasta\n")
        slurm("scontrol", "reconfigure")
        assert chosen_type("-n1") in ("", "cray_shasta")
    finally:
        configuration.write_text(original)
        slurm("scontrol", "reconfigure")


def test_commands_typed_into_an_interactive_step_are_one_process():
    parch_ = f"{sys.executable} -m parch"
    typed = f"""
{parch_} cases >cases
{parch_} {" ".join(f"'{word}'" for word in SMALL)} --out alone </dev/null
srun --overlap -n 2 {parch_} cases 2>refusal </dev/null
exit
"""
    shell = "srun -n 2 --mpi=pmix --pty bash --norc"
    subprocess.run(["script", "-qc", shell, "/dev/null"], input=typed, text=True, timeout=60)
    assert "spinodal-3d" in Path("cases").read_text()
    assert parch.open_run("alone").summary["ranks"] == 1
    assert "runs on one process" in Path("refusal").read_text()


def test_a_sweep_runs_each_combination_in_its_folder(cli):
    folder = Path("it's $(touch hacked)")
    varied = ["--vary", "grid.shape=[24, 20],[16,12]", "--vary", "model.source=1e-3*sin(2*pi*x/8)"]
    status, script, _ = cli("job", "--set=time.end=1", "--out", folder, *varied, "--seeds=7")
    assert status == 0
    Path("job.sh").write_text(script)
    slurm("sbatch", "job.sh")
    wait_until_idle()
    names = ("grid.shape", "model.source", "initial.seed")
    runs = {path.name: parch.open_run(path) for path in folder.iterdir()}
    assert {name: [run.settings[key] for key in names] for name, run in runs.items()} == {
        f"shape-{nx}x{ny}_source-no-1_seed-7": [[nx, ny], "1e-3*sin(2*pi*x/8)", 7]
        for nx, ny in ((24, 20), (16, 12))
    }
    assert {run.summary["status"] for run in runs.values()} == {"finished"}
