"""parch, through its command line in the checkout's own environment."""

import csv
import json
import math
import subprocess
import tempfile
from pathlib import Path

from problem import POINTS, TIMES

CHECKOUT = Path(__file__).resolve().parents[2]


def integrate(method: str, tolerance: float) -> tuple[list[float], int, float]:
    """The energies at TIMES, the evaluations, and the seconds spent in stepping."""
    overrides = {
        "grid.shape": [POINTS, POINTS],
        "grid.length": POINTS,
        "initial.seed": 0,
        "method.name": method,
        "time.end": TIMES[-1],
        "time.tolerance": tolerance,
        "output.snapshots": list(TIMES),  # makes steps land on these times
        "analysis.times": [],
    }
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "run")
        command = [".venv/bin/python", "-m", "parch", "spinodal", "--out", str(out)]
        for key, value in overrides.items():
            command += ["--set", f"{key}={json.dumps(value, separators=(',', ':'))}"]
        subprocess.run(command, cwd=CHECKOUT, check=True, stdout=subprocess.DEVNULL)
        summary = json.loads((out / "summary.json").read_text())
        with (out / "history.csv").open() as file:
            history = [(float(row["time"]), float(row["energy"])) for row in csv.DictReader(file)]
    energies = [energy for stop in TIMES for time, energy in history if math.isclose(time, stop)]
    if len(energies) != len(TIMES):
        raise ValueError(f"history.csv should have one row at each of the times {TIMES}")
    return energies, summary["evaluations"], summary["stepping_seconds"]
