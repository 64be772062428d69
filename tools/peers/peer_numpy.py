"""What one would write with NumPy and scipy.fft: semi-implicit Euler and ETDRK4.

The linear part is -k^2 (k^2 + kappa). Updates are in place, since temporaries of this size
cost a good part of a transform.
"""

from collections.abc import Callable

import numpy as np
from problem import Advance, Field, Spectrum, step_count, wavenumbers_squared
from scipy import fft

Step = Callable[[Spectrum], Spectrum]


def prepare(phi: Field, method: str, step: float, kappa: float) -> Advance:
    build, stages = {"euler": (euler, 1), "etdrk4": (etdrk4, 4)}[method]
    take_step = build(wavenumbers_squared(len(phi)), step, kappa)
    u = fft.rfft2(phi)

    def advance(duration: float) -> tuple[Field, int]:
        nonlocal u
        count = step_count(duration, step)
        for _ in range(count):
            u = take_step(u)
            # The field does not see round-off that breaks the symmetry of the column kx = 0,
            # so with a negative kappa it would grow unchecked.
            u[:0:-1, 0] = (u[:0:-1, 0] + u[1:, 0].conj()) / 2
        return fft.irfft2(u), stages * count

    return advance


def explicit_potential(u: Spectrum, kappa: float) -> Spectrum:
    """The transform of phi^3 - (1 + kappa) phi. Its factor -k^2 is folded into the weights."""
    phi = fft.irfft2(u)
    potential = phi * phi
    potential -= 1 + kappa
    potential *= phi
    return fft.rfft2(potential)


def euler(k2: Field, step: float, kappa: float) -> Step:
    damping = 1 / (1 + step * k2 * (k2 + kappa))
    # Complex weights spare NumPy a cast in every product.
    keep, weight = damping.astype(complex), (-step * k2 * damping).astype(complex)

    def take_step(u: Spectrum) -> Spectrum:
        change = explicit_potential(u, kappa)
        change *= weight
        u *= keep
        u += change
        return u

    return take_step


def phi_function(order: int, z: Field) -> Field:
    """sum z^n / (n + order)!, as a mean over a circle because the closed form cancels near 0."""
    total = np.zeros_like(z)
    upper_half = np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
    for offset in upper_half:
        w = z + offset
        value, coefficient = np.exp(w), 1.0
        for n in range(order):
            value = (value - coefficient) / w
            coefficient /= n + 1
        total += value.real
    return total / len(upper_half)


def etdrk4(k2: Field, step: float, kappa: float) -> Step:
    """The scheme of Cox and Matthews."""
    z = -step * k2 * (k2 + kappa)
    p1, p2, p3 = (phi_function(order, z) for order in (1, 2, 3))
    decay, half_decay = np.exp(z).astype(complex), np.exp(z / 2).astype(complex)
    half, first, middle, last = (
        (-step * k2 * weight).astype(complex)
        for weight in (
            phi_function(1, z / 2) / 2,
            p1 - 3 * p2 + 4 * p3,
            2 * p2 - 4 * p3,
            4 * p3 - p2,
        )
    )
    decayed, a, b = (np.empty_like(decay) for _ in range(3))

    def take_step(u: Spectrum) -> Spectrum:
        np.multiply(half_decay, u, out=decayed)
        at_u = explicit_potential(u, kappa)
        np.add(np.multiply(half, at_u, out=a), decayed, out=a)
        at_a = explicit_potential(a, kappa)
        np.add(np.multiply(half, at_a, out=b), decayed, out=b)
        at_b = explicit_potential(b, kappa)
        c = np.multiply(2, at_b, out=b)
        c -= at_u
        c *= half
        c += np.multiply(half_decay, a, out=a)
        at_c = explicit_potential(c, kappa)
        at_a += at_b
        u *= decay
        for weight, potential in ((first, at_u), (middle, at_a), (last, at_c)):
            potential *= weight
            u += potential
        return u

    return take_step
