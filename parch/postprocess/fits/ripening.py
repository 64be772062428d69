"""Ostwald ripening: whether a pattern is one of droplets, and the distribution of their sizes."""

from collections.abc import Mapping
from math import pi

import numpy as np

from parch.diagnostics.quantities import EMERGED, radius_of

# Thresholds for the two ratios of `are_droplets`. Ripening droplets give 0.95 to 1 for both, and
# bicontinuous domains less than 0.5 for at least one.
LEAST_ROUNDNESS = LEAST_EULER_RATIO = 0.75
_LARGEST = 1.5  # the largest R/R_c in the Lifshitz-Slyozov-Wagner distribution


def are_droplets(statistics: Mapping[str, np.ndarray], volume: float, ndim: int) -> np.ndarray:
    """The mask of the times at which the pattern consists of round, simply connected droplets.

    Two ratios must be near 1 for the N connected components: the area of N spheres of the mean
    radius over the measured interface area, and the Euler characteristic over N.
    """
    count, radius = statistics["droplets"], statistics["droplet_radius"]
    area_if_round = count * 2 * (ndim - 1) * pi * radius ** (ndim - 1)
    return (
        (statistics["separation"] >= EMERGED)
        & (area_if_round >= LEAST_ROUNDNESS * statistics["interface_density"] * volume)
        & (statistics["euler_characteristic"] >= LEAST_EULER_RATIO * count)
    )


def scaled_counts(
    volumes: np.ndarray, counts: np.ndarray, mean_radius: float, ndim: int, edges: np.ndarray
) -> np.ndarray:
    """Rebin a histogram of droplet volumes into bins of R/⟨R⟩ with the given edges.

    `volumes` are the lower edges of the histogram's geometrically spaced bins.
    """
    bounds = np.append(volumes, volumes[-1] ** 2 / volumes[-2])
    radii = radius_of(bounds, ndim)
    return np.diff(np.interp(edges, radii / mean_radius, np.append(0, np.cumsum(counts))))


def lsw_density(scaled_radius: np.ndarray, ndim: int) -> np.ndarray:
    """The probability density of R/⟨R⟩ after Lifshitz, Slyozov and Wagner.

    It is the self-similar solution of dR/dt ∝ (1/R_c − 1/R)/R at a constant sum of R^ndim. In 3D
    ⟨R⟩ is the critical radius R_c, but in 2D it is 1.0665 R_c.
    """
    u = np.linspace(0, _LARGEST, 2001)
    mean = np.trapezoid(u * _density_of_u(u, ndim), u)
    return mean * _density_of_u(mean * np.asarray(scaled_radius), ndim)


def _density_of_u(u: np.ndarray, d: int) -> np.ndarray:
    """The Lifshitz-Slyozov-Wagner density of u = R/R_c in d dimensions. For 0 < u < 3/2 it is

    (4d/27) u² (1 + u/3)^−(1 + 4d/9) (1 − 2u/3)^−(2 + 5d/9) exp(−(d/3) u/(3/2 − u)).
    """
    u = np.where((u > 0) & (u < _LARGEST), u, 0.0)
    powers = (1 + u / 3) ** -(1 + 4 * d / 9) * (1 - u / _LARGEST) ** -(2 + 5 * d / 9)
    return 4 * d / 27 * u**2 * powers * np.exp(-d / 3 * u / (_LARGEST - u))
