"""The names of what is measured, which readers of a run share with its writer."""

from dataclasses import dataclass

import numpy as np

SCALARS = (
    "time",
    "length_k1",
    "length_energy",
    "length_correlation",
    "interface_density",
    "fraction_lower",
    "fraction_upper",
    "euler_characteristic",
    "droplets",
    "droplet_radius",
    "variance",
    "separation",
    "spectral_tail",
    "scaled_genus",
    "pinning",
    "length_x",
    "length_y",
    "length_z",
)
# Each curve, and the axes that it runs along. A run has those whose axes it has.
CURVES = {
    "structure_factor": ("k",),
    "correlation": ("r",),
    "histogram": ("phi",),
    "droplet_counts": ("droplet_volume",),
    "curvature_distribution": ("curvature",),
    "shape_distribution": ("least_curvature", "greatest_curvature"),
    "autocorrelation": ("age",),
    **{f"profile_{name}": (name,) for name in "xyz"},
}
# Even steps near 0, where bicontinuous domains lie, and even ratios out to dilute droplets.
CURVATURE_STEP = 0.07
SCALED_CURVATURES = np.sinh(CURVATURE_STEP * np.arange(-60, 61))
# How the field at an age is kept. Its round-off, 6e-8 at most, averages out over the modes.
PATTERN = np.dtype(np.complex64)


def curvature_edges() -> np.ndarray:
    """Those of the bins around `SCALED_CURVATURES`."""
    bins = len(SCALED_CURVATURES)
    return np.sinh(CURVATURE_STEP * (np.arange(bins + 1) - bins / 2))


@dataclass(frozen=True)
class Statistics:
    """A row of statistics.csv, and the curves of statistics.h5 with their axes."""

    scalars: dict[str, float]
    curves: dict[str, np.ndarray]
