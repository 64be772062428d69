"""PFHub's benchmark 1a with the default controller."""

import numpy as np

from parch.plots.style import panels
from parch.validation.checks import Check, Findings, trace

# On 256² and converged in time, from tools/studies/expected.py.
CONVERGED = {0: 319.248, 5: 316.40, 10: 297.97, 50: 167.30, 100: 136.81, 200: 118.19}


def benchmark_1a() -> Findings:
    run = trace("pfhub-1a", {}, stops=tuple(CONVERGED))
    for time, expected in CONVERGED.items():
        obtained = float(np.interp(time, run.time, run.energy))
        yield Check.within(f"PFHub 1a, energy at t = {time}", expected, obtained, 0.005)
    figure, (axes,) = panels(1, 1, 2.8)
    axes.plot(run.time, run.energy, label="parch, default settings")
    axes.plot(list(CONVERGED), list(CONVERGED.values()), "o", markersize=5, label="converged")
    axes.set(xlabel="time $t$", ylabel="free energy $E$")
    axes.legend()
    yield "pfhub-1a", figure
