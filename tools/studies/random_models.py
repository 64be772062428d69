"""The defaults beside an implicit solver, on seeded, random, small cases beyond plain coarsening.

    source tools/environment && python -m tools.studies.random_models [FIRST_SEED LAST_SEED]

The cases have order parameters, several fields, reactions, kernels, walls, and settled patterns
that are unstable. A case is off by the largest error, at eight times, of its energy and of each
field's standard deviation, over the range of each. The true curves may be shifted by 2 % in time.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.integrate import solve_ivp

import parch
from parch.support.errors import noting_warnings
from tools.studies.random_cases import SHIFT, WRONG

SHARES = np.linspace(0, 1, 9)
NEAR = np.linspace(1 - SHIFT, 1 + SHIFT, 5) * SHARES[1:, None]


class Box:
    """A small grid, on which each operator is a dense matrix."""

    def __init__(self, random, shape):
        self.shape, self.spacing = shape, random.uniform(0.6, 0.9)
        self.walls, self.sides = bool(random.random() < 0.4), np.multiply(shape, self.spacing)
        self._rows = 1 if shape[1] == 2 else shape[1]
        self.x = (np.arange(shape[0]) + self.walls / 2) * self.spacing + np.zeros((self._rows, 1))
        self.y = np.arange(self._rows)[:, None] * self.spacing
        self._random = random

    def operator(self, symbol):
        """The matrix that multiplies each wave by `symbol(|k|²)`."""
        n, rows = self.shape[0], self._rows
        along = np.arange(n) / 2 if self.walls else fft.fftfreq(n, 1 / n)
        k2 = (along / self.sides[0]) ** 2 + fft.fftfreq(rows, self.spacing)[:, None] ** 2
        of_x = (
            fft.dct(np.eye(n), norm="ortho", axis=0) if self.walls else fft.fft(np.eye(n)) / n**0.5
        )
        waves = np.kron(fft.fft(np.eye(rows)) / rows**0.5, of_x)
        return (waves.conj().T @ (symbol((2 * np.pi) ** 2 * k2.reshape(-1, 1)) * waves)).real

    def noise(self, least, most):
        """Its amplitude lies between these powers of ten."""
        return 10 ** self._random.uniform(least, most) * self._random.uniform(-1, 1, self.x.shape)

    def stripes(self, count):
        phase = np.cos(2 * np.pi * count * self.x / self.sides[0])
        return np.tanh(np.arcsin(phase) * self.sides[0] / (2 * np.pi * count) / 2**0.5)


class Model(NamedTuple):
    """`density` and `reactions` repeat the formulas of `sections` as functions of the fields."""

    box: Box
    sections: dict[str, Any]
    start: list[np.ndarray]
    end: float
    density: Callable
    conserved: tuple[bool, ...] = (True,)
    mobilities: tuple[float, ...] = (1.0,)
    reactions: Callable | None = None
    epsilon: float = 1.0
    kernel: float = 0.0  # over |k|²


def well(u):
    return (u * u - 1) ** 2 / 4


def line_or_square(random):
    return Box(random, [48, 2] if random.random() < 0.7 else [14, 12])


def order_parameter(random):
    box, tilt = line_or_square(random), random.uniform(-0.1, 0.1)
    start = box.noise(-5, -1) + (box.stripes(1) if random.random() < 0.5 else 0)
    sections = {"model": {"free_energy": f"(a^2 - 1)^2/4 + {tilt}*a"}}
    end = 10 ** random.uniform(1.3, 2.5)
    return Model(box, sections, [start], end, lambda a: well(a) + tilt * a, (False,))


def front(random):
    """It invades an unstable state, and has ended before round-off could ignite that."""
    box = Box(random, [64, 2])
    start = (1 - np.tanh((np.abs(box.x - box.sides[0] / 2) - 3) / random.uniform(1, 3))) / 2
    sections = {"model": {"free_energy": "(a^2 - 1)^2/4"}}
    return Model(box, sections, [start], random.uniform(5, 15), well, (False,))


def _hidden_field(random, is_conserved):
    box, pull, mobility = (
        line_or_square(random),
        random.uniform(0.4, 1),
        10 ** random.uniform(-2, 1),
    )
    first = box.noise(-3, -1) + (box.stripes(1) if random.random() < 0.6 else 0)
    sections = {"model": {"free_energy": f"(a^2 - 1)^2/4 - {pull}*a*b^2/2 + b^4/4"}}
    return Model(
        box,
        sections,
        [first, box.noise(-7, -2)],
        random.uniform(30, 100) * (5 if is_conserved else 1) / min(mobility, 1),
        lambda a, b: well(a) - pull * a * b * b / 2 + b**4 / 4,
        (True, is_conserved),
        (1.0, mobility),
    )


def hidden_order(random):
    return _hidden_field(random, False)


def hidden_mixture(random):
    return _hidden_field(random, True)


def brusselator(random):
    """It decays, oscillates or forms Turing's pattern."""
    box, feed = line_or_square(random), random.uniform(1.5, 2.6)
    sources = {"a": f"1 - {feed + 1}*a + a^2*b", "b": f"{feed}*a - a^2*b"}
    sections = {"model": {"free_energy": "a^2/2 + b^2/2"}}
    sections["fields"] = {name: {"source": g, "span": [0, 5]} for name, g in sources.items()}
    return Model(
        box,
        sections,
        [1 + 10 ** random.uniform(-3, -0.5) + box.noise(-4, -1), feed + box.noise(-4, -1)],
        random.uniform(20, 80),
        lambda a, b: (a * a + b * b) / 2,
        (True, True),
        (1.0, 10 ** random.uniform(0, 1.3)),
        lambda a, b: [1 - (feed + 1) * a + a * a * b, feed * a - a * a * b],
        epsilon=0.1,
    )


