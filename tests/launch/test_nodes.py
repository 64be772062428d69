"""Jobs on pretend nodes, which talk by TCP. The scenarios are in tests/launch/on_nodes.py."""

import os
import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest

import parch
from tests.helpers import CHECKOUT, ENVIRONMENT, finish, mixture, sets, start
from tests.launch.on_nodes import CASE

pytestmark = [pytest.mark.slow, pytest.mark.alone]


def on_nodes(count, *command, rate=""):
    options = {"env": ENVIRONMENT | {"PYTHONPATH": str(CHECKOUT), "RATE": rate}}
    status, out, err = finish(
        start([CHECKOUT / "tools/with-nodes", str(count), *command], **options)
    )
    if status == 77 and os.environ.get("CI") != "true":
        pytest.skip(err.strip())
    assert status == 0, out + err
    return out


def test_a_job_across_nodes_keeps_a_second_out_is_killed_and_is_resumed_from_elsewhere(cli):
    on_nodes(2, sys.executable, "-m", "tests.launch.on_nodes")
    assert cli("check", "out")[0] == cli(*CASE, "--out", "alone")[0] == 0
    run, alone = parch.open_run("out"), parch.open_run("alone")
    assert run.summary["status"] == "finished"
    for name, column in alone.history.items():
        np.testing.assert_allclose(run.history[name], column, rtol=1e-9, atol=1e-9)
    for name, column in alone.statistics.items():
        np.testing.assert_allclose(run.statistics[name], column, rtol=1e-9)
    for snapshot, expected in zip(run.snapshots, alone.snapshots, strict=True):
        np.testing.assert_allclose(snapshot, expected, rtol=0, atol=1e-12)


def test_results_do_not_depend_on_the_placement():
    ranks = ["mpirun", "-H", "node1:3,node2:2,node3", sys.executable, "-m", "mpi4py"]
    assert on_nodes(3, *ranks, "-m", "tests.launch.placements").count("agree") == 6


@pytest.mark.parametrize("ranks", [[4], [2, 2]], ids=str)
def test_a_mixtures_fields_keep_their_places_in_the_messages_that_they_share(ranks):
    case = mixture(grid_shape=[14, 12, 10], grid_length=9, time_end=1)
    Path("case.toml").write_text(case.to_toml())
    job = "-m", "parch", "case.toml", "--out=out", f"--set=grid.ranks={ranks}"
    on_nodes(2, "mpirun", "-H", "node1:3,node2", sys.executable, *job)
    parch.solve(case, "alone", quiet=True)
    found, expected = (parch.open_run(folder).snapshots[-1] for folder in ("out", "alone"))
    for name in "ab":
        np.testing.assert_allclose(found[name], expected[name], rtol=0, atol=1e-12)


def test_a_limited_link_carries_sections_of_fewer_bits_and_the_result_hardly_changes(cli):
    box = sets(grid_shape=[512, 512], time_end=10, analysis_times=[])
    job = " ".join(map(shlex.quote, [sys.executable, "-m", "parch", *box]))
    script = f"mpirun -H node1,node2 {job} --out=out --set=grid.transfer_bits=16"
    out = on_nodes(2, "sh", "-c", f"{script} && tc -s -netns node2 qdisc", rate="800mbit")
    assert cli(*box, "--out=alone")[0] == 0
    run, alone = parch.open_run("out"), parch.open_run("alone")
    sent = int(re.search(r"rate 800Mbit.*\n Sent (\d+) bytes", out)[1])
    assert 0.25 < sent / (alone.summary["evaluations"] * 8 * 512**2 / 2) < 0.45
    assert 0 < np.abs(run.snapshots[-1][...] - alone.snapshots[-1][...]).max() < 1e-4


LARGE_BUFFER = """
import os, parch
from parch.run.assembly import allocate
comm = parch.support.parallel.world()
comm.Barrier()
before = os.listdir("/dev/shm")
scheme = allocate(parch.load_case("spinodal", {"grid.shape": [4096, 4096]}), comm)
transform = scheme.transform
transform.borrow_arrays(transform.real, transform.block_shape)[0][:] = 1
assert os.listdir("/dev/shm") == before
assert "memfd:parch (deleted)" in open("/proc/self/maps").read()
"""


def test_the_shared_buffer_needs_no_room_in_dev_shm_and_has_no_name_to_outlive_a_kill():
    small = ["sh", "-c", 'mount -t tmpfs -o size=64m shm /dev/shm && exec "$@"', "sh"]
    on_nodes(1, *small, "mpirun", "-H", "login:2", sys.executable, "-c", LARGE_BUFFER)


def test_the_doctor_writes_and_locks_across_nodes():
    out = on_nodes(2, "mpirun", "-H", "node1,node2", sys.executable, "-m", "parch", "doctor")
    assert "2 rank(s) on 2 node(s)" in out
    assert "is refused from another node" in out
