"""Real jobs that are killed, signalled, or run out of disk."""

import contextlib
import random
import signal
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest

import parch
from tests.helpers import (
    assert_identical_runs,
    finish,
    launch,
    python_on,
    sets,
    start,
    wait_for,
)

pytestmark = pytest.mark.slow
CASE = sets(
    grid_shape=[40, 30],
    initial_amplitude=0.8,
    time_end=10,
    time_tolerance=0.05,
    output_snapshots="{every=0.25}",
    analysis_times="{every=1}",
)
OFTEN = "--set=output.checkpoint_every=0.03s"
ENDLESS = sets(grid_shape=[24, 20], time_end=1e6, time_control="fixed", time_dt=0.01)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    assert launch(2, *CASE, "--out", folder)[0] == 0
    return folder


def start_job(ranks, *arguments):
    job = start(python_on(ranks, "-m", "parch", *arguments, "--out", "out"))
    wait_for(Path("out/history.csv").exists, pause=0.002)
    return job, psutil.Process(job.pid).children()


def send(processes, number):
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(number)


def freeze_while_writing(ranks, folder):
    def is_writing():
        return any(Path("out", folder).glob(".*.partial"))

    def caught():
        if not is_writing():
            return False
        send(ranks, signal.SIGSTOP)
        wait_for(lambda: all(rank.status() == psutil.STATUS_STOPPED for rank in ranks), pause=0)
        return is_writing() or send(ranks, signal.SIGCONT)

    wait_for(caught, seconds=30, pause=0.0002)


def count_snapshots():
    return len(list(Path("out/snapshots").glob("phi*")))


@pytest.mark.parametrize("victims", ["one rank", "all"])
def test_sigkill_at_any_moment_loses_nothing(victims, undisturbed, cli):
    """Each job resumes the one before, and the first dies at once."""
    chance = random.Random(victims)
    moments = (
        [None, "snapshots", "checkpoints"]
        if victims == "all"
        else ["checkpoints", "snapshots", None]
    )
    for number, during in enumerate(moments):
        enough = count_snapshots() + 2 if number else 0
        job, _ = start_job(2, *CASE, OFTEN)
        try:
            wait_for(lambda n=enough: count_snapshots() >= n, pause=0.002)
            ranks = psutil.Process(job.pid).children()
            if during:
                freeze_while_writing(ranks, during)
        finally:
            ranks = psutil.Process(job.pid).children()
            doomed = (
                [psutil.Process(job.pid), *ranks] if victims == "all" else [chance.choice(ranks)]
            )
            send(doomed, signal.SIGKILL)
            send(ranks, signal.SIGCONT)
        status, _, err = finish(job)
        assert (status != 0, "damaged" in err, "seems dead" in err) == (True, False, False), err
        assert parch.open_run("out").summary["status"] == "running"
        assert cli("check", "out")[0] == 0
    status, _, err = launch(2, *CASE, "--out", "out")
    assert (status, "damaged" in err) == (0, False), err
    assert_identical_runs(undisturbed, "out")


def test_a_signal_in_the_middle_of_a_checkpoint_spoils_nothing(undisturbed):
    job, ranks = start_job(2, *CASE, OFTEN)
    freeze_while_writing(ranks, "checkpoints")
    (draft,) = Path("out/checkpoints").glob(".*.partial")
    send(ranks, signal.SIGTERM)
    send(ranks, signal.SIGCONT)
    assert finish(job)[0] == 75
    assert f".{max(Path('out/checkpoints').iterdir()).name}.partial" == draft.name
    assert launch(2, *CASE, "--out", "out")[0] == 0
    assert_identical_runs(undisturbed, "out")


def test_a_live_job_keeps_others_out_can_be_read_and_stops_on_a_signal_to_one_rank(cli):
    job, ranks = start_job(2, *ENDLESS)
    try:
        status, _, err = cli(*ENDLESS, "--out", "out", "--overwrite")
        assert status == 2
        assert "in use by a running job" in err
        run = parch.open_run("out")
        rows = len(run.history["step"])
        wait_for(lambda: len(run.history["step"]) > rows, pause=0.2)
        assert run.snapshots[0].shape == (20, 24)
    finally:
        send(ranks[1:], signal.SIGUSR1)
    assert finish(job)[0] == 75
    assert run.history["step"].tolist() == list(range(run.summary["steps"] + 1))


def test_from_four_ranks_to_three(undisturbed):
    job, _ = start_job(4, *CASE)
    wait_for(Path("out/snapshots/phi_000005.h5").exists, pause=0.002)
    send(psutil.Process(job.pid).children(), signal.SIGUSR1)
    assert finish(job)[0] == 75
    assert launch(3, *CASE, "--out", "out")[0] == 0
    resumed, straight = parch.open_run("out"), parch.open_run(undisturbed)
    np.testing.assert_allclose(resumed.history["energy"], straight.history["energy"], rtol=1e-10)
    np.testing.assert_allclose(resumed.snapshots[-1][...], straight.snapshots[-1][...], atol=1e-9)


@pytest.fixture
def remount():
    """`out` is a small file system of its own, whose options this changes."""
    Path("out").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=256k", "tmpfs", "out"]).returncode:
        pytest.skip("a full disk takes the right to mount one")
    folder = Path("out").absolute()
    yield lambda option: subprocess.run(["mount", "-o", f"remount,{option}", folder], check=True)
    subprocess.run(["umount", "--lazy", folder], check=True)


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_full_and_then_a_read_only_disk(ranks, remount, undisturbed):
    for option, cause in (("rw", "No space left on device"), ("ro", "Read-only file system")):
        remount(option)
        status, _, err = launch(ranks, *CASE, OFTEN, "--out", "out")
        assert (status, err.count("parch: error"), err.count(cause)) == (1, 1, 1), err
        assert "Traceback" not in err
    assert Path("out/history.csv").read_text().endswith("\n")
    remount("rw,size=16m")
    status, out, _ = launch(2, *CASE, "--out", "out")
    assert (status, "resuming at" in out) == (0, True)
    energies = [parch.open_run(folder).history["energy"] for folder in ("out", undisturbed)]
    np.testing.assert_allclose(*energies, rtol=1e-10)
