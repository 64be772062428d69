"""Checks that an imported array is plausibly a field on the run's box, and warnings about it."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from parch.io.importing.axes import spacing
from parch.io.importing.stored import MAX_VALUES, Stored
from parch.io.importing.view import View
from parch.spectral.grid import Grid
from parch.support.errors import InputError, warn

MAX_DISTORTION = 1.5  # of the aspect ratio; decimal commas mistaken for delimiters would give 2
MAX_SURPLUS = 16**3  # the most points that a large file may have for each point of the grid
MAX_SIZE = 2**20  # along an axis, as for a grid
SAME_BOX = 1e-3  # a relative tolerance, since coordinates in text have few digits


def box_of(stored: Stored, view: View, names: Mapping[int, str]) -> list[float] | None:
    """The box's lengths in x, y and possibly z, or None if the file has no coordinates."""
    if not set(view.axes) <= set(stored.coordinates):
        return None
    steps = (abs(spacing(stored.coordinates[axis], names[axis])) for axis in view.axes)
    return [step * size for step, size in zip(steps, view.shape, strict=True)][::-1]


def require_bounded(shape: Sequence[int], grid: Grid) -> None:
    """Refuse an enormous array before reading it: a small compressed file can claim any size."""
    most = max(MAX_VALUES, MAX_SURPLUS * grid.points)
    if prod(shape) > most or max(shape) > MAX_SIZE + 1:
        raise InputError(
            f"its shape is {tuple(shape)}, but this grid takes at most {most} values, and "
            f"{MAX_SIZE} along an axis; save a coarser field"
        )


def require_plausible(stored: Stored, view: View, names: Mapping[int, str], grid: Grid) -> None:
    """Refuse a shape that suggests a mistake, and would otherwise be resampled to the grid.

    This is for files without coordinates. The mistakes are a transposed array, text with one row or
    column too many or too few, and wrong proportions.
    """
    shape = view.shape
    if shape == grid.field_shape:
        return
    ratios = np.divide(shape, grid.field_shape)
    as_it_is = f"if it is the field, set grid.shape = {list(shape[::-1])}"
    is_named = set(stored.names.values()) - {"t"}
    if not is_named and _spread(np.divide(shape, grid.shape)) == 1 < _spread(ratios):
        mirror = dict(zip("xyz"[: grid.ndim], "zyx"[-grid.ndim :], strict=True))
        order = "".join(mirror.get(names[axis], names[axis]) for axis in sorted(names))
        raise InputError(
            f"its shape is {shape}, which is the wrong axis order for {grid.field_shape}; "
            f'set initial.axes = "{order}"'
        )
    if stored.lines and np.abs(np.subtract(shape, grid.field_shape)).max() == 1:
        raise InputError(
            f"its {shape[0]} rows of {shape[1]} values look like a field with an index, or with a "
            f"row or column lost; give {grid.shape[1]} rows of {grid.shape[0]}, or, {as_it_is}"
        )
    if not has_proportions(shape, grid):
        raise InputError(
            f"its shape is {shape}, which has the proportions of neither the grid nor the box, and "
            f"it is no table that gives each point of an even grid once; {as_it_is}"
        )


def has_proportions(shape: Sequence[int], grid: Grid) -> bool:
    """Whether the shape has the proportions of the grid or of the box, within `MAX_DISTORTION`."""
    sides = grid.field_shape, grid.length[::-1]
    return min(_spread(np.divide(shape, side)) for side in sides) <= MAX_DISTORTION


def warn_of_differences(
    shape: Sequence[int], box: Sequence[float] | None, time: float | None, grid: Grid, start: float
) -> None:
    """Warn if the file's shape, box or time differs from the run's."""
    if tuple(shape) != grid.field_shape:
        warn(f"initial.file has shape {shape}, and is resampled spectrally to {grid.field_shape}")
    if box is not None and not np.allclose(box, grid.length, rtol=SAME_BOX, atol=0):
        lengths = [float(f"{length:.12g}") for length in box]
        warn(
            f"initial.file is stretched from its box {lengths} to {list(grid.length)}; "
            f"set grid.length = {lengths} to keep its size"
        )
    if time is not None and time != start:
        warn(
            f"initial.file is from t = {time:g}, but the clock starts at {start:g}; "
            f"set time.start = {float(time)!r} to carry it on"
        )


def _spread(ratios: np.ndarray) -> float:
    return float(ratios.max() / ratios.min())
