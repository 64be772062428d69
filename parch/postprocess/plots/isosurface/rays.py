"""Ray casting: where parallel rays first hit a solid.

Vectors are the columns of arrays, with their components in the order x, y, z.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.interpolate import make_interp_spline

CELLS = 192  # the least number of cells along the longest side; a coarser lattice would show facets
BLOCK = 3  # cells along a side of the blocks in which empty space is skipped
REFINEMENTS = 2  # iterations of regula falsi for a hit; φ is nearly linear within a step
# The cap on `Solid.mean_chord`, as a fraction of the box's longest side, so that a few droplets are
# shaded like many.
LONGEST_CHORD = 0.2
OCCLUSION_RADIUS = 0.15  # the range of ambient occlusion, in mean chords


@dataclass(frozen=True)
class Camera:
    """A parallel projection. In degrees, azimuth turns from x to y, and elevation rises to z."""

    azimuth: float = -58.0
    elevation: float = 24.0

    @cached_property
    def frame(self) -> np.ndarray:
        """The orthonormal matrix whose rows point to the right, up, and at the viewer."""
        turn, tilt = np.radians([self.azimuth, self.elevation])
        right = np.array([-np.sin(turn), np.cos(turn), 0])
        back = np.array([np.cos(turn) * np.cos(tilt), np.sin(turn) * np.cos(tilt), np.sin(tilt)])
        return np.array([right, np.cross(back, right), back])


@dataclass(frozen=True)
class Hits:
    """The rays that hit the solid, with the points that they hit and the outward normals there."""

    rays: np.ndarray  # indices among the rays that were cast
    points: np.ndarray
    normals: np.ndarray
    # The distance travelled in the box; 0 where a face of the box cuts the solid.
    depths: np.ndarray


class Solid:
    """The part of the box from 0 to `sides` where a smooth function is positive.

    `values[x, y, z]` are the function at evenly spaced points, from wall to wall.
    """

    def __init__(self, values: np.ndarray, sides: np.ndarray) -> None:
        cells = np.maximum(np.subtract(values.shape, 1), CELLS * sides / sides.max())
        cells = BLOCK * np.ceil(cells / BLOCK).astype(int)
        self.sides, self._spacing = sides, (sides / cells)[:, None]
        self._lattice = _at_corners(values, cells)
        occupied = _any_in_blocks(self._lattice > 0)
        # For each block, the number of cells that a ray can safely skip from anywhere in it. It is
        # negative if the block touches the solid.
        self._clearance = BLOCK * (ndimage.distance_transform_cdt(~occupied) - 1)
        self.is_empty = not occupied.any()

    def cast(self, origins: np.ndarray, direction: np.ndarray) -> Hits:
        """Find the first hit on the whole line through each origin, along a unit `direction`."""
        direction = np.where(direction == 0, 1e-30, direction)[:, None]
        walls = np.array([-origins, self.sides[:, None] - origins]) / direction
        near, far = walls.min(axis=0), walls.max(axis=0).min(axis=0)
        rays = np.flatnonzero((near.max(axis=0) < far) & (not self.is_empty))
        face, near = near[:, rays].argmax(axis=0), near[:, rays].max(axis=0)
        entries = origins[:, rays] + near * direction
        depths = self._march(entries, direction, far[rays] - near)
        met = np.isfinite(depths)
        points, depths = entries[:, met] + depths[met] * direction, depths[met]
        normals = -np.sign(direction) * np.eye(3)[:, face[met]]
        normals[:, depths > 0] = self._normals(points[:, depths > 0])
        return Hits(rays[met], points, normals, depths)

    @cached_property
    def mean_chord(self) -> float:
        """The mean length of a chord through the empty space: the length scale of the shading."""
        empty = self._lattice[::2, ::2, ::2] <= 0
        crossings = [np.count_nonzero(np.diff(empty, axis=axis)) for axis in range(3)]
        per_length = np.mean(crossings / (2 * self._spacing.ravel())) / max(empty.sum(), 1)
        return 2 / max(float(per_length), 2 / (LONGEST_CHORD * self.sides.max()))

    def occlusion(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """The fraction of the space just outside each surface point that is filled by solid."""
        above = points + 1.5 * OCCLUSION_RADIUS * self.mean_chord * normals
        blocks = above / (BLOCK * self._spacing)
        return ndimage.map_coordinates(self._blurred, blocks, order=1, mode="nearest")

    @cached_property
    def _blurred(self) -> np.ndarray:
        """The solid's indicator function at the corners of the blocks, smoothed by a Gaussian."""
        inside = (self._lattice[::BLOCK, ::BLOCK, ::BLOCK] > 0).astype(np.float32)
        reach = OCCLUSION_RADIUS * self.mean_chord / (BLOCK * self._spacing.ravel())
        return ndimage.gaussian_filter(inside, reach.clip(max=inside.shape), mode="constant")

    def _at(self, indices: np.ndarray) -> np.ndarray:
        """Interpolate the function trilinearly, at positions in units of cells."""
        return ndimage.map_coordinates(self._lattice, indices, order=1, mode="nearest")

    def _march(self, entries: np.ndarray, direction: np.ndarray, spans: np.ndarray) -> np.ndarray:
        """The distance from each entry point to the solid, or infinity if it exceeds `spans`.

        Rays advance one cell at a time near the solid, and skip empty blocks elsewhere.
        """
        cell_rate = np.abs(direction / self._spacing).max()  # cells crossed per unit length
        starts, step, ends = (
            entries / self._spacing,
            direction / self._spacing / cell_rate,
            spans * cell_rate,
        )
        found = np.where(self._at(starts) > 0, 0, np.inf)
        rays = np.flatnonzero(found)
        steps = np.zeros(len(rays))
        while len(rays):
            steps = np.minimum(steps + 1, ends[rays])
            here = starts[:, rays] + steps * step
            blocks = tuple((here / BLOCK).astype(np.intp))
            free = self._clearance.take(np.ravel_multi_index(blocks, self._clearance.shape, "clip"))
            inside = free < 0
            inside[inside] = self._at(here[:, inside]) > 0
            found[rays[inside]] = steps[inside]
            going = ~inside & (steps < ends[rays])
            rays, steps = rays[going], (steps + free.clip(0))[going]
        within = np.flatnonzero(np.isfinite(found) & (found > 0))
        found[within] = self._crossings(starts[:, within], step, found[within])
        return found / cell_rate

    def _crossings(self, starts: np.ndarray, step: np.ndarray, inside: np.ndarray) -> np.ndarray:
        """Locate the zero between steps `inside` − 1 and `inside`, by regula falsi."""
        outside = (inside - 1).clip(0)
        low, high = self._at(starts + outside * step).clip(max=0), self._at(starts + inside * step)
        for _ in range(REFINEMENTS):
            middle = outside + (inside - outside) * low / (low - high)
            value = self._at(starts + middle * step)
            inside, high = np.where(value > 0, (middle, value), (inside, high))
            outside, low = np.where(value > 0, (outside, low), (middle, value))
        return outside + (inside - outside) * low / (low - high)

    def _normals(self, points: np.ndarray) -> np.ndarray:
        """The outward unit normals −∇f/|∇f| of the function f, by central differences.

        These vary smoothly from cell to cell, unlike the gradient of the trilinear interpolant.
        """
        here, last = points / self._spacing, np.array(self._lattice.shape)[:, None] - 1
        widths = (np.minimum(here + 1, last) - np.maximum(here - 1, 0)) * self._spacing
        falls = [self._at(here - unit) - self._at(here + unit) for unit in np.eye(3)[:, :, None]]
        slopes = falls / widths
        return slopes / np.linalg.norm(slopes, axis=0).clip(np.finfo(float).tiny)


def _at_corners(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Resample the values by cubic splines, at the corners of `cells` cells along each axis."""
    for count, wanted in zip(values.shape, cells, strict=True):
        spline = make_interp_spline(np.arange(count), np.eye(count), k=min(3, count - 1))
        weights = spline(np.linspace(0, count - 1, wanted + 1))
        weights[np.abs(weights) < 1e-8] = 0  # subnormal numbers would slow the product
        values = np.tensordot(values, weights.astype(np.float32), (0, 1))  # this axis goes last
    return values


def _any_in_blocks(corners: np.ndarray) -> np.ndarray:
    """For each block of BLOCK³ cells, whether any corner of its cells is True."""
    for _ in range(3):
        layers = corners[:-1].reshape(-1, BLOCK, *corners.shape[1:])
        corners = np.moveaxis(layers.any(axis=1) | corners[BLOCK::BLOCK], 0, -1)
    return np.ascontiguousarray(corners)
