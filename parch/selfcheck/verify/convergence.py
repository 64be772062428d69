"""The paper's Example 2: the error against an exact solution, as the step is halved."""

import numpy as np

from parch.case.loading import load_case
from parch.postprocess.plots.style import GUIDE, panels
from parch.run.simulation import Simulation
from parch.selfcheck.verify.checks import Check, Findings
from parch.stepping.methods.catalogue import method

HALVINGS = range(9)
# The errors at τ = 0.1/64, 0.1/128 and 0.1/256, from tools/studies/expected.py.
EXPECTED = {
    ("rierk12", None): (1.031e-2, 5.303e-3, 2.692e-3),
    ("rierk24", 0.5): (2.740e-4, 7.135e-5, 1.821e-5),
    ("rierk24", 1.0): (6.342e-5, 1.168e-5, 2.293e-6),
    ("rierk24", 1.5): (1.598e-3, 4.857e-4, 1.343e-4),
    ("rierk36", 0.75): (1.148e-4, 1.706e-5, 2.336e-6),
    ("rierk4", None): (2.246e-8, 1.643e-9, 1.035e-10),
}


def largest_error(name: str, parameter: float | None, dt: float) -> float:
    """The maximum over all steps and points of the error, as in the paper."""
    overrides = {"method.name": name, "method.parameter": parameter, "time.dt": dt}
    with Simulation(case := load_case("paper-example-2", overrides)) as simulation:
        at, error = simulation.coordinates, 0.0
        while simulation.latest.time < case.time.end:
            exact = case.exact["phi"](t=simulation.step(case.time.end).time, **at)
            error = max(error, np.abs(simulation.field() - exact).max())
    return error


def convergence() -> Findings:
    steps = 0.1 / 2.0 ** np.array(HALVINGS)
    figure, (axes,) = panels(1, 1, 3.6)
    for marker, ((name, parameter), expected) in zip("os^vDP", EXPECTED.items(), strict=True):
        errors = [largest_error(name, parameter, dt) for dt in steps]
        label = method(name, parameter).name
        for divisor, wanted, error in zip((64, 128, 256), expected, errors[-3:], strict=True):
            yield Check.printed(f"error of {label}, τ = 0.1/{divisor}", wanted, error, ".3e")
        axes.loglog(steps, errors, marker=marker, label=label)
    for order, height in ((1, 5e-3), (2, 2.5e-4), (3, 7e-7), (4, 3e-11)):
        guide = height * (steps[-3:] / steps[-1]) ** order
        axes.plot(steps[-3:], guide, **GUIDE)
        axes.annotate(rf"$\tau^{order}$ ", (steps[-1], height), ha="right", va="center")
    axes.set(xlabel=r"step size $\tau$", ylabel="largest error", xlim=(2.5e-4, 0.13))
    axes.legend(loc="lower right")
    yield "convergence", figure
