"""For docs/method.md: the error against the evaluations, for every method.

    source tools/environment && python -m tools.studies.work_precision   # three minutes

The error is the root mean square of that of the last field, over the field's standard deviation.
The truth is an exact solution, or the ETDRK4 of tests/reference.py with short steps. These problems
played no part in choosing the error estimate or the control of `rierk4`.
"""

import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

import parch
from parch.postprocess.plots.style import COLOURS, panels, styled
from parch.stepping.methods.catalogue import FAMILIES
from tests.reference import Reference

FIGURES = Path(__file__).parents[2] / "docs/figures"
TOLERANCES, FIXED_STEPS = 10.0 ** -np.arange(2, 10), 100 * 3 ** np.arange(5)
BUDGETS = {1: 3000, 2: 5000, 3: 25000, 4: 25000}  # by order: the evaluations that end a curve
LEAST_ERROR = 3e-7  # which ends a curve too, well above the error of the truth
COMPARED = slice(1, 6)  # the tolerances of the table
OWN_HUES = {"leapfrog": 4, "drift": 5, "rierk4": 6}


class Problem(NamedTuple):
    case: str
    settings: dict
    truth_step: float = 0.0
    exact: Callable | None = None  # the last field, from the first


DISCS = "1 + tanh((8 - hypot(x - 12, y - 12))/sqrt(2)) + tanh((10 - hypot(x - 35, y - 35))/sqrt(2))"
PROBLEMS = {
    "the paper's Example 2, to t = 1": Problem(
        "paper-example-2", {"time.end": 1}, exact=lambda start: start / np.e
    ),
    "the paper's Example 1, to t = 0.5": Problem("paper-example-1", {"time.end": 0.5}, 1e-4),
    "noise with the mean 0.2, to t = 200": Problem(
        "spinodal",
        {"grid.shape": [48, 40], "initial.mean": 0.2, "initial.seed": 7, "time.end": 200},
        0.02,
    ),
    "two droplets, to t = 500": Problem(
        "spinodal",
        {"grid.shape": [48, 48], "time.end": 500}
        | {"initial.kind": "expression", "initial.expression": DISCS},
        0.025,
    ),
}


@cache
def truth(label):
    name, settings, dt, exact = PROBLEMS[label]
    with parch.Simulation(case := parch.load_case(name, settings)) as simulation:
        phi = simulation.field()
    if exact:
        return exact(phi)
    solver = Reference(case.grid.shape, case.grid.length, case["model.epsilon"])
    phi = solver.etdrk4(solver.etdrk4(phi, dt / 400, 200), dt / 20, 190)  # the start is rough
    return solver.etdrk4(phi, dt, round(case.time.end / dt) - 10)


def curve(label, method):
    """The evaluations and the errors. A method of first order has no error control."""
    name, settings, *_ = PROBLEMS[label]
    end, points = settings["time.end"], []
    order = (parch.method(method) if isinstance(method, str) else method).order
    controls = [{"time.control": "error", "time.tolerance": tolerance} for tolerance in TOLERANCES]
    if order == 1:
        controls = [{"time.control": "fixed", "time.dt": end / steps} for steps in FIXED_STEPS]
    for control in controls:
        chosen = {"method.name": method, "method.kappa": "auto"} | control
        with parch.Simulation(parch.load_case(name, settings | chosen)) as simulation:
            simulation.advance(end)
            error = np.sqrt(np.mean((simulation.field() - truth(label)) ** 2) / truth(label).var())
            points.append((simulation._integrator.scheme.evaluations, error))
        if points[-1][0] > BUDGETS[order] or error < LEAST_ERROR:
            break
    return np.transpose(points)


def work_for(errors, points):
    """The evaluations from which on a curve stays below each of these errors, or NaN."""
    work, envelope = np.log(points[0][::-1]), np.maximum.accumulate(np.log(points[1][::-1]))
    return np.exp(np.interp(np.log(errors), envelope, work, left=np.nan))


def draw(curves):
    with styled():
        figure, axes = panels(2, 2, 6.2, sharex=True, sharey=True)
        for panel, (label, of_methods) in zip(axes, curves.items(), strict=False):
            for name, points in of_methods.items():
                # A plain method has the colour of the refined one of its order, and dashes.
                hue = OWN_HUES.get(name, parch.method(name).order - 1)
                style = "s--" if name.startswith("ierk") else "o-"
                panel.loglog(*points, style, color=COLOURS[hue], label=name)
            panel.set_title(label)
        figure.supxlabel("evaluations", fontsize="medium")
        figure.supylabel("relative error of the field", fontsize="medium")
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
        figure.savefig(FIGURES / "work-precision.png", dpi=130)


def report(curves, ours="rierk4", other="rierk36"):
    print(f"The evaluations of {ours} over those of {other}, for the latter's error at a tolerance")
    print("| problem |", *(f"{tolerance:.0e} |" for tolerance in TOLERANCES[COMPARED]))
    for label, of_methods in curves.items():
        work, errors = of_methods[other][:, COMPARED]
        ratios = work_for(errors, of_methods[ours]) / work
        print(f"| {label} |", *(f"{ratio:.2f} |" for ratio in ratios))


def main():
    curves = {label: {name: curve(label, name) for name in FAMILIES} for label in PROBLEMS}
    report(curves)
    draw(curves)


if __name__ == "__main__":
    warnings.simplefilter("ignore", parch.ParchWarning)
    main()
