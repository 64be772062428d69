"""Small problems with known answers, on which a method's cost and error can be read in seconds.

source tools/environment && python -m tools.studies.problems [METHOD...]
"""

import sys
import warnings
from collections.abc import Callable
from functools import cache

import numpy as np

import parch
from parch.selfcheck.verify.pfhub import CONVERGED
from tests.helpers import formula_case, small_case, steps_to
from tests.physics import test_deep_quenches
from tests.reference import Reference, philox_field
from tests.stepping import test_changes, test_error_control, test_mobility

TIGHT = 1e-5  # the tolerance of a run that stands in for the truth
# Each takes a method's name, and gives the evaluations and the error in per cent.
PROBLEMS: dict[str, Callable[[str], tuple[int, float]]] = {}


def problem(function):
    PROBLEMS[function.__name__] = function
    return function


def follow(case, method, times, field=None, **changes):
    """The evaluations, and all steps."""
    case = parch.load_case(case, {"method.name": method, **changes})
    with parch.Simulation(case, field=field) as simulation:
        steps = [step for time in times for step in steps_to(simulation, time)]
        return simulation._integrator.scheme.evaluations, steps


def energies(case, method, truth, scale=None, field=None):
    """The largest error at some times, over the energy or over a `scale`."""
    count, steps = follow(case, method, truth, field)
    found = {step.time: step.energy for step in steps}
    return count, 100 * max(abs(found[t] - e) / (scale or e) for t, e in truth.items())


@cache
def tight(case_of, times, method="drift"):
    """For want of an independent truth: a run with a hundredth of the tolerance."""
    steps = follow(case_of(), method, times, **{"time.tolerance": TIGHT})[1]
    found = {step.time: step.energy for step in steps}
    return {time: found[time] for time in times}, abs(steps[0].energy - steps[-1].energy)


@cache
def window(shape, mean, start):
    """A late field and its energies at both ends of a doubling of the time, all by plain SBDF2."""
    reference = Reference(shape, shape)
    phi = reference.sbdf2(philox_field(shape, mean), 0.25, 400)
    phi = reference.sbdf2(phi, (start - 100) / 1500, 1500)
    return phi, reference.energy(phi), reference.energy(reference.sbdf2(phi, start / 3000, 3000))


def late(method, shape, mean, start):
    phi, first, last = window(shape, mean, start)
    return energies(small_case(grid_shape=shape), method, {start: last}, first - last, phi)


@problem
def coarsening(method):
    return energies(small_case(grid_shape=[256, 256]), method, test_error_control.COARSENING)


@problem
def domains(method):
    return late(method, (256, 256), 0.0, 5000.0)


@problem
def droplets(method):
    return late(method, (192, 192), 0.4, 2000.0)


@problem
def domains_3d(method):
    return late(method, (48, 48, 48), 0.0, 500.0)


@problem
def many_droplets(method):
    """In a box so large that some droplet is always collapsing."""
    return energies(_many_droplets(), method, tight(_many_droplets, (2e4,), "leapfrog")[0])


def _many_droplets():
    return small_case(grid_shape=[512, 512], initial_mean=0.4, initial_seed=1)


@problem
def two_droplets(method):
    """And on to rest, at t = 1e12."""
    case = formula_case(test_error_control.TWO_DROPLETS, grid_shape=[96, 96])
    count, steps = follow(case, method, [1e12])
    return count, 100 * abs(next(step.time for step in steps if step.energy < 165) / 34790 - 1)


@problem
def example_1(method):
    case = parch.load_case("paper-example-1", {"time.control": "error", "method.kappa": "auto"})
    return energies(case, method, {500: 0.962037})


def _white_noise():
    box = {"grid_shape": [256, 256], "grid_length": "2*pi", "model_epsilon": 0.1}
    return small_case(initial_amplitude=1, **box)


@problem
def white_noise(method):
    return energies(_white_noise(), method, tight(_white_noise, (1.0, 10.0))[0])


@problem
def church_iv(method):
    return energies(test_error_control.church_iv(), method, {0.02: 9.6624, 0.05: 5.8728})


@problem
def pfhub_1a(method):
    return energies("pfhub-1a", method, CONVERGED["1a"])


def _mobility(method, formula):
    truth = dict(zip((20, 100, 500), test_mobility.REFERENCES[formula], strict=True))
    return energies(test_mobility.reference_case(formula), method, truth)


@problem
def surface_mobility(method):
    return _mobility(method, "(1 - phi^2)^2")


@problem
def one_sided_mobility(method):
    return _mobility(method, "0.01 + 0.99*(1 + tanh(3*phi))/2")


def _iron():
    return parch.load_case("fe-cr", {"grid.shape": [64, 64], "grid.length": 16e-9})


@problem
def iron_chromium(method):
    return energies(_iron(), method, *tight(_iron, (7.0 * test_mobility.DAY,)))


def _cooling():
    return small_case(grid_shape=[64, 64], constants_a="-0.2 - t/400", **test_changes.LANDAU)


@problem
def ramp(method):
    return energies(_cooling(), method, *tight(_cooling, (200.0, 400.0)))


@cache
def _steep_truth():
    flory = Reference([32, 32], [32, 32], slope=lambda c: np.log(c / (1 - c)) + 4 * (1 - 2 * c))
    return flory.etdrk4(philox_field([32, 32], 0.5, seed=5), 2e-3, 1500)


@problem
def steep_wells(method):
    """The error is that of the field."""
    model = {"model_potential": "flory-huggins", "model_chi": 4, "grid_shape": [32, 32]}
    case = small_case(method_name=method, initial_mean=0.5, initial_seed=5, **model)
    with parch.Simulation(case) as simulation:
        simulation.advance(3.0)
        error = (simulation.field() - _steep_truth()).std() / _steep_truth().std()
        return simulation._integrator.scheme.evaluations, 100 * error


@problem
def deep_quench(method):
    """It cannot be followed without a cutoff, so the right outcome is to stop."""
    try:
        count, steps = follow(test_deep_quenches.polymer(), method, [5000])
    except parch.ParchError:
        return 1, 0.0
    return count, 100 * abs(steps[-1].energy / -2.002 - 1)


@problem
def many_outputs(method):
    """At times that come in close pairs."""
    times = sorted({*np.geomspace(1, 2560, 40).tolist(), *np.geomspace(1.001, 2559, 40).tolist()})
    count, steps = follow(small_case(grid_shape=[256, 256]), method, times)
    return count, 100 * abs(steps[-1].energy / test_error_control.COARSENING[2560] - 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore", parch.ParchWarning)
    print("| problem |", *(f"{method} |" for method in sys.argv[1:]))
    for name, run in PROBLEMS.items():
        print(f"| {name} |", *("{}: {:.2f} % |".format(*run(method)) for method in sys.argv[1:]))
