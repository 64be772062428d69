"""A step on two emulated nodes of one core each, whose links are limited to 800 Mbit/s.

    source tools/environment && python -m tools.benchmarks.network [BOX...] [--rounds N]

That leaves a core about the bandwidth that it has in a large job. It takes root and two idle cores.
All variants take turns in one job, in single precision. A gain is over the first row, which is a
plain grid that sends all bits and overlaps nothing.
"""

import argparse
import os
import subprocess
import sys
import time
from statistics import median
from typing import NamedTuple

import numpy as np

import parch
from parch.case.case import Case
from parch.run.planning import Plan, work_of
from parch.run.step_time import Cluster
from parch.spectral.decomposition import OVERLAP_SWITCH
from tools.launch import WITH_NODES

MEGABITS, LATENCY = 800, 2e-6
TARGETS = {"2048x2048": 4, "192x192x192": 7}  # for the last row's gain
START = {"grid.precision": "single", "time.end": 1e6}
FIRST_STEPS, STEPS = 3, 3


class Variant(NamedTuple):
    is_chosen: bool  # or else the spacing is 1
    bits: int
    overlaps: bool
    nodes: int = 2

    def __str__(self) -> str:
        grid = "chosen" if self.is_chosen else "spacing 1"
        if self.nodes == 1:
            return f"{grid}, one rank"
        return f"{grid}, {self.bits} bits" + ("" if self.overlaps else ", no overlap")

    def case(self, box: list[int]) -> Case:
        shape = {} if self.is_chosen else {"grid.shape": box}
        return parch.load_case(
            START | shape | {"grid.length": box, "grid.transfer_bits": self.bits}
        )


VARIANTS = [
    Variant(False, 32, False),
    Variant(False, 32, True),
    Variant(False, 32, True, nodes=1),
    Variant(True, 32, True, nodes=1),
    Variant(True, 32, False),
    Variant(True, 32, True),
    Variant(True, 16, False),
    Variant(True, 16, True),
]


def measure(box: str, rounds: int) -> None:
    """On each of the two ranks. The second waits while the first runs alone."""
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    cases = [variant.case([int(side) for side in box.split("x")]) for variant in VARIANTS]
    runs: list[parch.Simulation | None] = []
    for variant, case in zip(VARIANTS, cases, strict=True):
        os.environ[OVERLAP_SWITCH] = str(int(variant.overlaps))
        ranks = comm if variant.nodes == 2 else MPI.COMM_SELF
        runs.append(parch.Simulation(case, ranks) if comm.rank < variant.nodes else None)

    def seconds_per_step(run: parch.Simulation | None, steps: int) -> float:
        comm.Barrier()
        start = time.perf_counter()
        for _ in range(steps if run else 0):
            run.step()
        return (time.perf_counter() - start) / steps

    for run in runs:
        seconds_per_step(run, FIRST_STEPS)
    seconds = np.array([[seconds_per_step(run, STEPS) for run in runs] for _ in range(rounds)])
    if comm.rank == 0:
        rounding = runs[-1]._integrator.rounding.state
        report(box, cases, seconds)
        print(f"The last row rounded {rounding.rounded_steps} of {rounding.steps} steps.\n")
    for run in filter(None, runs):
        run.close()


def report(box: str, cases: list[Case], seconds: np.ndarray) -> None:
    """`parch plan` is given the speed of one rank on the plain grid, as `parch bench` gives it."""
    per_point = median(seconds[:, 2]) / work_of(cases[2].grid)
    cluster = Cluster(1, per_point, MEGABITS * 1e6 / 8, LATENCY)
    print(f"| {box} on emulated nodes | points | ms a step | plan's forecast | gain |")
    for variant, case, own in zip(VARIANTS, cases, seconds.T, strict=True):
        os.environ[OVERLAP_SWITCH] = str(int(variant.overlaps))
        forecast, gains = cluster.step_time(Plan.of(case, variant.nodes)).total, seconds[:, 0] / own
        cells = [variant, "x".join(map(str, case.grid.shape)), f"{1e3 * median(own):.1f}"]
        cells += [f"{1e3 * forecast:.1f} ({forecast / median(own) - 1:+.0%})"]
        cells += [f"{median(gains):.2f} ({min(gains):.2f} to {max(gains):.2f})"]
        print("|", *(f"{cell} |" for cell in cells))
    if box in TARGETS:
        print(f"The target for the last row is a gain of {TARGETS[box]}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("boxes", nargs="*", default=[*TARGETS], metavar="BOX")
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args()
    if rank := os.environ.get("OMPI_COMM_WORLD_RANK"):
        cores = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, {cores[int(rank) % len(cores)]})
        for name in options.boxes:
            measure(name, options.rounds)
    else:
        ranks = [
            WITH_NODES,
            "2",
            "mpirun",
            "-H",
            "node1,node2",
            "--mca",
            "mpi_yield_when_idle",
            "0",
        ]
        job = [*ranks, sys.executable, "-m", "mpi4py", "-m", __spec__.name, *sys.argv[1:]]
        sys.exit(subprocess.call(job, env=os.environ | {"RATE": f"{MEGABITS}mbit"}))
