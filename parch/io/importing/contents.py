"""The grid and the times of a file, as far as the file itself gives them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from parch.case.fields import Initial
from parch.io.importing.axes import name_axes, oriented
from parch.io.importing.fit import box_of
from parch.io.importing.formats.detect import open_array
from parch.io.importing.points import field_of_table
from parch.io.importing.stacks import unstacked
from parch.spectral.grid import Grid
from parch.support.errors import InputError


def contents_of(initial: Initial, grid: Grid | None) -> tuple[dict[str, Any], dict[Any, Any]]:
    """Return the keys of [grid] that the file implies, and the time of each frame.

    A file with a single field has the one frame None. A time that is not stored is None.
    """
    order = initial.axes
    with open_array(Path(initial.file), initial.dataset) as stored:
        name = None if stored.is_named else initial.dataset
        trials = [grid] if grid else [Grid((0,) * n, (1.0,) * n, (0.0,) * n) for n in (3, 2)]
        tables = (field_of_table(stored, trial, name, order) for trial in trials)
        if table := next(filter(None, tables), None):
            stored, order = table, None
        elif grid and stored.lines:
            stored = unstacked(stored, grid, order, initial.frame)
        long = [stored.names.get(axis) for axis, size in enumerate(stored.shape) if size > 1]
        is_series = "t" in long or "t" in (order or "") or initial.frame is not None
        ndim = grid.ndim if grid else min(len(long) - (is_series and len(long) > 2), 3)
        if ndim < 2:
            raise InputError(f"its shape is {stored.shape}; give the field's with --set grid.shape")
        names = name_axes(stored, order, ndim)
        view = oriented(stored, names)
        keys: dict[str, Any] = {"grid.shape": list(view.shape[::-1])}
        if box := box_of(stored, view, names):
            corner = [float(stored.coordinates[axis].min()) for axis in view.axes[::-1]]
            keys |= {"grid.length": [float(f"{side:.12g}") for side in box], "grid.origin": corner}
        for axis in (axis for axis in names if names[axis] == "t"):
            untimed: Sequence[Any] = stored.frame_numbers or [None] * stored.shape[axis]
            times = dict(enumerate(stored.coordinates.get(axis, untimed)))
            chosen = times if initial.frame is None else [initial.frame % len(times)]
            return keys, {frame: times[frame] for frame in chosen}
        return keys, {None: stored.time}
