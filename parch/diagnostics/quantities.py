"""The names and bins of the statistics, for the code that writes a run and that reads it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import pi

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
ERRORS = "error_max", "error_l2"  # only of a field that has an exact solution
# Each curve, and the axes that it runs along. A run stores a curve only if it has these axes.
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
# The values of `separation` at which a pattern has emerged, and at which its phases have formed.
EMERGED, SEPARATED = 0.1, 0.5
LARGEST_BOX_FRACTION = 0.25  # length_k1 over the shortest side, where finite-size effects begin
LARGEST_TAIL = 0.02  # of `spectral_tail`, beyond which the grid is too coarse
# Bins of curvature over the interface density. The sinh spaces them evenly near 0, for bicontinuous
# domains, and geometrically further out, for dilute droplets.
CURVATURE_STEP = 0.07
SCALED_CURVATURES = np.sinh(CURVATURE_STEP * np.arange(-60, 61))
# The type of the spectra that are kept for the two-time autocorrelation. Their relative round-off,
# at most 6e-8, averages out over the modes.
PATTERN = np.dtype(np.complex64)


def of_field(quantity: str, name: str) -> str:
    """The stored name of a quantity of one field. The field of a plain case has the name ""."""
    return f"{quantity}_{name}" if name and quantity != "time" else quantity


def scalars_of(names: Sequence[str]) -> list[str]:
    """The columns of statistics.csv for these fields."""
    return list(
        dict.fromkeys(of_field(scalar, name) for name in names or [""] for scalar in SCALARS)
    )


def curves_of(names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The curves of these fields, with their axes. Only the axis of φ differs between fields."""
    return {
        of_field(curve, name): (of_field("phi", name),) if along == ("phi",) else along
        for name in names or [""]
        for curve, along in CURVES.items()
    }


def are_scalars(columns: Iterable[str]) -> bool:
    return all(column.startswith(SCALARS + ERRORS) for column in columns)


def radius_of(volume: np.ndarray, ndim: int) -> np.ndarray:
    """The radius of a disc or ball of this volume."""
    return (volume / (pi if ndim == 2 else 4 * pi / 3)) ** (1 / ndim)


def curvature_edges() -> np.ndarray:
    """The edges of the bins that are centred on `SCALED_CURVATURES`."""
    bins = len(SCALED_CURVATURES)
    return np.sinh(CURVATURE_STEP * (np.arange(bins + 1) - bins / 2))


@dataclass(frozen=True)
class Statistics:
    """A row of statistics.csv, and the curves of statistics.h5 with their axes."""

    scalars: dict[str, float]
    curves: dict[str, np.ndarray]
