"""The part of a 3D snapshot that a picture shows, read in bounded memory.

Taking every n-th point would turn fine domains into noise. So a large field is averaged down, only
as far as its domains allow, and if that is not enough the picture shows a corner of the box.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil, inf, prod

import numpy as np
from scipy import sparse

from parch.io.files import open_hdf5
from parch.io.snapshots import Snapshot

MOST_VALUES = 256**3
LONGEST = 512  # values along an axis; a picture has about two pixels for each
VALUES_IN_A_DOMAIN = 5  # averaging leaves at least so many across one
MOST_AVERAGED = 4  # points to a value, along an axis; this bounds what is read
SMOOTHING = 0.55  # of the values' spacing. A narrower Gaussian would leave terraces on the surface
SAMPLED_PLANES = 16
POINTS_AT_ONCE = 2**21


def sample(snapshot: Snapshot) -> list[np.ndarray]:
    """Two stacks of whole planes, at right angles and spread through the field, or its corner."""
    near = slice(LONGEST)
    in_z, in_y = (slice(None, None, ceil(n / SAMPLED_PLANES)) for n in snapshot.shape[:2])
    with open_hdf5(snapshot.path, scattered=True) as file:
        phi = file[snapshot.dataset]
        return [phi[in_z, near, near], phi[near, in_y, near].swapaxes(0, 1)]


def domain_points(planes: list[np.ndarray], level: float) -> float:
    """The mean number of points across the minority, along the axis where it is least."""
    least = inf
    for stack in planes:
        above = stack > level
        minority = min(np.count_nonzero(above), np.count_nonzero(~above))
        for axis in (1, 2):
            if crossings := np.count_nonzero(np.diff(above, axis=axis)):
                least = min(least, 2 * minority / crossings)
    return least


@dataclass(frozen=True)
class Region:
    """A corner of a snapshot, or all of it. Everything here is in the order x, y, z."""

    points: tuple[int, ...]
    start: np.ndarray
    sides: np.ndarray  # from the first point to the last
    fraction: float  # of the box's volume

    @classmethod
    def of(cls, series: Sequence[Snapshot], level: float, corner: float | None = None) -> "Region":
        """One that suits all the snapshots, or a cube whose side has the length `corner`."""
        axes = [series[0].coordinates[name] for name in "xyz"]
        shape, spacing = np.array([len(a) for a in axes]), np.array([np.ptp(a[:2]) for a in axes])
        spacing[shape == 1] = spacing.max() or 1  # a view's stride can leave a single point
        points = shape
        if corner is not None:
            points = (corner / spacing + 1).round().clip(2, shape).astype(int)
        elif (_within_bounds(shape) < shape).any():
            finest = min(domain_points(sample(snapshot), level) for snapshot in series)
            factor = int(np.clip(finest / VALUES_IN_A_DOMAIN, 1, MOST_AVERAGED))
            points = np.minimum(shape, factor * _within_bounds(np.ceil(shape / factor).astype(int)))
        start, sides = np.array([axis[0] for axis in axes]), (points - 1).clip(1) * spacing
        return cls(tuple(points.tolist()), start, sides, float(prod(points / shape)))

    def read(self, snapshot: Snapshot, level: float) -> np.ndarray:
        """φ − level at no more than MOST_VALUES evenly spaced places, from wall to wall."""
        shape, (nx, ny, _) = _within_bounds(np.array(self.points)), self.points
        in_x, in_y, in_z = map(_averages, self.points, shape)
        rows = ceil(POINTS_AT_ONCE / nx)
        bands = [(slice(y, min(y + rows, ny)), in_y[:, y : y + rows]) for y in range(0, ny, rows)]
        values = np.zeros(shape[::-1], np.float32)
        with open_hdf5(snapshot.path, scattered=True) as file:
            phi = file[snapshot.dataset]
            for z, (layers, weights) in enumerate(_columns(in_z)):
                plane = sum(
                    in_x @ (in_band @ (phi[z, band, :nx] - level).astype(np.float32, copy=False)).T
                    for band, in_band in bands
                )
                values[layers] += np.multiply.outer(weights, np.transpose(plane))
        return values.T


def _within_bounds(shape: np.ndarray) -> np.ndarray:
    """The shape, with its longest axes shortened as far as needed."""
    shapes = (np.minimum(shape, side) for side in range(LONGEST, 0, -1))
    return next(shorter for shorter in shapes if prod(shorter) <= MOST_VALUES)


def _averages(points: int, count: int) -> sparse.csc_array:
    """The weights [value, point] of a Gaussian around each of `count` evenly spaced places."""
    if count == points:
        return sparse.eye_array(points, dtype=np.float32, format="csc")
    distances = np.subtract.outer(np.arange(count), np.linspace(0, count - 1, points))
    weights = np.exp(-((distances / SMOOTHING) ** 2) / 2) * (np.abs(distances) < 4 * SMOOTHING)
    return sparse.csc_array(weights / weights.sum(axis=1, keepdims=True), dtype=np.float32)


def _columns(matrix: sparse.csc_array) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows and the values of the entries in each column."""
    ends = matrix.indptr[1:-1]
    return zip(np.split(matrix.indices, ends), np.split(matrix.data, ends), strict=True)
