"""Run slabs and pencils on real ranks, on emulated nodes and on grids that parch chooses. Compare
the result with one rank's, and the traffic that Open MPI counts with the model of `parch plan`.

    source tools/environment && python -m tools.studies.many_ranks [NODES RANKS_PER_NODE]

It takes root. The default, 8 nodes of 8 ranks, needs 10 GiB and is slow on two cores. The count of
messages holds only if the ranks per node are a power of two, as it allows for the tree of the sums.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import parch
from parch.io.reader import Run
from parch.run.planning import Plan
from tools.launch import WITH_NODES, command

NODES, PER_NODE = map(int, sys.argv[1:] or (8, 8))
RANKS = NODES * PER_NODE
STEPS = {"time.control": "fixed", "time.dt": 0.5, "analysis.times": [], "initial.amplitude": 0.2}
CASES = (
    {"grid.shape": "auto", "grid.length": [680, 510], "grid.ranks": [RANKS]},
    {"grid.shape": "auto", "grid.length": [128, 93, 85], "grid.ranks": [NODES, PER_NODE]},
)
# Flushes go by the clock, so on crowded cores their messages would count for many a step.
NEVER_FLUSHING = (
    "import runpy, parch.run.clock as clock; clock.FLUSH_SECONDS = float('inf'); "
    "runpy.run_module('parch', run_name='__main__')"
)
# Messages that are no part of a collective: from, to, their bytes and their number.
COUNTS = re.compile(r"^E\t(\d+)\t(\d+)\t(\d+) bytes\t(\d+) msgs", re.MULTILINE)


def run(settings: dict, folder: Path, *launcher: str | Path) -> Run:
    words = command("spinodal", "--quiet", "--out", folder, settings=settings)
    subprocess.run([*launcher, sys.executable, "-c", NEVER_FLUSHING, *words[3:]], check=True)
    return parch.open_run(folder)


def run_counted(settings: dict, folder: Path) -> tuple[Run, np.ndarray]:
    """The run, with the messages and the bytes that crossed between nodes."""
    monitoring = {"enable": "2", "enable_output": "3", "filename": f"{folder}-traffic"}
    launcher = [WITH_NODES, str(NODES), "mpirun"]
    launcher += ["--map-by", f"ppr:{PER_NODE}:node", "--mca", "pml", "ob1,monitoring"]
    for key, value in monitoring.items():
        launcher += ["--mca", f"pml_monitoring_{key}", value]
    result, traffic = run(settings, folder, *launcher), np.zeros(2)
    for path in folder.parent.glob(f"{folder.name}-traffic.*.prof"):
        for source, target, sent, calls in np.array(COUNTS.findall(path.read_text()), int):
            if source // PER_NODE != target // PER_NODE:
                traffic += calls, sent
    traffic[0] -= (NODES - 1) * result.summary["steps"]  # the sums, on their way to rank 0
    return result, traffic


def check(case: dict, folder: Path) -> bool:
    """The difference between a long run and a short one leaves out the set-up and the output."""
    settings = STEPS | case | {"time.end": 10.0}
    many, traffic = run_counted(settings, folder / "long")
    short, overhead = run_counted(settings | {"time.end": 1.0}, folder / "short")
    counted = (traffic - overhead) / (many.summary["evaluations"] - short.summary["evaluations"])
    model = Plan.of(parch.load_case("spinodal", settings), RANKS, PER_NODE).traffic
    one = run(settings | {"grid.ranks": [1]}, folder / "one")
    difference = np.abs(many.snapshots[-1][...] - one.snapshots[-1][...]).max()
    print(
        f"{many.summary['decomposition']} of {many.settings['grid.shape']}: differs from one "
        f"rank by {difference:.1e}; per stage {counted[0]:.0f} messages and {counted[1]:.0f} "
        f"bytes, against {model[0]} and {model[1]} in the model"
    )
    return bool(difference < 1e-11 and np.allclose(counted, model, rtol=0.02))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as slabs, tempfile.TemporaryDirectory() as pencils:
        verdicts = [*map(check, CASES, (Path(slabs), Path(pencils)))]
    sys.exit(not all(verdicts))
