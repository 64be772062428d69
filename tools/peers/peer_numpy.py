"""What one would write with NumPy: stabilised SBDF2, semi-implicit Euler and ETDRK4.

The linear part is -k^2 (k^2 + kappa). Everything is done in place, since temporaries of this
size cost a good part of a transform, and weights are complex, which spares NumPy a cast.
"""

from math import factorial, inf

import numpy as np
from numpy import fft
from problem import Field, Spectrum, wavenumbers_squared


class Spectral:
    def __init__(self, phi: Field, spectra: int) -> None:
        self.k2 = wavenumbers_squared(phi.shape)
        self.u = fft.rfftn(phi)
        self.kappa = 0.0
        self.spectra = [np.zeros_like(self.u) for _ in range(spectra)]
        self.phi, self.potential = np.empty_like(phi), np.empty_like(phi)

    def explicit(self, u: Spectrum, out: Spectrum) -> None:
        """The transform of phi^3 - (1 + kappa) phi. Its factor -k^2 is left to the weights."""
        # Remove round-off that the field does not see and that a negative kappa would amplify.
        across = tuple(range(u.ndim - 1))
        u[..., 0] = (u[..., 0] + np.roll(np.flip(u[..., 0]), 1, across).conj()) / 2
        phi = fft.irfft(fft.ifftn(u, axes=across, out=out), out=self.phi)
        potential = np.multiply(phi, phi, out=self.potential)
        potential -= 1 + self.kappa
        potential *= phi
        fft.fftn(fft.rfft(potential, out=out), axes=across, out=out)

    def field(self) -> Field:
        return fft.irfftn(self.u)


class Sbdf2(Spectral):
    """With the ratio r of a step to the one before, and the explicit part N:

        (1 + 2r)/(1 + r) u[n+1] - (1 + r) u[n] + r^2/(1 + r) u[n-1]
            = step (L u[n+1] + (1 + r) N[n] - r N[n-1])

    At equal steps the stabiliser thus adds kappa (u[n+1] - 2 u[n] + u[n-1]) to the chemical
    potential. The first step has r = 0, which is semi-implicit Euler.
    """

    def __init__(self, phi: Field) -> None:
        super().__init__(phi, spectra=3)
        self.last_step = inf

    def prepare(self, step: float, kappa: float) -> None:
        earlier, at_earlier, _ = self.spectra
        at_earlier -= (kappa - self.kappa) * earlier
        self.step, self.kappa, self.weighted_ratio = step, kappa, None

    def ratio(self) -> float:
        return self.step / self.last_step

    def advance(self, count: int) -> None:
        for _ in range(count):
            r = self.ratio()
            if r != self.weighted_ratio:
                rate = self.step * self.k2
                damping = (1 + r) / ((1 + 2 * r) / (1 + r) + rate * (self.k2 + self.kappa))
                self.keep, self.weight = damping.astype(complex), (-rate * damping).astype(complex)
                self.weighted_ratio = r
            u, (new, change, at_u) = self.u, self.spectra  # the earlier pair becomes the sums
            self.explicit(u, out=at_u)
            new *= -((r / (1 + r)) ** 2)
            new += u
            new *= self.keep
            change *= -r / (1 + r)
            change += at_u
            change *= self.weight
            new += change
            self.u, self.spectra, self.last_step = new, [u, at_u, change], self.step


class Euler(Sbdf2):
    def ratio(self) -> float:
        return 0.0


def phi_function(order: int, z: Field) -> Field:
    """sum z^n / (n + order)!, term by term near 0, where the closed form cancels."""
    near = np.abs(z) < 0.5
    far = np.where(near, 1, z)
    value = np.exp(far)
    for n in range(order):
        value = (value - 1 / factorial(n)) / far
    value[near] = np.polyval([1 / factorial(n + order) for n in range(14, -1, -1)], z[near])
    return value


class Etdrk4(Spectral):
    """The scheme of Cox and Matthews."""

    def __init__(self, phi: Field) -> None:
        super().__init__(phi, spectra=6)

    def prepare(self, step: float, kappa: float) -> None:
        z = -step * self.k2 * (self.k2 + kappa)
        p1, p2, p3 = (phi_function(order, z) for order in (1, 2, 3))
        weights = phi_function(1, z / 2) / 2, p1 - 3 * p2 + 4 * p3, 2 * p2 - 4 * p3, 4 * p3 - p2
        self.weights = [(-step * self.k2 * weight).astype(complex) for weight in weights]
        self.half_decay, self.kappa = np.exp(z / 2).astype(complex), kappa

    def advance(self, count: int) -> None:
        half, first, middle, last = self.weights
        u, (a, b, at_u, at_a, at_b, at_c) = self.u, self.spectra
        for _ in range(count):
            self.explicit(u, out=at_u)
            u *= self.half_decay
            np.add(np.multiply(half, at_u, out=a), u, out=a)
            self.explicit(a, out=at_a)
            np.add(np.multiply(half, at_a, out=b), u, out=b)
            self.explicit(b, out=at_b)
            c = np.multiply(2, at_b, out=b)
            c -= at_u
            c *= half
            c += np.multiply(self.half_decay, a, out=a)
            self.explicit(c, out=at_c)
            at_a += at_b
            u *= self.half_decay
            for weight, potential in ((first, at_u), (middle, at_a), (last, at_c)):
                potential *= weight
                u += potential


def build(phi: Field, method: str) -> Sbdf2 | Etdrk4:
    return {"SBDF2": Sbdf2, "Euler": Euler, "ETDRK4": Etdrk4}[method](phi)
