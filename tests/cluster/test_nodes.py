"""Jobs on pretend nodes, which talk by TCP. The scenarios are in tests/cluster/on_nodes.py."""

import os
import sys

import numpy as np
import pytest

import parch
from tests.cluster.on_nodes import CASE
from tests.support import CHECKOUT, ENVIRONMENT, finish, start

pytestmark = [pytest.mark.slow, pytest.mark.alone]


def on_two_nodes(*command):
    options = {"env": ENVIRONMENT | {"PYTHONPATH": str(CHECKOUT)}}
    status, out, err = finish(start([CHECKOUT / "tools/with-nodes", "2", *command], **options))
    if status == 77 and os.environ.get("CI") != "true":
        pytest.skip(err.strip())
    assert status == 0, out + err
    return out


def test_a_job_across_nodes_keeps_a_second_out_is_killed_and_is_resumed_from_elsewhere(cli):
    on_two_nodes(sys.executable, "-m", "tests.cluster.on_nodes")
    assert cli("check", "out")[0] == cli(*CASE, "--out", "alone")[0] == 0
    run, alone = parch.open_run("out"), parch.open_run("alone")
    assert run.summary["status"] == "finished"
    for name, column in alone.history.items():
        np.testing.assert_allclose(run.history[name], column, rtol=1e-9, atol=1e-9)
    for name, column in alone.statistics.items():
        np.testing.assert_allclose(run.statistics[name], column, rtol=1e-9)
    for snapshot, expected in zip(run.snapshots, alone.snapshots, strict=True):
        np.testing.assert_allclose(snapshot, expected, rtol=0, atol=1e-12)


def test_the_doctor_writes_and_locks_across_nodes():
    out = on_two_nodes("mpirun", "-H", "node1,node2", sys.executable, "-m", "parch", "doctor")
    assert "2 rank(s) on 2 node(s)" in out
    assert "is refused from another node" in out
