"""Fe-Cr and surface diffusion, for docs/internals/accuracy.md.

source tools/environment && python -m tools.studies.materials [iron|surface ...]
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import parch
from parch.postprocess.plots.chart import Chart
from parch.postprocess.plots.look import Quantity
from parch.postprocess.plots.style import styled
from tests.stepping.test_mobility import DAY
from tools.launch import solved

FIGURES = Path(__file__).parents[2] / "docs/figures"
SURFACE = "(1 - phi^2)^2"


def evaluations(simulation):
    return simulation._integrator.scheme.evaluations


def iron():
    """Energies are in J/mol, below that of the start."""
    for seed in (4, 5):
        for tolerance in (1e-3, 1e-5):
            case = parch.load_case("fe-cr", {"initial.seed": seed, "time.tolerance": tolerance})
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
    shared = {"grid.precision": "single", "analysis.times": {"per_decade": 5}}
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


if __name__ == "__main__":
    warnings.simplefilter("ignore", parch.ParchWarning)
    for study in (iron, surface):
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
