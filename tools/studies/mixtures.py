"""The evaluations that two mixtures need to t = 1e4, beside a stabilised SBDF2 with tuned steps.

    source tools/environment && python -m tools.studies.mixtures [NAME...]

An error is the largest in the energy, at times that double. It counts against the drop since the
start, or against the energy if that is less and stays positive.
"""

import sys
from itertools import pairwise

import numpy as np

import parch
from tests.helpers import TERNARY
from tests.reference import MixtureReference

TIMES = [0, *1e4 / 2.0 ** np.arange(10, -1, -1)]
TRUE_TOLERANCE = 1e-5


def ternary():
    def log(x):
        """Continued as a line, or else SBDF2's long steps leave the simplex."""
        return np.log(inside := np.maximum(x, 0.02)) + (x - inside) / inside

    def density(a, b):
        c = 1 - a - b
        return sum(x * log(x) for x in (a, b, c)) + 3.6 * a * b + 3.4 * a * c + 3.5 * b * c

    def forces(a, b):
        c = 1 - a - b
        return log(a) - log(c) + 0.1 * b + 3.4 * (c - a), log(b) - log(c) + 0.2 * a + 3.5 * (c - b)

    case = parch.load_case(TERNARY | {"grid.shape": [192, 192], "grid.length": 96, "time.end": 1e4})
    matrices = TERNARY["model.gradient"], TERNARY["model.mobility"]
    return case, MixtureReference([192] * 2, [96] * 2, density, forces, *matrices, [True] * 2)


def ostwald():
    def parts(eta):
        square = eta * eta
        return square, square.sum(0), (square * eta * (6 * square - 15 * eta + 10)).sum(0)

    def density(c, *eta):
        square, total, h = parts(eta := np.array(eta))
        wells = (square * ((1 - eta) ** 2 + 5 * (total - square))).sum(0)
        return 2 * (c - 0.3) ** 2 * (1 - h) + 2 * (0.7 - c) ** 2 * h + wells

    def forces(c, *eta):
        """Continued as a line beyond 0 and 1, or else SBDF2 blows up as a precipitate vanishes."""
        beyond = eta - (eta := np.clip(eta, 0, 1))
        square, total, h = parts(eta)
        pull = 48 * (0.5 - c) * (eta - square) ** 2
        wells = 2 * (eta - square) * (1 - 2 * eta) + 20 * eta * (total - square)
        return 4 * (c - 0.3 - 0.4 * h), *(pull + wells + 2 * beyond)

    matrices = 3 * np.eye(5), 5 * np.eye(5), [True] + [False] * 4
    reference = MixtureReference([200] * 2, [200] * 2, density, forces, *matrices)
    return parch.load_case("pfhub-2a", {"time.end": 1e4}), reference


# With each, the best that trials on it found: the first steps, the power of t, and each κ.
PROBLEMS = {
    "ternary": (ternary, (0.01, 0.007), 0.7, [40, 40]),
    "pfhub-2a": (ostwald, (0.02, 0.01), 0.6, [4, 17, 17, 17, 17]),
}


def by_parch(case, **changes):
    with parch.Simulation(parch.load_case(case, changes)) as run:
        start = np.array([run.field(name) for name in case.names])
        energies = np.array([run.advance(time).energy for time in TIMES])
        return start, energies, run._integrator.scheme.evaluations


def by_sbdf2(reference, fields, first_step, power, kappas):
    """Its step is first_step·t^power from t = 1 on, in stretches of equal steps."""
    stabiliser = reference.mobility @ np.diag(kappas)
    linear = reference.mobility @ reference.bending + stabiliser
    rates, vectors = np.linalg.eig(linear)
    into = np.linalg.inv(vectors)
    u, last_step, count, energies = into @ reference.modes(fields), np.inf, 0, []
    pushing, earlier, pushed = into @ reference.mobility, u, 0.0
    for start, end in pairwise([0, *TIMES[1] / 2.0 ** np.arange(7, 0, -1), *TIMES[1:]]):
        if start in TIMES:
            energies.append(reference.energy(fields))
        for low, high in pairwise(np.linspace(start, end, 4)):
            steps = max(1, round((high - low) / (first_step * max(1, (low + high) / 2) ** power)))
            for step in [(high - low) / steps] * steps:
                rest = np.array(reference.forces(*fields)) - np.reshape(kappas, (-1, 1, 1)) * fields
                push, r = -step * (pushing @ reference.modes(rest)), step / last_step
                known = (1 + r) * (u + push) - r * r * (earlier / (1 + r) + pushed)
                earlier, u = u, known / ((1 + 2 * r) / (1 + r) + step * rates[..., None])
                fields, pushed, last_step = reference.fields(vectors @ u), push, step
            count += steps
            if not np.isfinite(fields).all():
                return np.full(len(TIMES), np.nan), count
    return np.array([*energies, reference.energy(fields)]), count


def compare(name):
    build, first_steps, power, kappas = PROBLEMS[name]
    case, reference = build()
    start, truth, _ = by_parch(case, **{"time.tolerance": TRUE_TOLERANCE})
    runs = {f"parch at {t}": by_parch(case, **{"time.tolerance": t})[1:] for t in (1e-3, 1e-2)}
    scale = np.minimum(truth[0] - truth, truth if truth.min() > 0 else np.inf)
    for step in first_steps:
        runs[f"SBDF2 from {step}"] = by_sbdf2(reference, start, step, power, kappas)
    for label, (energies, count) in runs.items():
        error = np.max(np.abs(energies - truth)[1:] / scale[1:])
        print(f"{name}, {label}: {count} evaluations, {error:.2%} off", flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or PROBLEMS:
        compare(name)
