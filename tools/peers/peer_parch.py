"""parch. It lives in the checkout's own environment, where this file runs as a server."""

import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np
from fourier import Field, Grid
from problem import CHECKOUT, Outcome

# A grid, or the kind of start for which parch is to choose one. The start itself is always a file.
GridChoice = Grid | Literal["random", "file"]


@cache
def server() -> subprocess.Popen:
    """One process serves all runs, since parch takes longer to start than to do a task."""
    return subprocess.Popen(
        [CHECKOUT / ".venv/bin/python", __file__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": str(CHECKOUT)},
    )


def integrate(phi: Field, times: list[int], grid: GridChoice, tolerance: float) -> Outcome:
    """Run from phi, whose spacing is 1. A tolerance of 0 stands for the default."""
    pickle.dump((phi, times, grid, tolerance), server().stdin)
    server().stdin.flush()
    return pickle.load(server().stdout)


def solve(
    phi: Field, times: list[int], grid: GridChoice, tolerance: float, scratch: Path
) -> Outcome:
    import parch

    # The start is resampled, and late in a run the box is felt.
    warnings.simplefilter("ignore", parch.ParchWarning)
    np.save(scratch / "start.npy", phi)
    case = {
        "grid": {"length": list(phi.shape)},
        "initial": {"kind": "file", "file": str(scratch / "start.npy")},
        "time": {"start": times[0], "end": times[-1]},
        # The same output as from the peers: steps land on these times, and on no others.
        "output": {"snapshots": times},
        "analysis": {"times": []},
    }
    if tolerance:
        case["time"]["tolerance"] = tolerance
    if isinstance(grid, Grid):
        case["grid"] |= {"shape": [grid.points] * phi.ndim, "dealias": grid.modes / grid.points}
    elif grid == "random":
        chosen = parch.load_case(case | {"initial": {"kind": "random"}}).grid
        case["grid"] |= {"shape": list(chosen.shape), "dealias": chosen.dealias}
    loaded = parch.load_case(case)
    summary = parch.solve(loaded, scratch / "run", quiet=True)
    fields = [np.asarray(snapshot) for snapshot in parch.open_run(scratch / "run").snapshots]
    axis = loaded.grid.axes[0]
    used = Grid(axis.size, axis.mode_count + axis.is_truncated)  # as an even number
    return Outcome(fields, used, summary["evaluations"], summary["stepping_seconds"])


if __name__ == "__main__":
    while sys.stdin.buffer.peek():
        with tempfile.TemporaryDirectory() as folder:
            outcome = solve(*pickle.load(sys.stdin.buffer), Path(folder))
        pickle.dump(outcome, sys.stdout.buffer)
        sys.stdout.flush()
