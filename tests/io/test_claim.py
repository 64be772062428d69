"""One process plays several nodes here; tests/launch/test_nodes.py has real jobs."""

import errno
import fcntl
import shutil
import socket
import time
from pathlib import Path

import pytest

import parch
from parch.io import claim
from parch.io.claim import Claim
from tests.helpers import small_case


@pytest.fixture(autouse=True)
def hasty(monkeypatch):
    for name, seconds in {"BEAT": 0.05, "SILENCE": 1.0, "DYING": 0.2}.items():
        monkeypatch.setattr(claim, f"{name}_SECONDS", seconds)


def from_node(name, folder=Path()):
    """With a lock that does not leave that node."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "gethostname", lambda: name)
        job = Claim(folder)
    job.lock_path = Path(f"{name}.lock")
    return job


def leave_a_dead_claim(node):
    job = from_node(node)
    job.take()
    text = Path(".claim").read_text()
    job.release()
    Path(".claim").write_text(text)


@pytest.mark.parametrize("node", ["a", "b"])
@pytest.mark.parametrize("has_locks", [True, False])
def test_a_live_job_is_not_displaced(node, has_locks, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "no locks")

    if not has_locks:
        monkeypatch.setattr(fcntl, "flock", refuse)
    first, second = from_node("a"), from_node(node)
    first.take()
    with pytest.raises(parch.InputError, match=r"in use by a running job \(process \d+ on a\)"):
        second.take()
    first.confirm()
    first.release()
    second.take()
    second.release()
    assert not Path(".claim").exists()


def test_a_dead_job_on_this_node_is_not_waited_for(monkeypatch):
    leave_a_dead_claim("a")
    monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("it waited"))
    job = from_node("a")
    job.take()
    job.confirm()
    job.release()


def test_a_dead_job_on_another_node_is_outlasted():
    leave_a_dead_claim("a")
    job = from_node("b")
    with pytest.warns(parch.ParchWarning, match="on a, which seems dead"):
        job.take()
    assert "on b" in Path(".claim").read_text()
    job.release()


def test_a_lock_that_outlives_its_node_does_not_block_the_folder():
    leave_a_dead_claim("a")
    with Path("b.lock").open("a") as ghost:
        fcntl.flock(ghost, fcntl.LOCK_EX)
        job = from_node("b")
        job.take()
        with pytest.raises(parch.InputError, match="in use"):
            from_node("b").take()
        job.release()
        job.take()
        job.release()


def test_a_job_that_was_taken_for_dead_writes_no_more():
    successor = from_node("b", Path("out"))

    def displace(simulation):
        if simulation.latest.step == 3:
            Path("out/.claim").unlink()
            successor.take()
            shutil.copytree("out", "then")

    with pytest.raises(parch.ParchError, match="lost its claim"):
        parch.solve(small_case(), "out", on_step=displace, quiet=True)
    successor.confirm()
    successor.release()
    now, then = (
        {path.name: path.read_bytes() for path in Path(folder).rglob("[!.]*.*")}
        for folder in ("out", "then")
    )
    assert now == then
