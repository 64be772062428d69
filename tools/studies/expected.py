"""Make the expected values of `parch verify` that the paper does not print.

    source tools/environment && python -m tools.studies.expected   # about a minute

They come from the plain serial solver in tests/reference.py, which shares only the tableaux with
parch. The problems are written out here once more, and are not read from the built-in cases.
"""

import numpy as np
from numpy import cos, exp, pi, sin, tanh

import parch
from tests.reference import Reference


def mesh(points, length, origin=0.0):
    return np.meshgrid(*[origin + length * np.arange(points) / points] * 2)


def example_1(dt_max):
    """The first energy and mean, and the steps and the last energy under the paper's rule."""
    x, y = map(abs, mesh(64, 2 * pi, -pi))
    phi = tanh(x + y + 1) / 2 - exp(-5 * (x + y - 2) ** 2)
    phi += exp(-2 * (x - 1) ** 2) / 2 + sin(exp(y - 1)) / 10
    solver, method = Reference([64, 64], [2 * pi] * 2, epsilon=0.1), parch.method("rierk24")
    start, time, dt, steps = (solver.energy(phi), float(phi.mean())), 0.0, 1e-4, 0
    while time < 500:
        dt = min(dt, 500 - time)
        before, phi = phi, solver.stages(method, phi, time, dt, 2.5)[-1]
        time, steps, rate = time + dt, steps + 1, (phi - before) / dt
        dt = max(1e-4, dt_max / np.sqrt(1 + 1000 * solver.inner(rate, rate)))
    return *start, steps, solver.energy(phi)


def example_2(name, parameter, steps):
    """The largest error. The source is what the exact solution leaves of the equation."""
    x, y = mesh(64, 2.0)
    shape, solver = sin(pi * x) * sin(pi * y), Reference([64, 64], [2, 2], epsilon=0.2)
    linear, cubic = (4 * 0.2**2 * pi**4 - 2 * pi**2 - 1) * shape, solver.apply(solver.k2, shape**3)
    solver.source = lambda t: exp(-t) * linear + exp(-3 * t) * cubic
    phi, error, method = shape, 0.0, parch.method(name, parameter)
    for n in range(steps):
        phi = solver.stages(method, phi, n / steps, 1 / steps, 4.0)[-1]
        error = max(error, np.abs(phi - exp(-(n + 1) / steps) * shape).max())
    return error


def pfhub_1a(times, dt):
    x, y = mesh(256, 200.0)
    waves = cos(0.105 * x) * cos(0.11 * y) + (cos(0.13 * x) * cos(0.087 * y)) ** 2
    c = 0.5 + 0.01 * (waves + cos(0.025 * x - 0.15 * y) * cos(0.07 * x - 0.02 * y))
    solver = Reference([256, 256], [200, 200], epsilon=2**0.5, mobility=5.0)
    solver.density = lambda c: 5 * (c - 0.3) ** 2 * (0.7 - c) ** 2
    solver.slope = lambda c: 10 * (c - 0.3) * (0.7 - c) * (1 - 2 * c)
    for span in np.diff(times, prepend=0):
        c = solver.etdrk4(c, dt, round(span / dt))
        yield solver.energy(c)


if __name__ == "__main__":
    for dt_max in (0.5, 0.2, 0.1):
        print(f"Example 1, τ_max = {dt_max}:", *(f"{n:.13g}" for n in example_1(dt_max)))
    families = {"rierk12": [None], "rierk24": [0.5, 1.0, 1.5], "rierk36": [0.75], "rierk4": [None]}
    for member in ((name, p) for name, parameters in families.items() for p in parameters):
        print("Example 2,", *member, *(f"{example_2(*member, n):.3e}" for n in (640, 1280, 2560)))
    for dt in (0.1, 0.05):
        print(f"PFHub 1a, τ = {dt}:", *(f"{e:.3f}" for e in pfhub_1a([0, 5, 10, 50, 100, 200], dt)))
