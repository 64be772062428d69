"""Run slabs and pencils on 64 real ranks: the result against one rank's, and the traffic that
Open MPI counts against the cost model of `parch plan`. It takes some minutes and about 8 GiB.

    source tools/environment && python tools/many_ranks.py
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import parch
from parch.cluster.planning import Plan

RANKS = 64
STEPS = {"time.control": "fixed", "time.dt": 0.5, "time.end": 10.0, "output.snapshots": [10.0]}
CASES = {
    "slabs": {"grid.shape": [512, 384], "grid.ranks": [64]},
    "pencils": {"grid.shape": [96, 70, 64], "grid.ranks": [8, 8]},
}
# On the communicators of the process grid: their members, and the bytes and calls of all-to-alls.
COUNTS = re.compile(r"SPLIT FROM \d+\tprocs: (\S+)\n.*\n.*\nA2A\t\d+\t(\d+) bytes\t(\d+) msgs")


def check(name: str, folder: Path) -> bool:
    settings = STEPS | CASES[name] | {"initial.amplitude": 0.5}
    monitoring = {"enable": "2", "enable_output": "3", "filename": str(folder / "traffic")}
    command = ["mpirun", "--oversubscribe", "-n", str(RANKS)]
    for key, value in monitoring.items():
        command += ["--mca", f"pml_monitoring_{key}", value]
    run = [sys.executable, "-m", "parch", "spinodal", "--quiet"]
    run += [f"--set={key}={value}" for key, value in settings.items()]
    subprocess.run([*command, *run, "--out", folder / "many"], check=True)
    subprocess.run([*run, "--set=grid.ranks=[1]", "--out", folder / "one"], check=True)
    many, one = parch.open_run(folder / "many"), parch.open_run(folder / "one")
    difference = np.abs(many.snapshots[-1][...] - one.snapshots[-1][...]).max()

    messages = size = 0
    for path in folder.glob("traffic.*.prof"):
        for members, sent, calls in COUNTS.findall(path.read_text()):
            messages, size = messages + int(calls) * members.count(","), size + int(sent)
    # Each evaluation but the first is a round trip. The start and the snapshot add three halves.
    round_trips = many.summary["evaluations"] - 1 + 1.5
    counted = np.array([messages, size]) / round_trips
    model = Plan.of(parch.load_case("spinodal", settings), RANKS).decomposition.traffic(8)
    print(
        f"{many.summary['decomposition']} of {settings['grid.shape']}: differs from one rank by "
        f"{difference:.1e}; per stage {counted[0]:.0f} messages and {counted[1]:.0f} bytes, "
        f"against {model[0]} and {model[1]} in the model"
    )
    return bool(difference < 1e-11 and np.allclose(counted, model, rtol=0.02))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as slabs, tempfile.TemporaryDirectory() as pencils:
        verdicts = [check("slabs", Path(slabs)), check("pencils", Path(pencils))]
    sys.exit(not all(verdicts))