def reacting_mixture(random):
    box, rate, aim = line_or_square(random), 10 ** random.uniform(-3, -1), random.uniform(-0.4, 0.4)
    start = box.noise(-4, -1) + (box.stripes(1) if random.random() < 0.5 else 0)
    sections = {"model": {"source": f"{rate}*({aim} - phi)"}}
    end = 10 ** random.uniform(2, 3.3)
    return Model(box, sections, [start], end, well, reactions=lambda u: [rate * (aim - u)])


def copolymer(random):
    """Stripes of the wrong width split, merge or buckle."""
    box = Box(random, [48, 2] if random.random() < 0.5 else [18, 18])
    strength, count = 10 ** random.uniform(-2, -0.9), random.integers(1, box.shape[0] // 9)
    start = box.noise(-4, -1.5) + (box.stripes(count) if random.random() < 0.8 else 0)
    sections = {"model": {"kernel": f"{strength}/k^2"}}
    return Model(box, sections, [start], 10 ** random.uniform(2.5, 3.7), well, kernel=strength)


def settled_pattern(random):
    """Equal layers or droplets of a plain mixture, of which some must give way."""
    if random.random() < 0.5:
        box = Box(random, [48, 2])
        start = box.stripes(random.integers(3, 5))
    else:
        box = Box(random, [32, 16])
        side = box.sides[1]
        distance = np.hypot(box.x % side - side / 2, box.y - side / 2)
        start = np.tanh((random.uniform(0.3, 0.36) * side - distance) / 2**0.5)
    return Model(box, {}, [start + box.noise(-5, -1.5)], 10 ** random.uniform(2.7, 4), well)


KINDS = (
    *(order_parameter, front, hidden_order, hidden_mixture),
    *(brusselator, reacting_mixture, copolymer, settled_pattern),
)


def draw(seed):
    return KINDS[seed % len(KINDS)](np.random.default_rng(seed))


def case_of(model, changes):
    box, sections = model.box, {"model": {}} | model.sections
    grid = {"shape": box.shape, "length": box.sides.tolist()} | (
        {"walls": "x"} if box.walls else {}
    )
    sections |= {"grid": grid, "time": {"end": model.end}}
    if "free_energy" in sections["model"]:
        given = sections.get("fields", {})
        sections["fields"] = {
            name: {"span": [-1, 1], "conserved": kept, "mobility": mobility} | given.get(name, {})
            for name, kept, mobility in zip("ab", model.conserved, model.mobilities, strict=False)
        }
    return parch.load_case(sections, {"model.epsilon": model.epsilon} | changes)


@cache
def truth(seed):
    """The energy and each field's deviation, at the start and at the times NEAR."""
    model, tiny = draw(seed), 1e-30
    box, unit = model.box, np.eye(len(model.start))[..., None]
    bending = box.operator(lambda k2: model.epsilon**2 * k2 + model.kernel * (k2 > 0) / (k2 + tiny))
    mobilities = [
        box.operator(lambda k2, m=mobility, kept=kept: m * k2**kept)
        for mobility, kept in zip(model.mobilities, model.conserved, strict=True)
    ]

    def forces(fields):  # by a complex step, which is exact
        return np.array([model.density(*(fields + 1j * tiny * e)).imag / tiny for e in unit])

    def reactions(fields):
        return np.array(model.reactions(*fields)) if model.reactions else 0 * fields

    def rate(_, flat):
        fields = flat.reshape(len(unit), -1)
        flows = map(np.dot, mobilities, forces(fields) + fields @ bending)
        return (reactions(fields) - list(flows)).ravel()

    def jacobian(_, flat):
        fields = flat.reshape(len(unit), -1)
        hessian, slopes = (
            [(f(fields + 1e-5 * e) - f(fields - 1e-5 * e)) / 2e-5 for e in unit]
            for f in (forces, reactions)
        )
        return np.block(
            [
                [
                    np.diag(slopes[j][i]) - m * hessian[j][i] - (m @ bending if i == j else 0)
                    for j in range(len(unit))
                ]
                for i, m in enumerate(mobilities)
            ]
        )

    times = model.end * np.append(0, NEAR)
    floor = np.repeat([1e-7 * min(u.std(), 1e-2) for u in model.start], box.x.size)
    options = {"t_eval": times, "rtol": 1e-7, "atol": floor, "jac": jacobian}
    found = solve_ivp(rate, times[[0, -1]], np.ravel(model.start), "BDF", **options)
    assert found.success, found.message
    states = found.y.T.reshape(len(times), len(unit), -1)
    means = [(model.density(*u) + (u * (u @ bending)).sum(axis=0) / 2).mean() for u in states]
    return np.column_stack([means, states.std(axis=2)])


def judge(seed, changes=None):
    """Its error, its evaluations and its warnings."""
    model, true = draw(seed), truth(seed)
    case, found = case_of(model, changes or {}), []
    names = [field.name for field in case.fields]
    start = [np.broadcast_to(u, case.grid.field_shape) for u in model.start]
    field = dict(zip(names, start, strict=True)) if case.names else start[0]
    with noting_warnings() as said, parch.Simulation(case, field=field) as simulation:
        for share in SHARES[1:]:
            energy = simulation.advance(model.end * share).energy / case.grid.volume
            found.append([energy, *(simulation.field(name).std() for name in names)])
        count = simulation._integrator.scheme.evaluations
    bands = true[1:].reshape(*NEAR.shape, -1)
    errors = np.abs(found - np.clip(found, bands.min(axis=1), bands.max(axis=1))).max(axis=0)
    least_ranges = [1e-3, *[0.05] * len(names)]
    return (errors / np.maximum(np.ptp(true, axis=0), least_ranges)).max(), count, said


def main(first=0, last=240):
    errors, outcomes = [], Counter()
    for seed in range(first, last):
        kind = KINDS[seed % len(KINDS)].__name__
        try:
            error, count, said = judge(seed)
        except (parch.ParchError, AssertionError) as failure:
            outcomes["stopped" if isinstance(failure, parch.ParchError) else "no truth"] += 1
            print(f"{seed}: {kind}: {type(failure).__name__}: {failure}"[:160], flush=True)
            continue
        errors.append(error)
        outcomes[("wrong" if error > WRONG else "right") + (", warned" if said else "")] += 1
        if error > WRONG / 2 or said:
            print(f"{seed}: {kind}: {error:.1%} in {count}", *(m[:60] for m in said), flush=True)
    quantiles = (f"{e:.2%}" for e in np.quantile(errors, [0.5, 0.9, 0.99]))
    print(dict(outcomes), "quantiles 50, 90, 99 %:", *quantiles)


if __name__ == "__main__":
    warnings.simplefilter("ignore", parch.ParchWarning)
    main(*map(int, sys.argv[1:]))
