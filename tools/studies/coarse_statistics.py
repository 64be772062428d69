"""For docs/internals/statistics.md: the statistics on parch's own grid against a fine plain one.

    source tools/environment && python -m tools.studies.coarse_statistics [SEED...]  # five minutes

For each seed, both grids start from the same noise, which has only the unstable modes, |k_i| < 1.
The fine grid has a spacing of 1. Only times at which the phases have separated are compared.

- For a scalar, the table has the difference of the means over the seeds where it is largest, and
  in brackets the standard deviation of the fine grid's seeds at that time.
- For the curvature, it has the largest distance between the two cumulative distributions, and in
  brackets that between two seeds on the fine grid. Both are averaged over the seeds.
"""

import sys
import tempfile
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np

import parch
from parch.diagnostics.quantities import SEPARATED
from tools.launch import solved


class Problem(NamedTuple):
    box: list[int]
    mean: float
    end: float
    scalars: tuple[str, ...]


LENGTHS = "length_k1", "length_energy", "length_correlation", "interface_density"
PROBLEMS = {
    "domains, 1024², to 1e5": Problem([1024] * 2, 0.0, 1e5, LENGTHS),
    "domains, 128³, to 2000": Problem([128] * 3, 0.0, 2e3, (*LENGTHS, "scaled_genus")),
    "droplets, 1024², to 2e4": Problem(
        [1024] * 2, 0.4, 2e4, (*LENGTHS, "droplets", "droplet_radius")
    ),
}
AMPLITUDE = 0.03  # the standard deviation that the noise would have with all modes of the fine grid


class Result(NamedTuple):
    scalars: dict[str, np.ndarray]
    cumulative_curvature: np.ndarray  # [time, bin]


def noise(problem: Problem, shape: list[int], seed: int) -> np.ndarray:
    """The same function of position on any grid."""
    white = np.random.default_rng(seed).normal(0, AMPLITUDE, problem.box)
    largest = (int(side / (2 * np.pi)) for side in problem.box)
    unstable = np.ix_(*(np.arange(-n, n + 1) for n in largest))
    modes = np.zeros(shape, complex)
    modes[unstable] = np.fft.fftn(white, norm="forward")[unstable]
    return problem.mean + np.fft.ifftn(modes, norm="forward").real


def chosen_grid(problem: Problem) -> dict:
    """The grid that parch chooses for this problem, if it starts from noise and gives no shape."""
    box = {"grid.shape": "auto", "grid.length": problem.box}
    case = parch.load_case(
        "spinodal", box | {"initial.mean": problem.mean, "time.end": problem.end}
    )
    return {"grid.shape": list(case.grid.shape), "grid.dealias": case.grid.dealias}


def measure(problem: Problem, grid: dict, seed: int) -> Result:
    with tempfile.TemporaryDirectory() as folder:
        np.save(start := Path(folder) / "start.npy", noise(problem, grid["grid.shape"], seed))
        settings = {"grid.length": problem.box, "grid.precision": "single", "time.end": problem.end}
        settings |= {"initial.kind": "file", "initial.file": start}
        with solved("spinodal", settings | grid) as run:
            areas = run.curve("curvature_distribution")[2] * run.curve("curvature_widths")[2]
            return Result(run.statistics, areas.cumsum(axis=1))


def compare(problem: Problem, fine: list[Result], coarse: list[Result]) -> None:
    times = fine[0].scalars["time"]
    formed = np.all([run.scalars["separation"] >= SEPARATED for run in fine + coarse], axis=0)

    def report(name: str, difference: np.ndarray, scatter: np.ndarray) -> None:
        n = np.argmax(np.abs(difference))
        print(f"  {name:20}{difference[n]:+7.2%} ({scatter[n]:.2%}) at t = {times[formed][n]:.3g}")

    for name in problem.scalars:
        exact, found = (
            np.array([r.scalars[name][formed] for r in runs]) for runs in (fine, coarse)
        )
        mean = exact.mean(axis=0)
        report(name, found.mean(axis=0) / mean - 1, exact.std(axis=0, ddof=1) / abs(mean))
    distances = (
        [abs(a.cumulative_curvature - b.cumulative_curvature)[formed].max(axis=1) for a, b in pairs]
        for pairs in (zip(fine, coarse, strict=True), combinations(fine, 2))
    )
    report("curvature", *(np.mean(of_pairs, axis=0) for of_pairs in distances))
    tail = max(run.scalars["spectral_tail"][formed].max() for run in coarse)
    print(f"  spectral_tail is at most {tail:.2%}")


def main(seeds: list[int]) -> None:
    for label, problem in PROBLEMS.items():
        grids = {"grid.shape": problem.box}, chosen_grid(problem)
        print(f"{label}, with {grids[1]}", flush=True)
        compare(problem, *([measure(problem, grid, seed) for seed in seeds] for grid in grids))


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or [11, 12, 13])
