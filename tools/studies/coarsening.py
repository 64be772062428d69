"""The tables of docs/study.md: one large run's exponents, each with its 95 % interval.

source tools/environment && python -m tools.studies.coarsening RUN

A single seed has no scatter of its own. But coarsening is nearly self-similar, so an exponent's
scatter depends only on how many domains the box holds. It is measured on many seeds of a miniature,
which ends earlier in a smaller box, with as many domains as the large run.
"""

import sys

import numpy as np
from scipy.special import ndtri, stdtrit

import parch
from parch.io.reader import Run
from parch.postprocess.fits.decay import chance_correlation
from tools.launch import solved

LENGTHS = ("length_k1", "length_energy", "length_correlation")
MINIATURE_END, SEEDS = 1e4, 16
AGE_WINDOWS = [(10**0.5, 10), (10, 10**1.5), (10**1.5, 100), (100, 1000)]  # in t/t_w


def exponents(run: Run, end: float) -> np.ndarray:
    """Those of the three lengths, over the decade before `end`."""
    window = (0.099 * end, 1.01 * end)
    return np.array([run.growth(length, window).exponent for length in LENGTHS])


def last_half_widths(run: Run) -> np.ndarray:
    shrunk = np.cbrt(MINIATURE_END / run.summary["time"]) * np.array(run.settings["grid.length"])
    miniature = {
        "grid": {"length": shrunk.tolist(), "precision": "single"},
        "time": {"end": MINIATURE_END, "tolerance": run.settings["time.tolerance"]},
        "analysis": {"times": {"per_decade": 10, "start": MINIATURE_END / 10}},
    }
    found = []
    for seed in range(1, SEEDS + 1):
        with solved(miniature, {"initial.seed": seed}) as small:
            found.append(exponents(small, MINIATURE_END))
    return stdtrit(SEEDS - 1, 0.975) * np.std(found, axis=0, ddof=1)


def growth_table(run: Run) -> None:
    last, half_widths = run.summary["time"], last_half_widths(run)
    for end in last / 10.0 ** np.arange(int(np.log10(last / 99.9)))[::-1]:
        # The variance is inverse to the number of domains, which falls as t^(−d/3).
        widths = half_widths * (end / last) ** (len(run.settings["grid.length"]) / 6)
        cells = [f"{n:.4f} ± {w:.4f}" for n, w in zip(exponents(run, end), widths, strict=True)]
        print(f"| {end / 10:g} to {end:g} | {' | '.join(cells)} |", flush=True)


def ageing_table(run: Run) -> None:
    """λ between two times, whose C is each as uncertain as the correlation of unrelated fields."""
    times, ages, correlation = run.curve("autocorrelation")
    structure, counts = run.curve("structure_factor")[2], run.curve("mode_counts")[2][0]

    def row(time: float) -> int:
        return int(np.abs(times - time).argmin())

    for age, values in zip(ages, correlation.T, strict=True):
        chance, cells = chance_correlation(structure, structure[row(age)], counts), []
        for window in age * np.array(AGE_WINDOWS):
            ends = [row(time) for time in window]
            if window[1] > 1.001 * times[-1] or (values[ends] < 3 * chance[ends]).any():
                break
            (growth,) = np.diff(np.log(run.statistics["length_k1"][ends]))
            (fall,) = -np.diff(np.log(values[ends]))
            half_width = ndtri(0.975) * np.hypot(*chance[ends] / values[ends])
            cells.append(f"{fall / growth:.2f} ± {half_width / growth:.2f}")
        print(f"| {age:g} | {' | '.join(cells)} |")


if __name__ == "__main__":
    large = parch.open_run(sys.argv[1])
    ageing_table(large)
    growth_table(large)
