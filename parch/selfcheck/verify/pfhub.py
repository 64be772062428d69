"""PFHub's benchmarks with the default controller, against energies that are converged in time."""

import numpy as np

from parch.postprocess.plots.style import panels
from parch.selfcheck.verify.checks import Check, Findings, trace

# Energies by time, from independent solvers such as tools/studies/expected.py, on the same grids.
CONVERGED = {
    "1a": {0: 319.248, 5: 316.40, 10: 297.97, 50: 167.30, 100: 136.81, 200: 118.19},
    "1b": {0: 319.043, 5: 317.02, 10: 304.13, 20: 209.42, 50: 166.69, 100: 129.89, 200: 111.46},
    "2a": {0: 9152.7, 1: 3494.9, 5: 2713.6, 20: 1266.8, 100: 967.5},
}
ALLOWED = {"1a": 0.005, "1b": 0.005, "2a": 0.01}  # relative errors


def benchmarks() -> Findings:
    for name, converged in CONVERGED.items():
        run = trace(f"pfhub-{name}", {}, stops=tuple(converged))
        for time, expected in converged.items():
            obtained = float(np.interp(time, run.time, run.energy))
            yield Check.within(
                f"PFHub {name}, energy at t = {time}", expected, obtained, ALLOWED[name]
            )
        figure, (axes,) = panels(1, 1, 2.8)
        axes.plot(run.time, run.energy, label="parch, default settings")
        axes.plot(list(converged), list(converged.values()), "o", markersize=5, label="converged")
        axes.set(xlabel="time $t$", ylabel="free energy $E$")
        axes.legend()
        yield f"pfhub-{name}", figure
