"""The problem that every solver gets, and how its answer is judged.

phi_t = Laplace(phi^3 - phi - Laplace phi) on a periodic square with h = 1, from noise.
"""

import csv
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float64]
Spectrum = NDArray[np.complex128]
# Moves a solver on by a duration; returns its field and the evaluations that this took.
Advance = Callable[[float], tuple[Field, int]]

POINTS = 512
TIMES = (20, 40, 80, 160, 320, 640, 1280, 2560)
TARGET = 0.01
REFERENCE = Path(__file__).with_name("reference.csv")


def initial_field(points: int = POINTS) -> Field:
    generator = np.random.Generator(np.random.Philox(key=0))
    return 0.05 * (2 * generator.random((points, points)) - 1)


def wavenumbers_squared(points: int) -> Field:
    """|k|^2 in the layout of rfft2, with the Nyquist modes kept."""
    ky = 2 * np.pi * np.fft.fftfreq(points)
    kx = 2 * np.pi * np.fft.rfftfreq(points)
    return ky[:, None] ** 2 + kx**2


def energy(phi: Field) -> float:
    minus_laplacian = np.fft.irfft2(wavenumbers_squared(len(phi)) * np.fft.rfft2(phi))
    return float(np.sum(phi * minus_laplacian / 2 + (phi**2 - 1) ** 2 / 4))


def error(energies: Sequence[float]) -> float:
    """The largest relative error of the energies at the first TIMES; inf after a blow-up."""
    if not np.isfinite(energies).all():
        return np.inf
    with REFERENCE.open() as file:
        rows = csv.DictReader(line for line in file if not line.startswith("#"))
        converged = [float(row["energy"]) for row in rows]
    return float(np.abs(np.divide(energies, converged[: len(energies)]) - 1).max())


def step_count(duration: float, step: float) -> int:
    count = round(duration / step)
    if not np.isclose(count * step, duration):
        raise ValueError(f"the step {step} does not divide {duration}")
    return count
