"""For docs/internals/accuracy.md: the delay against evaluations, and a larger box's cost.

    source tools/environment && python -m tools.studies.lateness windows [SEED...]
    source tools/environment && python -m tools.studies.lateness boxes [POINTS...]
    source tools/environment && python -m tools.studies.lateness bits [RANKS]

A window is a doubling of the time. Its truth is the plain SBDF2 of tests/reference.py. A run is
late by its error in the final energy over the energy's drop in the window.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import parch
from parch.io.reader import Run
from tests.reference import Reference
from tools.launch import command, solved


class Window(NamedTuple):
    shape: list[int]
    mean: float
    start: float
    reference_steps: int  # which leave under 0.05 % of lateness


WINDOWS = {
    "domains, 512², from t = 2e4": Window([512, 512], 0.0, 2e4, 2000),
    "domains, 768², from 2e5": Window([768, 768], 0.0, 2e5, 3000),
    "droplets, 640², mean 0.3, from 1e4": Window([640, 640], 0.3, 1e4, 3000),
    "domains, 80³, from 1500": Window([80, 80, 80], 0.0, 1500.0, 1200),
    "droplets, 80³, mean 0.4, from 1500": Window([80, 80, 80], 0.4, 1500.0, 1200),
}
SETTINGS = [("leapfrog", 1e-3), ("leapfrog", 1e-4)]


def windows(seeds: list[int]) -> None:
    print("| window | seed |", *(f"{name} {tolerance:g} |" for name, tolerance in SETTINGS))
    for seed in seeds or [4, 5, 6]:
        for label, (shape, mean, start, steps) in WINDOWS.items():
            noise = {"initial.mean": mean, "initial.seed": seed, "time.end": start}
            with solved("spinodal", {"grid.shape": shape} | noise) as early:
                reference, snapshot = Reference(shape, shape), early.snapshots[-1]
                first = reference.energy(snapshot[...])
                truth = reference.energy(reference.sbdf2(snapshot[...], start / steps, steps))
                late = {"grid.shape": shape, "initial.kind": "file", "initial.file": snapshot.path}
                late |= {"time.start": start, "time.end": 2 * start}
                print(f"| {label} | {seed} |", end="")
                for name, tolerance in SETTINGS:
                    with solved(
                        "spinodal", late | {"method.name": name, "time.tolerance": tolerance}
                    ) as run:
                        lateness = (run.summary["energy"] - truth) / (first - truth)
                        print(f" {run.summary['evaluations']}: {100 * lateness:.2f} % |", end="")
                print(flush=True)


def bits(ranks: list[int]) -> None:
    """What 16 bits add to the lateness. No ranks share memory, so each counts as a node."""
    launcher = ["mpirun", "-n", str(*ranks or [2])]
    environment = os.environ | {"PARCH_SHARED_MEMORY": "0"}

    def launched(folder: Path, settings: dict) -> Run:
        words = command("spinodal", "--quiet", "--out", folder, settings=settings)
        subprocess.run([*launcher, *words], check=True, env=environment)
        return parch.open_run(folder)

    print("| window | evaluations: all bits, 16 | steps rounded | later by |")
    for label, (shape, mean, start, _) in WINDOWS.items():
        with tempfile.TemporaryDirectory() as name:
            box, folder = {"grid.shape": shape}, Path(name)
            noise = {"initial.mean": mean, "initial.seed": 4, "time.end": start}
            early = launched(folder / "early", box | noise | {"analysis.times": []})
            box |= {"initial.kind": "file", "initial.file": early.snapshots[-1].path}
            box |= {"time.start": start, "time.end": 2 * start}
            exact, rounded = (
                launched(folder / str(n), box | {"grid.transfer_bits": n}).summary for n in (64, 16)
            )
            drop = early.summary["energy"] - exact["energy"]
        delay = (rounded["energy"] - exact["energy"]) / drop
        cells = [label, f"{exact['evaluations']}, {rounded['evaluations']}"]
        cells += [f"{rounded['rounded_steps'] / rounded['steps']:.0%}", f"{100 * delay:.4f} %"]
        print("|", *(f"{cell} |" for cell in cells), flush=True)


def boxes(sizes: list[int]) -> None:
    """From noise. The exponent is that of length_k1, from t = 1000 on."""
    print("| box | evaluations to t = 2560 | to 2e4 | to 1e6 | exponent | largest κ | rejected |")
    for size in sizes or [1024, 2048, 4096]:
        settings = {"grid.shape": [size, size], "time.end": 1e6, "output.snapshots": []}
        with solved("spinodal", settings) as run:
            history, table, summary = run.history, run.statistics, run.summary
        # Each row of statistics costs one evaluation.
        counts = [(history["time"] <= t).sum() + (table["time"] <= t).sum() for t in (2560, 2e4)]
        time, length = (
            np.log(table[name][table["time"] >= 1000]) for name in ("time", "length_k1")
        )
        cells = [*counts, summary["evaluations"], f"{np.polyfit(time, length, 1)[0]:.3f}"]
        cells += [f"{history['kappa'][history['time'] > 1000].max():.2f}", summary["rejected"]]
        print(f"| {size}² |", *(f"{cell} |" for cell in cells), flush=True)


if __name__ == "__main__":
    {"windows": windows, "boxes": boxes, "bits": bits}[sys.argv[1]]([int(n) for n in sys.argv[2:]])
