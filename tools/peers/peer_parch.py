"""parch. It lives in the checkout's own environment, where `integrate` runs this file."""

import pickle
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from problem import CHECKOUT, Field, Outcome


def integrate(phi: Field, times: list[int], overrides: dict | None = None) -> Outcome:
    command = [str(CHECKOUT / ".venv/bin/python"), __file__]
    return pickle.loads(
        subprocess.check_output(command, input=pickle.dumps((phi, times, overrides)))
    )


def solve(phi: Field, times: list[int], overrides: dict | None, scratch: Path) -> Outcome:
    import parch

    warnings.simplefilter("ignore", parch.ParchWarning)  # late in a run the box is felt
    np.save(scratch / "start.npy", phi)
    case = {
        "grid": {"shape": list(phi.shape)},
        "initial": {"kind": "file", "file": str(scratch / "start.npy")},
        "time": {"start": times[0], "end": times[-1]},
        # The same output as from the peers: steps land on these times, and on no others.
        "output": {"snapshots": times},
        "analysis": {"times": []},
    }
    summary = parch.solve(parch.load_case(case, overrides), scratch / "run", quiet=True)
    fields = [np.asarray(snapshot) for snapshot in parch.open_run(scratch / "run").snapshots]
    return Outcome(fields, summary["evaluations"], summary["stepping_seconds"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        outcome = solve(*pickle.load(sys.stdin.buffer), Path(folder))
    pickle.dump(outcome, sys.stdout.buffer)
