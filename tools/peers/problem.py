"""The tasks that every solver gets, and how its answer is judged.

phi_t = Laplace(phi^3 - phi - Laplace phi) on a periodic square or cube with h = 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float64]
Spectrum = NDArray[np.complex128]

CHECKOUT = Path(__file__).resolve().parents[2]
SEEDS = ("0", "1", "2")  # the peers were tuned on the first
TIMES = (0, 20, 40, 80, 160, 320, 640, 1280, 2560, 5000, 10_000, 20_000, 40_000)
TARGET = 0.01


class Outcome(NamedTuple):
    fields: list[Field]  # at a task's times, as far as the run went
    evaluations: int  # of the whole task
    seconds: float  # spent in stepping


@dataclass(frozen=True)
class Task:
    title: str
    start: int
    end: int
    shape: tuple[int, ...] = (512, 512)

    @property
    def times(self) -> list[int]:
        """The start, and the times at which the energy is judged."""
        return [time for time in TIMES if self.start <= time <= self.end]

    def error(self, fields: Sequence[Field], converged: Sequence[Field]) -> float:
        """The energy's largest error so far, from the fields at the first of the times."""
        found = np.array([energy(phi) for phi in fields])
        truth = np.array([energy(phi) for phi in converged[: len(fields)]])
        # From a late start the energy hardly moves, so an error counts against its drop.
        scale = truth[0] - truth[1:] if self.start else truth[1:]
        return float(np.nan_to_num(np.abs(found - truth)[1:] / scale, nan=np.inf).max())


TASKS = {
    "early": Task("From noise to t = 2560", 0, 2560),
    "long": Task("From noise to t = 40 000", 0, 40_000),
    "late": Task("From t = 20 000 to 40 000", 20_000, 40_000),
    "cube": Task("In 3D, from noise to t = 1280", 0, 1280, (96, 96, 96)),
}


def noise(seed: int, shape: tuple[int, ...]) -> Field:
    generator = np.random.Generator(np.random.Philox(key=seed))
    return 0.05 * (2 * generator.random(shape) - 1)


def wavenumbers_squared(shape: tuple[int, ...]) -> Field:
    """|k|^2 in the layout of rfftn, with the Nyquist modes kept."""
    axes = *map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])
    return np.sum((2 * np.pi * np.array(np.meshgrid(*axes, indexing="ij"))) ** 2, axis=0)


def energy(phi: Field) -> float:
    minus_laplacian = np.fft.irfftn(wavenumbers_squared(phi.shape) * np.fft.rfftn(phi))
    return float(np.sum(phi * minus_laplacian / 2 + (phi**2 - 1) ** 2 / 4))
