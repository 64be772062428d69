"""The tasks that every solver gets, and how its answer is judged.

phi_t = Laplace(phi^3 - phi - Laplace phi) on a periodic square or cube. A task's start is
given on the spacing 1, and each solver resamples it to a grid of its own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from fourier import Field, Grid, resample, wavenumbers_squared

CHECKOUT = Path(__file__).resolve().parents[2]
SEEDS = ("0", "1", "2")  # the peers were tuned on the first
TIMES = (0, 20, 40, 80, 160, 320, 640, 1280, 2560, 5000, 10_000, 20_000, 40_000)
TARGET = 0.01


class Outcome(NamedTuple):
    fields: list[Field]  # at a task's times
    grid: Grid
    evaluations: int
    seconds: float  # spent in stepping


@dataclass(frozen=True)
class Task:
    title: str
    start: int
    end: int
    length: int = 512
    dimensions: int = 2

    @property
    def times(self) -> list[int]:
        """The start, and the times at which the energy is judged."""
        return [time for time in TIMES if self.start <= time <= self.end]

    def noise(self, seed: int) -> Field:
        generator = np.random.Generator(np.random.Philox(key=seed))
        return 0.05 * (2 * generator.random((self.length,) * self.dimensions) - 1)

    def errors(self, fields: Sequence[Field], converged: Sequence[float]) -> list[float]:
        """The energy's signed errors at the times after the start, given the converged energies."""
        found = np.array([relaxed_energy(phi, self.length) for phi in fields[1:]])
        truth = np.array(converged[1:])
        # From a late start the energy hardly moves, so an error counts against its drop.
        scale = converged[0] - truth if self.start else truth
        return np.nan_to_num((found - truth) / scale, nan=np.inf, posinf=np.inf).tolist()


TASKS = {
    "early": Task("From noise to t = 2560", 0, 2560),
    "long": Task("From noise to t = 40 000", 0, 40_000),
    "late": Task("From t = 20 000 to 40 000", 20_000, 40_000),
    "cube": Task("In 3D, from noise to t = 1280", 0, 1280, 96, 3),
}


def relaxed_energy(phi: Field, length: int) -> float:
    """The energy on the spacing 1, after three steps of 1 by stabilised semi-implicit Euler.

    A cut-off raises the energy of every interface, however right the pattern is. These steps
    restore the short waves, and are too few to move the pattern. So one measure serves all grids.
    """
    kappa, k2 = 0.5, wavenumbers_squared(length, length, phi.ndim)
    phi = resample(phi, length)
    u = np.fft.rfftn(phi)
    for _ in range(3):
        u = (u - k2 * np.fft.rfftn(phi * (phi * phi - 1 - kappa))) / (1 + k2 * (k2 + kappa))
        phi = np.fft.irfftn(u)
    return float(np.sum(phi * np.fft.irfftn(k2 * u) / 2 + (phi * phi - 1) ** 2 / 4))
