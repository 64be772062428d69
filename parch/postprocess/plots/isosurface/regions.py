"""The part of a 3D snapshot that a picture shows, read in bounded memory.

Taking every n-th point would turn fine domains into noise. So a large field is averaged down, only
as far as its domains allow, and if that is not enough the picture shows a corner of the box.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import ceil, inf, prod

import numpy as np
from scipy import sparse

from parch.io.snapshots import Snapshot

MOST_VALUES = 256**3
LONGEST = 512  # values along an axis; a picture has about two pixels for each
VALUES_IN_A_DOMAIN = 5  # averaging must leave at least this many values across a domain
MOST_AVERAGED = 4  # the most grid points per value along an axis; this bounds what is read
# The standard deviation of the averaging Gaussian, in spacings of the values. A narrower one would
# leave terraces on the surface.
SMOOTHING = 0.55
SAMPLED_PLANES = 16
POINTS_AT_ONCE = 2**21


def sample(snapshot: Snapshot) -> list[np.ndarray]:
    """A cheap sample of a 3D field: two stacks of evenly spread planes, normal to z and to y.

    Each plane is cut to at most LONGEST points along a side.
    """
    near = slice(LONGEST)
    in_z, in_y = (slice(None, None, ceil(n / SAMPLED_PLANES)) for n in snapshot.shape[:2])
    with snapshot.reading(scattered=True) as read:
        return [read((in_z, near, near)), read((near, in_y, near)).swapaxes(0, 1)]


def domain_points(planes: list[np.ndarray], level: float) -> float:
    """The mean chord length of the minority phase in grid points, along its shortest direction.

    A chord has two ends, so this is 2·(points in the minority)/(crossings of `level`).
    """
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
    """The part of a snapshot that is shown: a corner, or all. Vectors are in the order x, y, z."""

    points: tuple[int, ...]
    start: np.ndarray
    sides: np.ndarray  # from the first point to the last
    fraction: float  # of the box's volume

    @classmethod
    def of(cls, series: Sequence[Snapshot], level: float, corner: float | None = None) -> "Region":
        """The largest region that resolves the domains of all snapshots in the series.

        If `corner` is given, the region is instead a cube with sides of that length.
        """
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
        """φ − level, indexed [x, y, z], averaged down to at most MOST_VALUES values.

        The values are evenly spaced, and the first and last lie on the region's faces.
        """
        shape, (nx, ny, _) = _within_bounds(np.array(self.points)), self.points
        in_x, in_y, in_z = map(_averages, self.points, shape)
        rows = ceil(POINTS_AT_ONCE / nx)
        bands = [(slice(y, min(y + rows, ny)), in_y[:, y : y + rows]) for y in range(0, ny, rows)]
        values = np.zeros(shape[::-1], np.float32)
        with snapshot.reading(scattered=True) as read:
            for z, (layers, weights) in enumerate(_columns(in_z)):
                parts = ((in_band, read(np.s_[z, band, :nx]) - level) for band, in_band in bands)
                plane = sum(
                    in_x @ (in_band @ part.astype(np.float32, copy=False)).T
                    for in_band, part in parts
                )
                values[layers] += np.multiply.outer(weights, np.transpose(plane))
        return values.T


def _within_bounds(shape: np.ndarray) -> np.ndarray:
    """The shape, with its longest axes shortened to satisfy LONGEST and MOST_VALUES."""
    shapes = (np.minimum(shape, side) for side in range(LONGEST, 0, -1))
    return next(shorter for shorter in shapes if prod(shorter) <= MOST_VALUES)


def _averages(points: int, count: int) -> sparse.csc_array:
    """The matrix that reduces `points` values to `count` evenly spaced Gaussian averages."""
    if count == points:
        return sparse.eye_array(points, dtype=np.float32, format="csc")
    distances = np.subtract.outer(np.arange(count), np.linspace(0, count - 1, points))
    weights = np.exp(-((distances / SMOOTHING) ** 2) / 2) * (np.abs(distances) < 4 * SMOOTHING)
    return sparse.csc_array(weights / weights.sum(axis=1, keepdims=True), dtype=np.float32)


def _columns(matrix: sparse.csc_array) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each column of the matrix, the row indices and the values of its nonzero entries."""
    ends = matrix.indptr[1:-1]
    return zip(np.split(matrix.indices, ends), np.split(matrix.data, ends), strict=True)
