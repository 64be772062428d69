"""The volume inside a level set, finer than a count of points.

A count ends each grid line half-way between a point inside and one outside. Interpolation finds the
true end, a fraction θ of the way, which corrects the volume by θ − ½ cells. The lines along any one
axis would do, but they are noisy where they graze the surface. So those of all axes are used, each
with the weight n² of its part in the surface's unit normal. These weights add up to 1.
"""

from collections.abc import Iterator
from math import factorial

import numpy as np

from parch.diagnostics.halo import strips_with_halo
from parch.spectral.blocks import pieces
from parch.spectral.transform import Transform

HALO = 2


def surface_volumes(
    transform: Transform, field: np.ndarray, level: float, is_inside: np.ufunc
) -> Iterator[tuple[tuple[np.ndarray, ...], np.ndarray]]:
    """Batches of the points inside that have a neighbour outside, and their volumes in cells.

    The points are indices into the block. `is_inside(φ, level)` tells the region.
    """
    for (*_, first_x), strip in strips_with_halo(transform, field, HALO, HALO):
        for part in pieces([side - 2 * HALO for side in strip.shape]):
            window = tuple(slice(cut.start + HALO - 1, cut.stop + HALO + 1) for cut in part)
            found = _surface_of(is_inside(strip[window], level))
            indices = [index + cut.start for index, cut in zip(found, part, strict=True)]
            points = np.ravel_multi_index([index + HALO for index in indices], strip.shape)
            yield (*indices[:-1], indices[-1] + first_x), _cells(strip, points, level, is_inside)


def _surface_of(inside: np.ndarray) -> tuple[np.ndarray, ...]:
    """The points of a mask that have a neighbour outside it. The outer layer is only a halo."""
    middle = (slice(1, -1),) * inside.ndim
    is_buried = inside[middle].copy()
    for axis in range(inside.ndim):
        for side in (slice(None, -2), slice(2, None)):
            is_buried &= inside[(*middle[:axis], side, *middle[axis + 1 :])]
    return np.nonzero(inside[middle] ^ is_buried)


def _cells(strip: np.ndarray, points: np.ndarray, level: float, is_inside: np.ufunc) -> np.ndarray:
    phi, strides = strip.reshape(-1), [stride // strip.itemsize for stride in strip.strides]
    volumes, chords = np.ones(len(points)), np.ones((strip.ndim, len(points)))
    for stride, chord in zip(strides, chords, strict=True):
        for step in (stride, -stride):
            cut = np.flatnonzero(~is_inside(phi[points + step], level))
            inner, outer = points[cut], points[cut] + step
            line = phi[inner + step * np.arange(-1, 3)[:, None]].astype(float) - level
            theta, rise, tilt = _crossing(line), line[2] - line[1], 0.0
            for across in (other for other in strides if other != stride):
                near, far = (phi[at + across] - phi[at - across] for at in (inner, outer))
                tilt += ((near + theta * (far - near)) / (2 * rise)) ** 2
            volumes[cut] += (theta - 0.5) / (1 + tilt)
            chord[cut] += theta - 0.5
    # A speck of a few points has no normal, but it holds the octahedra that their chords span.
    return np.maximum(volumes, chords.prod(axis=0) / factorial(strip.ndim))


def _crossing(line: np.ndarray) -> np.ndarray:
    """The zero of the cubic through values at −1, 0, 1 and 2, as a correction to that of the chord.

    The chord alone would make a ball's radius too small by about h²/12R.
    """
    rise, (first, second) = line[2] - line[1], np.diff(line, 2, axis=0)
    theta = -line[1] / rise
    sag = theta * (1 - theta) * ((2 - theta) * first + (1 + theta) * second) / 6
    return np.clip(theta + sag / rise, 0, 1)
