"""Fields given on nodes, where the last point of an axis repeats the first."""

import numpy as np

from parch.io.importing.stored import Stored
from parch.io.importing.view import View
from parch.spectral.blocks import pieces
from parch.spectral.grid import Grid

# The two faces are the same if they differ by this much of the step to the next face,
OF_A_STEP = 1e-3
# or by the round-off of single precision.
OF_THE_VALUES = 2e-7


def without_repeated_edge(stored: Stored, view: View, grid: Grid) -> View:
    """Equal faces prove little, as around a droplet. The size must be one too many, too."""
    if stored.is_ours:
        return view
    for number, (size, n) in enumerate(zip(view.shape, grid.field_shape, strict=True)):
        is_one_more = size == n + 1 or (_fits(size - 1, n) and not _fits(size, n) and size > 2)
        if is_one_more and not grid.axes[-1 - number].has_walls and _repeats(stored, view, number):
            view = view.taking(view.axes[number], slice(-1))
    return view


def _fits(size: int, n: int) -> bool:
    return size % n == 0 or n % size == 0


def _repeats(stored: Stored, view: View, number: int) -> bool:
    cuts = (slice(0, 1), slice(1, 2), slice(-1, None))
    faces = [view.taking(view.axes[number], cut) for cut in cuts]
    largest = np.zeros(3)
    for part in pieces(faces[0].shape):
        first, second, last = (face.read(stored, part) for face in faces)
        sizes = [np.abs(values).max() for values in (last - first, second - first, first)]
        largest = np.maximum(largest, sizes)
    gap, step, size = largest
    return bool(gap <= OF_A_STEP * step + OF_THE_VALUES * size)
