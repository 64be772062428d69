"""Launchers, their failures, and the environment that they hand on."""

import json
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import parch
from tests.helpers import (
    CHECKOUT,
    ENVIRONMENT,
    finish,
    launch,
    python_on,
    sets,
    small_case,
    start,
    wait_for,
)
from tests.mpich import MPICH, WITH_MPICH, needs_mpich


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "time.ende=3"], "did you mean time.end"),
        (["--frobnicate"], "unrecognized arguments"),
        (sets(grid_shape=[2, 8]), "counts that work well: 1, 2"),
    ],
)
def test_bad_input_is_refused_once(arguments, message, tmp_path):
    status, _, err = launch(3, *arguments)
    assert (status, err.count("parch: error"), err.count(message)) == (2, 1, 1)
    assert "Traceback" not in err
    assert not list(tmp_path.iterdir())


def test_a_launcher_of_another_library_is_refused_before_any_file(tmp_path):
    """Open MPI ignores the variables of MPICH's launcher, and starts alone."""
    status, _, err = launch(0, env=ENVIRONMENT | {"PMI_SIZE": "4", "PMI_RANK": "0"})
    assert status == 2
    assert "does not match the MPI library" in err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("command", ["run", "doctor", "verify"])
def test_a_missing_mpi_library_gets_one_line_with_the_remedy(command, tmp_path):
    without = ENVIRONMENT | {"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so")}
    status, _, err = launch(0, command, env=without)
    assert (status, err.count("\n")) == (2, 1)
    assert "apt-get install openmpi-bin" in err


@pytest.mark.parametrize(
    ("library", "command", "remedy"),
    [
        ("libfftw3.so.3", ["run"], "load the FFTW module"),
        ("libfftw3.so.3", ["doctor"], "load the FFTW module"),
        ("libfftw3f.so.3", ["run", "--set=grid.precision=single"], 'use "double"'),
    ],
)
def test_an_fftw_that_cannot_be_loaded_gets_one_line(library, command, remedy, tmp_path):
    (tmp_path / library).touch()
    status, _, err = launch(0, *command, env=ENVIRONMENT | {"LD_LIBRARY_PATH": str(tmp_path)})
    assert (status, err.count("\n")) == (2, 1)
    assert remedy in err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "name"), [("1 / 0", "ZeroDivisionError"), ("exit()", "SystemExit")]
)
def test_an_exception_on_one_rank_ends_the_job(fault, name):
    script = (
        "import parch; from mpi4py import MPI\n"
        f"def watch(_): MPI.COMM_WORLD.rank == 1 and {fault}\n"
        "parch.solve(parch.load_case('spinodal'), on_step=watch)"
    )
    status, _, err = finish(start(python_on(3, "-c", script)), timeout=120)
    assert status == 1
    assert (err.count("rank 1 failed"), err.count(name)) == (1, 1)


@pytest.mark.slow
def test_doctor_writes_in_parallel_and_leaves_nothing(tmp_path):
    status, out, _ = launch(3, "doctor")
    assert status == 0
    assert all(word in out for word in ("3 rank(s)", "fftw-3", "HDF5", f"works in {tmp_path}"))
    assert not list(tmp_path.iterdir())


@needs_mpich
@pytest.mark.slow
@pytest.mark.alone
def test_a_run_stops_and_resumes_under_mpich():
    fixed = {"grid_shape": [24, 20], "time_control": "fixed", "time_dt": 0.01}

    def mpiexec(*arguments):
        command = [MPICH / "bin/mpiexec", "-n", "2", *python_on(0, "-m", "parch", *arguments)]
        return start(command, env=ENVIRONMENT | WITH_MPICH)

    assert "MPICH" in finish(mpiexec("doctor"))[1]
    launcher = mpiexec("--out=mpich", *sets(**fixed, time_end=1e6))
    try:
        wait_for(Path("mpich/history.csv").exists)
    finally:
        launcher.send_signal(signal.SIGUSR1)
    status, out, err = finish(launcher, timeout=60)
    assert (status, "Stopped by SIGUSR1" in out) == (75, True), out + err
    end = round(parch.open_run("mpich").summary["time"] + 1, 2)
    status, out, err = finish(mpiexec("--out=mpich", *sets(**fixed, time_end=end)))
    assert (status, "resuming at" in out) == (0, True), out + err
    parch.solve(small_case(**fixed, time_end=end), "straight")
    resumed, straight = parch.open_run("mpich"), parch.open_run("straight")
    assert resumed.summary["ranks"] == 2
    np.testing.assert_allclose(resumed.snapshots[-1][...], straight.snapshots[-1][...], atol=1e-12)


