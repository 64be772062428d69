"""What one would write with NumPy: stabilised SBDF2, on a plain grid or a dealiased one.

The linear part is -k^2 (k^2 + kappa). Everything is done in place, since temporaries of this
size cost a good part of a transform, and weights are complex, which spares NumPy a cast.
"""

from math import inf

import numpy as np
from fourier import Field, Grid, Spectrum, resample, wavenumbers_squared
from numpy import fft


class PlainTransform:
    """Between a field and all its modes."""

    def __init__(self, grid: Grid, dimensions: int) -> None:
        self.size = grid.points  # of the spectrum, on every axis but the last
        self.across = tuple(range(dimensions - 1))
        self.work = np.empty((*[self.size] * (dimensions - 1), self.size // 2 + 1), complex)

    def backward(self, u: Spectrum, out: Field) -> None:
        fft.ifftn(u, axes=self.across, norm="forward", out=self.work)
        fft.irfft(self.work, len(out), norm="forward", out=out)

    def forward(self, phi: Field, out: Spectrum) -> None:
        fft.fftn(fft.rfft(phi, norm="forward", out=out), axes=self.across, norm="forward", out=out)


class PrunedTransform:
    """Between a field and its modes with |n| < modes/2. Other lines are not transformed."""

    def __init__(self, grid: Grid, dimensions: int) -> None:
        highest = (grid.modes - 1) // 2
        self.size = 2 * highest + 1
        self.halves = slice(highest + 1), slice(-highest, None)
        kept = *[self.size] * (dimensions - 1), highest + 1
        full = *[grid.points] * (dimensions - 1), grid.points // 2 + 1
        # For each axis, the input of its backward transform, whose dropped modes stay zero.
        self.padded = [np.zeros(full[:n] + kept[n:], complex) for n in range(1, dimensions + 1)]
        self.work = [np.empty_like(array) for array in self.padded]

    def copy_kept(self, source: Spectrum, target: Spectrum, axis: int) -> None:
        for half in self.halves:
            index = (*[slice(None)] * axis, half)
            target[index] = source[index]

    def backward(self, u: Spectrum, out: Field) -> None:
        results = *self.work[:-2], self.padded[-1][..., self.halves[0]]
        for axis, result in enumerate(results):
            self.copy_kept(u, self.padded[axis], axis)
            u = fft.ifft(self.padded[axis], axis=axis, norm="forward", out=result)
        fft.irfft(self.padded[-1], len(out), norm="forward", out=out)

    def forward(self, phi: Field, out: Spectrum) -> None:
        u = fft.rfft(phi, norm="forward", out=self.work[-1])[..., self.halves[0]]
        for axis, result in reversed(list(enumerate((out, *self.work[:-2])))):
            self.copy_kept(fft.fft(u, axis=axis, norm="forward", out=u), result, axis)
            u = result


class Sbdf2:
    """With the ratio r of a step to the one before, and the explicit part N:

        (1 + 2r)/(1 + r) u[n+1] - (1 + r) u[n] + r^2/(1 + r) u[n-1]
            = step (L u[n+1] + (1 + r) N[n] - r N[n-1])

    At equal steps the stabiliser thus adds kappa (u[n+1] - 2 u[n] + u[n-1]) to the chemical
    potential. The first step has r = 0, which is semi-implicit Euler.
    """

    stages = 1

    def __init__(self, phi: Field, length: float, grid: Grid) -> None:
        self.transform = (PlainTransform if grid.plain else PrunedTransform)(grid, phi.ndim)
        self.k2 = wavenumbers_squared(length, self.transform.size, phi.ndim)
        self.u, *self.spectra = (np.zeros(self.k2.shape, complex) for _ in range(4))
        self.phi = resample(phi, grid.points).copy()
        self.potential = np.empty_like(self.phi)
        self.transform.forward(self.phi, self.u)
        self.kappa, self.last_step = 0.0, inf

    def explicit(self, u: Spectrum, out: Spectrum) -> None:
        """The transform of phi^3 - (1 + kappa) phi. Its factor -k^2 is left to the weights."""
        self.transform.backward(u, self.phi)
        potential = np.multiply(self.phi, self.phi, out=self.potential)
        potential -= 1 + self.kappa
        potential *= self.phi
        self.transform.forward(potential, out)

    def prepare(self, step: float, kappa: float) -> None:
        earlier, at_earlier, _ = self.spectra
        at_earlier -= (kappa - self.kappa) * earlier
        self.step, self.kappa, self.weighted_ratio = step, kappa, None

    def advance(self, count: int) -> None:
        for _ in range(count):
            r = self.step / self.last_step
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

    def field(self) -> Field:
        self.transform.backward(self.u, self.phi)
        return self.phi.copy()


build = Sbdf2
