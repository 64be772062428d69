"""Selecting a field from a stored array: the order of axes, a frame, and no repeated edge."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from parch.io.importing.stored import Stored
from parch.spectral.blocks import Block, pieces
from parch.spectral.grid import Grid
from parch.support.errors import InputError

# The last face of an axis repeats the first if, in the maximum norm,
# |last − first| ≤ OF_A_STEP |second − first| + OF_THE_VALUES |first|.
OF_A_STEP = 1e-3
OF_THE_VALUES = 2e-7  # the round-off of single precision


@dataclass(frozen=True)
class View:
    """A transposed and sliced part of a stored array. Rank 0 finds it, and broadcasts it."""

    axes: tuple[int, ...]  # the stored axes, in the field's order
    indices: tuple[range, ...]  # for each stored axis; those not in `axes` have one index

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.indices[axis]) for axis in self.axes)

    def taking(self, axis: int, part: slice) -> "View":
        """This view, restricted to a part of one stored axis."""
        indices = list(self.indices)
        indices[axis] = indices[axis][part]
        return View(self.axes, tuple(indices))

    def read(self, stored: Stored, block: Block) -> np.ndarray:
        """Read a block, given in the view's own indices, in double precision."""
        parts = dict(zip(self.axes, block, strict=True))
        indices = [run[parts.get(axis, slice(None))] for axis, run in enumerate(self.indices)]
        values = stored.read(tuple(slice(min(r[0], r[-1]), max(r[0], r[-1]) + 1) for r in indices))
        values = values[tuple(slice(None, None, run.step) for run in indices)]
        others = [axis for axis in range(values.ndim) if axis not in parts]
        return np.asarray(values.transpose(*others, *self.axes)[(0,) * len(others)], float)


def pick_frame(
    stored: Stored, view: View, names: Mapping[int, str], frame: int | None
) -> tuple[View, float | None]:
    """Restrict the view to one frame of a series, and return it with its time, if known."""
    axis = next((axis for axis, name in names.items() if name == "t"), None)
    if axis is None:
        if frame not in (None, 0, -1):
            raise InputError("it holds a single field, and no series; remove initial.frame")
        return view, stored.time
    count = stored.shape[axis]
    if (frame is None and count > 1) or not -count <= (frame or 0) < count:
        raise InputError(
            f"its shape is {stored.shape}, a series of {count} fields; set initial.frame to one "
            f"of 0 to {count - 1}, or to -1 for the last"
        )
    index = (frame or 0) % count
    time = float(stored.coordinates[axis][index]) if axis in stored.coordinates else None
    return view.taking(axis, slice(index, index + 1)), time


def without_repeated_edge(stored: Stored, view: View, grid: Grid) -> View:
    """Drop the last point of each periodic axis where it repeats the first, as in nodal data.

    Equal faces alone prove little, as in the uniform matrix around a droplet. So the axis must also
    be one point longer than the grid's, or than a multiple or a divisor of it.
    """
    if stored.is_ours:
        return view
    for number, (size, n) in enumerate(zip(view.shape, grid.field_shape, strict=True)):
        is_one_more = size == n + 1 or (_fits(size - 1, n) and not _fits(size, n) and size > 2)
        if is_one_more and not grid.axes[-1 - number].has_walls and _repeats(stored, view, number):
            view = view.taking(view.axes[number], slice(-1))
    return view


def _fits(size: int, n: int) -> bool:
    """Whether one size is a multiple of the other."""
    return size % n == 0 or n % size == 0


def _repeats(stored: Stored, view: View, number: int) -> bool:
    """Whether the last face along the view's axis `number` equals the first."""
    cuts = (slice(0, 1), slice(1, 2), slice(-1, None))
    faces = [view.taking(view.axes[number], cut) for cut in cuts]
    largest = np.zeros(3)
    for part in pieces(faces[0].shape):
        first, second, last = (face.read(stored, part) for face in faces)
        sizes = [np.abs(values).max() for values in (last - first, second - first, first)]
        largest = np.maximum(largest, sizes)
    gap, step, size = largest
    return bool(gap <= OF_A_STEP * step + OF_THE_VALUES * size)
