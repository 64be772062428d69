"""The clock here is a pretended one: it moves only by what the test says that things take."""

import signal
from pathlib import Path
from types import SimpleNamespace

import pytest

import parch
from parch.run import clock, loop
from parch.stepping.integrator import Integrator
from tests.helpers import sets, small_case

ENDLESS = {"time_end": 1e6, "time_control": "fixed", "time_dt": 0.01, "analysis_times": []}


@pytest.fixture
def job(monkeypatch):
    """A step takes 10 s, and the set-up and a checkpoint as long as the test says."""
    job = SimpleNamespace(now=0.0, setup=0.0, checkpoint=100.0, checkpoints=0)

    def slowed(owner, name, seconds):
        def call(*arguments):
            job.now += seconds()
            job.checkpoints += name == "write_checkpoint"
            return original(*arguments)

        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, call)

    def run(limit, **named):
        job.now, job.checkpoints = 0.0, 0
        case = small_case(**ENDLESS, time_wall_limit=f"{limit}s", **named)
        return parch.solve(case, "out", started=0.0, quiet=True)

    monkeypatch.setattr(clock, "monotonic", lambda: job.now)
    slowed(Integrator, "step", lambda: 10.0)
    slowed(loop, "allocate", lambda: job.setup)
    slowed(loop, "write_checkpoint", lambda: job.checkpoint)
    job.run = run
    return job


@pytest.mark.parametrize("checkpoint", [1.0, 100.0])
def test_the_reserve_is_measured_and_remembered(job, checkpoint):
    job.checkpoint = checkpoint
    for checkpoints in (2, 1, 1):  # the first job times one
        assert job.run(1000)["status"] == "stopped"
        assert job.checkpoints == checkpoints
        assert 1000 - checkpoint - 30 < job.now < 1000 - checkpoint


def test_one_slow_checkpoint_is_forgotten(job):
    job.run(1000)
    job.checkpoint = 1.0
    job.run(1000)
    assert job.now < 800
    job.run(1000)
    assert job.now > 950


def test_a_run_whose_jobs_are_all_set_up_says_so_and_can_go_on(job):
    job.setup = 900.0
    assert job.run(1000)["status"] == "stopped"  # the next job might start faster
    with pytest.raises(parch.ParchError, match=r"cannot advance.*starting takes 900 s"):
        job.run(1000)
    assert parch.open_run("out").summary["status"] == "failed"
    assert job.run(1500)["steps"] > 30


def test_a_limit_that_is_shorter_than_the_reserve_exits_with_1(cli):
    status, _, err = cli(*sets(**ENDLESS, grid_shape=[24, 20], time_wall_limit="0.001s"))
    assert (status, "cannot advance" in err) == (1, True)
    assert Path("runs/spinodal/checkpoints/step_000000000001.h5").exists()


def test_a_signal_during_a_checkpoint_stops_the_run_with_that_very_checkpoint(job, monkeypatch):
    def signalled(*arguments):
        if job.checkpoints:
            signal.raise_signal(signal.SIGUSR1)
        return write(*arguments)

    write = loop.write_checkpoint
    monkeypatch.setattr(loop, "write_checkpoint", signalled)
    summary = job.run(10000, output_checkpoint_every="25s")
    assert (summary["steps"], job.checkpoints, "SIGUSR1" in summary["message"]) == (3, 2, True)
