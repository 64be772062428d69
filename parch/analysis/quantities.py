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
)
# Each curve, and the axis that it runs along.
CURVES = {
    "structure_factor": "k",
    "correlation": "r",
    "histogram": "phi",
    "droplet_counts": "droplet_volume",
}


@dataclass(frozen=True)
class Statistics:
    """A row of statistics.csv, and the curves of statistics.h5 with their axes."""

    scalars: dict[str, float]
    curves: dict[str, np.ndarray]
