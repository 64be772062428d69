"""The names of what is measured, which readers of a run share with its writer."""

from collections.abc import Iterable, Sequence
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
# A pattern has emerged, or its phases have formed, at these values of `separation`.
EMERGED, SEPARATED = 0.1, 0.5
LARGEST_BOX_FRACTION = 0.25  # length_k1 over the shortest side, beyond which the box is felt
LARGEST_TAIL = 0.02  # of `spectral_tail`, beyond which the grid is too coarse
# Even steps near 0, where bicontinuous domains lie, and even ratios out to dilute droplets.
CURVATURE_STEP = 0.07
SCALED_CURVATURES = np.sinh(CURVATURE_STEP * np.arange(-60, 61))
# How the field at an age is kept. Its round-off, 6e-8 at most, averages out over the modes.
PATTERN = np.dtype(np.complex64)


def of_field(quantity: str, name: str) -> str:
    """As it is stored for one of a mixture's fields. The one field of a plain run has no name."""
    return f"{quantity}_{name}" if name and quantity != "time" else quantity


def scalars_of(names: Sequence[str]) -> list[str]:
    return list(
        dict.fromkeys(of_field(scalar, name) for name in names or [""] for scalar in SCALARS)
    )


def curves_of(names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Only the histogram has an axis for each field."""
    return {
        of_field(curve, name): (of_field("phi", name),) if along == ("phi",) else along
        for name in names or [""]
        for curve, along in CURVES.items()
    }


def are_scalars(columns: Iterable[str]) -> bool:
    return all(column.startswith(SCALARS) for column in columns)


def curvature_edges() -> np.ndarray:
    """Those of the bins around `SCALED_CURVATURES`."""
    bins = len(SCALED_CURVATURES)
    return np.sinh(CURVATURE_STEP * (np.arange(bins + 1) - bins / 2))


@dataclass(frozen=True)
class Statistics:
    """A row of statistics.csv, and the curves of statistics.h5 with their axes."""

    scalars: dict[str, float]
    curves: dict[str, np.ndarray]
