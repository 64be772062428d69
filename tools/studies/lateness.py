"""Drift in docs/validation.md: lateness against evaluations, and the cost of a larger box.

    source tools/environment && python -m tools.studies.lateness windows [SEED...]
    source tools/environment && python -m tools.studies.lateness boxes [POINTS...]

A window is a doubling of the time. Its truth is the plain SBDF2 of tests/reference.py. A run is
late by its error in the final energy over the energy's drop in the window.
"""

import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import parch
from tests.reference import Reference


class Window(NamedTuple):
    shape: list[int]
    mean: float
    start: float
    reference_dt: float  # a fifth to a fifteenth of drift's steps


WINDOWS = {
    "domains, 512²": Window([512, 512], 0.0, 2e4, 10.0),
    "droplets, 384²": Window([384, 384], 0.4, 5e3, 1.25),
    "domains, 64³": Window([64, 64, 64], 0.0, 1500.0, 1.0),
}
SETTINGS = [("drift", 3e-3), ("drift", 1e-3), ("drift", 3e-4), ("rierk24", 1e-3)]


def solve(settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    return parch.solve(parch.load_case("spinodal", settings), folder, overwrite=True, quiet=True)


def windows(scratch: Path, seeds: list[int]) -> None:
    print(
        "| window | seed |",
        " | ".join(f"{name} {tolerance:g}" for name, tolerance in SETTINGS),
        "|",
    )
    for seed in seeds or [4, 5, 6]:
        for label, (shape, mean, start, reference_dt) in WINDOWS.items():
            noise = {"initial.mean": mean, "initial.seed": seed, "time.end": start}
            solve({"grid.shape": shape} | noise, scratch / "early")
            snapshot = parch.open_run(scratch / "early").snapshots[-1]
            reference, phi = Reference(shape, shape), snapshot[...]
            truth = reference.energy(
                reference.sbdf2(phi, reference_dt, round(start / reference_dt))
            )
            late = {"grid.shape": shape, "initial.kind": "file", "initial.file": snapshot.path}
            late |= {"time.start": start, "time.end": 2 * start}
            cells = []
            for name, tolerance in SETTINGS:
                run = solve(
                    late | {"method.name": name, "time.tolerance": tolerance}, scratch / "late"
                )
                lateness = (run["energy"] - truth) / (reference.energy(phi) - truth)
                cells.append(f"{run['evaluations']}: {100 * lateness:.2f} %")
            print(f"| {label} | {seed} |", " | ".join(cells), "|", flush=True)


def boxes(scratch: Path, sizes: list[int]) -> None:
    """In single precision, which takes the same steps here in half the time."""
    print("| box | evaluations to t = 2e4 | median κ from t = 1000 on | largest κ |")
    for size in sizes or [512, 1024, 2048, 4096]:
        settings = {"grid.shape": [size, size], "grid.precision": "single", "time.end": 2e4}
        evaluations = solve(settings | {"output.snapshots": []}, scratch)["evaluations"]
        history = parch.open_run(scratch).history
        kappa = history["kappa"][history["time"] > 1000]
        print(
            f"| {size}² | {evaluations} | {np.median(kappa):.2f} | {kappa.max():.2f} |", flush=True
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", parch.ParchWarning)  # the small boxes are felt
    with tempfile.TemporaryDirectory() as folder:
        {"windows": windows, "boxes": boxes}[sys.argv[1]](
            Path(folder), [int(n) for n in sys.argv[2:]]
        )