@pytest.mark.slow
def test_a_signal_during_the_first_imports_stops_the_run_with_a_checkpoint():
    script = """
import runpy, signal, sys
def interrupt(event, details):
    if event == "import" and details[0] == "parch.support.parallel":
        signal.raise_signal(signal.SIGUSR1)
sys.addaudithook(interrupt)
runpy.run_module("parch", run_name="__main__")
"""
    status, out, err = finish(start(python_on(0, "-c", script, *sets(grid_shape=[24, 20]))))
    assert (status, "Stopped by SIGUSR1" in out) == (75, True), err


@pytest.fixture
def overwrites(cli, monkeypatch):
    """Whether --overwrite, with these variables of SLURM's, starts the run in "a" afresh."""

    def run(job, restarts, cluster="one"):
        for name, value in {"JOB_ID": job, "RESTART_COUNT": restarts}.items():
            monkeypatch.setenv(f"SLURM_{name}", str(value))
        monkeypatch.setenv("SLURM_CLUSTER_NAME", cluster)
        status, out, err = cli("--out=a", "--overwrite", *sets(grid_shape=[24, 20], time_end=1))
        assert status == 0, err
        return "from t = 0" in out

    return run


def test_only_the_requeued_job_that_began_a_run_keeps_it(overwrites):
    assert overwrites(job=7, restarts=0)
    assert overwrites(job=7, restarts=0)
    assert not overwrites(job=7, restarts=1)
    assert overwrites(job=8, restarts=1)  # its first launch failed, or it inherited the count
    assert not overwrites(job=8, restarts=2)
    assert overwrites(job=8, restarts=2, cluster="other")
    assert overwrites(job="", restarts=2, cluster="other")
    assert overwrites(job=8, restarts=3, cluster="other")


def test_a_job_that_ends_before_it_overwrites_has_begun_nothing(overwrites, cli, monkeypatch):
    assert overwrites(job=7, restarts=0)
    monkeypatch.setenv("SLURM_JOB_ID", "8")
    assert cli("--out=a", "--overwrite", "--set=model.source=1/x")[0] == 2
    assert overwrites(job=8, restarts=1)


def test_an_upgrade_between_two_jobs_of_a_chain_discards_nothing(cli, monkeypatch):
    shutil.copytree(CHECKOUT / "tests/fixtures/format-1", "a")
    summary = json.loads(Path("a/summary.json").read_text())
    Path("a/summary.json").write_text(json.dumps(summary | {"status": "stopped"}))
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    for end in (summary["time"] + 1, summary["time"] + 2):
        status, out, err = cli("a/case.toml", "--out=a", "--overwrite", *sets(time_end=end))
        assert (status, "resuming at" in out) == (0, True), err


@pytest.mark.slow
def test_ranks_share_memory_under_condas_python_and_ask_for_no_threads():
    script = """
import os, sys
vars(os).pop("memfd_create", None)
from parch.cli.main import main
main(["doctor"])
from mpi4py import MPI
sys.exit(MPI.Query_thread() > MPI.THREAD_FUNNELED)
"""
    status, out, err = finish(start(python_on(2, "-c", script)))
    assert (status, "is used within nodes" in out) == (0, True), err
    script = "import parch; parch.solve; from mpi4py import MPI; print(MPI.Query_thread())"
    assert finish(start(python_on(0, "-c", script)))[1] == "2\n"  # one thread at a time


SIGNALLED = """
import signal, sys
from parch.cli.main import main
from parch.stepping.integrator import Integrator
def step(self, until, step=Integrator.step):
    if self.state.steps == int(sys.argv[1]):
        for name in sys.argv[2:]:
            signal.raise_signal(signal.Signals[name])
    return step(self, until)
Integrator.step = step
sys.exit(main(["--set=grid.shape=[24,20]"]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "status"),
    [("0 SIGTERM", -15), ("0 SIGINT", -2), ("1 SIGINT", 75), ("1 SIGINT SIGINT", -2)],
)
def test_an_ending_waits_only_while_there_is_work_to_save(words, status):
    assert finish(start(python_on(0, "-c", SIGNALLED, *words.split())))[0] == status
    assert launch(0, *sets(grid_shape=[24, 20], time_end=20))[0] == 0
