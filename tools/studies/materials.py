"""The section "Materials" of docs/validation.md.

source tools/environment && python -m tools.studies.materials [iron|surface|costs ...]
"""

import sys
import warnings
from pathlib import Path
from statistics import median
from time import process_time

import numpy as np

import parch
from parch.plots.chart import Chart
from parch.plots.look import Quantity
from parch.plots.style import styled
from tests.stepping.test_mobility import DAY
from tools.launch import solved

FIGURES = Path(__file__).parents[2] / "docs/figures"
DRIFT = {"method.name": "drift"}
SURFACE = "(1 - phi^2)^2"


def evaluations(simulation):
    return simulation._integrator.scheme.evaluations


def iron():
    """Energies are in J/mol, below that of the start."""
    for seed in (4, 5):
        for tolerance in (1e-3, 1e-5):
            case = parch.load_case(
                "fe-cr", {"initial.seed": seed, "time.tolerance": tolerance} | DRIFT
            )
            with parch.Simulation(case) as simulation:
                steps = [simulation.latest]
                for end in (DAY, 7 * DAY):
                    while steps[-1].time < end:
                        steps.append(simulation.step(end))
                    drop = (steps[0].energy - steps[-1].energy) / case.grid.volume
                    print(f"{drop:.2f}", end=" ")
                print(
                    f"seed {seed}, {tolerance:g}: {evaluations(simulation)} evaluations, "
                    f"{steps[-1].phi_min:.4f} to {steps[-1].phi_max:.4f}, never above "
                    f"{max(step.phi_max for step in steps):.4f}; "
                    f"{(simulation.field() > 0.6).mean():.1%} above 0.6",
                    flush=True,
                )


def surface():
    shared = DRIFT | {"grid.precision": "single", "analysis.times": {"per_decade": 5}}
    with styled():
        axes = Quantity("time", "time $t$"), Quantity("length", "domain length $L$"), "xy"
        chart = Chart(axes, compact=True)
        (panel,) = chart.panels
        for label, shape, mobility, end in (
            ("bulk, 2D", [384, 384], 1, 1e4),
            ("surface, 3D", [128, 128, 128], SURFACE, 10**3.4),
            ("surface, 2D", [384, 384], SURFACE, 1e5),
        ):
            box = {"grid.shape": shape, "grid.length": 0.75 * shape[0], "time.end": end}
            with solved("spinodal", shared | box | {"model.mobility": mobility}) as run:
                summary, table = run.summary, run.statistics
            time, length = (table[name][table["time"] >= 100] for name in ("time", "length_k1"))
            exponent = np.polyfit(np.log(time), np.log(length), 1)[0]
            decades = np.log10(length[5::5] / length[:-5:5]).round(3)
            print(f"{label}: {exponent:.3f}, by decades {decades}", summary["evaluations"])
            panel.plot(label, time, length, label=label, marker="o", markersize=3)
            if len(shape) == 2:
                n, shift = (3, 1.15) if mobility == 1 else (4, 0.85)
                guide = shift * length[-1] * (time[-8:] / time[-1]) ** (1 / n)
                panel.axes.plot(time[-8:], guide, "k:", linewidth=1)
                panel.axes.annotate(f"$t^{{1/{n}}}$", (time[-4], shift * guide[-4]), ha="center")
        chart.add_legend()
        chart.savefig(FIGURES / "surface-diffusion.png", dpi=130)


def costs():
    """The processor time of an evaluation over that of the plain case, in interleaved rounds."""
    quartic = {"model.free_energy": "(phi^2 - 1)^2/4", "model.span": [-2, 2]}
    plain = {"time.control": "fixed", "time.dt": 0.01, "method.name": "drift"}
    variants = {
        "plain": {},
        "a quartic as a formula": {"model.potential": "formula", **quartic},
        "a variable mobility": {"model.mobility": SURFACE},
        "rierk12": {"method.name": "rierk12"},
        "rierk12 with noise": {"method.name": "rierk12", "model.noise": 1e-3},
    }
    for shape in ([1024, 1024], [2048, 2048], [160, 160, 160]):
        base = parch.load_case("spinodal", plain | {"grid.shape": shape})
        runs = {name: parch.Simulation(parch.load_case(base, v)) for name, v in variants.items()}
        rounds = [{name: _cost(run) for name, run in runs.items()} for _ in range(9)]
        for name, run in runs.items():
            ratios = [costs[name] / costs["plain"] for costs in rounds]
            print(shape, f"{name}: {median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})")
            run.close()


def _cost(simulation):
    simulation.step()  # into the cache
    start, before = process_time(), evaluations(simulation)
    simulation.step()
    return (process_time() - start) / (evaluations(simulation) - before)


if __name__ == "__main__":
    warnings.simplefilter("ignore", parch.ParchWarning)
    for study in (iron, surface, costs):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
