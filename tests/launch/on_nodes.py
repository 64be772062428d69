"""A job, a rival, a kill and a resume. It runs within tools/with-nodes, for test_nodes.py."""

import os
import sys
from pathlib import Path

import psutil

from tests.helpers import finish, sets, start, wait_for

CASE = sets(
    grid_shape=[14, 12, 10],
    initial_amplitude=0.8,
    time_control="fixed",
    time_dt=0.25,
    time_end=6,
    output_snapshots="{every=1}",
    output_checkpoint_every="0.001s",
    analysis_times="{every=1}",
)
# The nodes share a kernel, and so its locks. Give each its own, as GPFS does.
JOB = """
import fcntl, socket, sys, time, pathlib
from parch.cli.main import main
from parch.io import claim
from parch.stepping.integrator import Integrator

own_lock, step = open(socket.gethostname() + ".lock", "w"), Integrator.step
try_lock, claim.try_lock = claim.try_lock, lambda _: try_lock(own_lock)
claim.SILENCE_SECONDS = float(sys.argv[1])

def step_or_linger(self, until):
    if self.state.time > 3 and not pathlib.Path("lingers").exists():
        self.scheme.transform.comm.Barrier()
        pathlib.Path("lingers").touch()
        time.sleep(1000)
    return step(self, until)

Integrator.step = step_or_linger
sys.exit(main(sys.argv[2:]))
"""


def job(hosts, *arguments, silence=60):
    command = [sys.executable, "-c", JOB, str(silence), *CASE, "--out=out", *arguments]
    return start(["mpirun", "--host", hosts, *command], env=os.environ)  # it names the nodes


def main():
    first = job("node1:2,node2:2", "--set=grid.ranks=[2,2]")
    wait_for(lambda: Path("lingers").exists() or first.poll() is not None)
    assert first.poll() is None, finish(first)
    status, _, err = finish(job("node2", "--overwrite"))
    assert (status, "in use by a running job" in err, "on node1" in err) == (2, True, True), err
    claim = Path("out/.claim").read_text()
    psutil.Process(int(claim.split()[1])).kill()
    assert finish(first)[0] != 0
    status, out, err = finish(job("node2:2,node1", silence=2))
    assert (status, "resuming at t = 3.25" in out) == (0, True), out + err


if __name__ == "__main__":
    main()
