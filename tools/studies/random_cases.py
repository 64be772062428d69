"""The defaults beside an implicit solver, on seeded, random, small cases.

    source tools/environment && python -m tools.studies.random_cases [FIRST_SEED LAST_SEED]

A case is off by the largest error of its energy at eight times, over the energy's whole range. A
sudden event shows a small delay as a large error, so the true curve may be shifted by 2 % in time.
"""

import sys
import warnings
from collections import Counter

import numpy as np

import parch
from parch.expressions.formula import VARIABLES, Formula
from parch.support.errors import noting_warnings
from tests.reference import Reference

SHIFT, WRONG = 0.02, 0.02
# In the scaled composition u: F, F′ and F's keys for parch. a and b are drawn, and a may be ramped.
POTENTIALS = {
    "quartic": ("u^4/4 + b*u^3/3 - a*u^2/2", "u^3 + b*u^2 - a*u", {"span": [-3, 3]}),
    "sextic": ("u^6/6 + b*u^4/4 - a*u^2/2", "u^5 + b*u^3 - a*u", {"span": [-3, 3]}),
    "logarithmic": (
        "((1 + u)*log(1 + u) + (1 - u)*log(1 - u))*(1 + b)/2 - (1 + b + a)*u^2/2",
        "(log(1 + u) - log(1 - u))*(1 + b)/2 - (1 + b + a)*u",
        {"domain": [-1, 1]},
    ),
}
MOBILITIES = {"constant": "1", "exponential": "exp(c*u)", "degenerate": "(1 - u^2)^2 + 1e-3"}


def draw(seed, tolerance=None):
    """A description, the case for parch in odd units, and the same in plain ones."""
    random = np.random.default_rng(seed)
    kind, mobility = random.choice(list(POTENTIALS)), random.choice(list(MOBILITIES))
    shape = [48, 2] if random.random() < 0.6 else [16, 16]
    side, end = shape[0] * random.uniform(0.5, 0.8), 10 ** random.uniform(1.7, 3)
    a, ramp, source = random.uniform(0.5, 1.2), random.random() < 0.25, random.random() < 0.25
    constants = {"b": random.uniform(-0.3, 0.3), "c": random.uniform(-5, 5)}
    constants["a"] = f"{a}*(1 + {random.uniform(-0.5, 0.5)}*s/{end})" if ramp else a
    flow = f"{random.uniform(-0.2, 0.2) / end}*(1 + 4*sin(2*pi*X/{side} + 3*s/{end}))"
    rows = 1 if shape[1] == 2 else shape[1]
    u = random.uniform(-0.4, 0.4) + 10 ** random.uniform(-3, -0.7) * random.uniform(
        -1, 1, (rows, shape[0])
    )
    length, time, size, energy = 10 ** random.uniform([-9, -6, -2, -6], [3, 6, 2, 9])

    def case(length, time, size, energy):
        density, _, keys = POTENTIALS[kind]
        units = {"u": f"phi/{size}", "s": f"t/{time}", "X": f"x/{length}"}
        model = {"potential": "formula", "free_energy": f"{energy}*({density})"}
        model |= {key: [size * end for end in ends] for key, ends in keys.items()}
        model["epsilon"] = length * energy**0.5 / size
        model["mobility"] = f"{(length * size) ** 2 / energy / time}*({MOBILITIES[mobility]})"
        sections = {"constants": constants | units, "model": model, "time": {"end": end * time}}
        sections["grid"] = {"shape": shape, "length": [length * side * n / shape[0] for n in shape]}
        changes = {
            "model.source": f"{size / time}*{flow}" if source else None,
            "time.tolerance": tolerance,
        }
        return parch.load_case(sections, changes)

    name = (
        f"{kind}, {mobility}, {shape}" + (", ramp" if ramp else "") + (", source" if source else "")
    )
    return (
        name,
        case(length, time, size, energy),
        case(1.0, 1.0, 1.0, 1.0),
        u,
        POTENTIALS[kind][1],
        size,
    )


def true_energies(plain, u, slope, times):
    def formula(text):
        return Formula(text, VARIABLES, plain.constants)

    def at(t):
        reference.density = lambda phi: density(phi=phi, t=t)
        reference.slope = lambda phi: force(phi=phi, t=t)

    density, force, mobility = (
        plain.formula("model.free_energy"),
        formula(slope),
        formula(str(plain["model.mobility"])),
    )
    reference = Reference(u.shape[::-1], plain["grid.length"])
    if mobility.uses("phi"):
        reference.variable_mobility = lambda phi: mobility(phi=phi)
    if "model.source" in plain.settings:
        source, x = plain.formula("model.source"), plain.grid.axes[0].points
        reference.source = lambda t: source(x=x, t=t)
    fields = [u, *reference.implicit(u, times, 1e-6, at)]
    return np.array([at(t) or reference.energy(phi) for t, phi in zip(times, fields, strict=True)])


def judge(seed, tolerance=None):
    """Its description, its error, its evaluations and its warnings."""
    name, case, plain, u, slope, size = draw(seed, tolerance)
    shares = np.linspace(0, 1, 9)
    near = np.linspace(1 - SHIFT, 1 + SHIFT, 5) * shares[1:, None]
    truth = true_energies(plain, u, slope, plain["time.end"] * np.append(0, near))
    field = size * np.broadcast_to(u, case.grid.field_shape)
    with noting_warnings() as said, parch.Simulation(case, field=field) as simulation:
        found = np.array([simulation.advance(case["time.end"] * s).energy for s in shares])
        count = simulation._integrator.scheme.evaluations
    found, bands = found[1:] * truth[0] / found[0], truth[1:].reshape(near.shape)
    error = np.abs(found - found.clip(bands.min(axis=1), bands.max(axis=1))).max()
    return name, error / max(np.ptp(truth), 1e-4 * plain.grid.volume), count, said


def main(first=0, last=300):
    errors, outcomes = [], Counter()
    for seed in range(first, last):
        try:
            name, error, count, said = judge(seed)
        except (parch.ParchError, AssertionError, ValueError) as failure:
            outcomes["stopped" if isinstance(failure, parch.ParchError) else "no truth"] += 1
            print(f"{seed}: {type(failure).__name__}: {failure}"[:160], flush=True)
            continue
        errors.append(error)
        outcomes["wrong" if error > WRONG else "right"] += 1
        if error > WRONG / 2:
            tight = judge(seed, 1e-4)[1]
            print(
                f"{seed}: {name}: {error:.1%} in {count}; {tight:.1%} at 1e-4",
                *(m[:40] for m in said),
                flush=True,
            )
    print(
        dict(outcomes),
        "quantiles 50, 90, 99 %:",
        *(f"{e:.2%}" for e in np.quantile(errors, [0.5, 0.9, 0.99])),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", parch.ParchWarning)
    main(*map(int, sys.argv[1:]))
