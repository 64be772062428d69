"""Identifying a stored array's axes: by the file's names, by initial.axes, or as [t, z, y, x]."""

from collections.abc import Mapping

import numpy as np

from parch.io.importing.stored import Stored
from parch.io.importing.view import View
from parch.support.errors import InputError

UNEVENNESS = 0.05  # the error allowed in coordinates with few digits, as a fraction of the spacing


def name_axes(stored: Stored, given: str | None, ndim: int) -> dict[int, str]:
    """Map axis numbers to x, y, z or t, for each axis longer than 1 and for any time axis.

    `given` is initial.axes, and `ndim` is the dimension of the run's grid.
    """
    long = [axis for axis, size in enumerate(stored.shape) if size > 1]
    names = {a: n for a, n in stored.names.items() if a in long or n == "t"}
    if given is not None:
        return _as_given(stored, given, ndim, long, names)
    unnamed = [axis for axis in long if axis not in names]
    free = [n for n in ("t", *"zyx"[-ndim:]) if n not in names.values()]
    if len(long) == ndim and "t" in free:
        free.remove("t")
    if len(unnamed) <= len(free):
        names |= dict(zip(reversed(unnamed), reversed(free), strict=False))
    return _checked(stored, names, long, ndim)


def oriented(stored: Stored, names: Mapping[int, str]) -> View:
    """The view of the array that is indexed [z, y, x], with all coordinates increasing."""
    axes = sorted((axis for axis in names if names[axis] != "t"), key=names.__getitem__)
    view = View(tuple(axes[::-1]), tuple(map(range, stored.shape)))
    for axis in view.axes:
        if axis in stored.coordinates and spacing(stored.coordinates[axis], names[axis]) < 0:
            view = view.taking(axis, slice(None, None, -1))
    return view


def spacing(coordinates: np.ndarray, name: str) -> float:
    """The signed spacing of coordinates, which must be even."""
    step = (float(coordinates[-1]) - float(coordinates[0])) / (len(coordinates) - 1)
    even = float(coordinates[0]) + step * np.arange(len(coordinates))
    if not np.abs(coordinates - even).max() < UNEVENNESS * abs(step):
        raise InputError(f"its points are not evenly spaced in {name}; interpolate them to a grid")
    return step


def _as_given(
    stored: Stored, given: str, ndim: int, long: list[int], own: Mapping[int, str]
) -> dict[int, str]:
    if len(given) == len(stored.shape):
        names = {a: n for a, n in enumerate(given) if a in long or n == "t"}
    else:
        letters = given.replace("z", "") if ndim == 2 else given
        if len(long) == len(letters) + 1 and "t" not in letters:
            letters = "t" + letters
        if len(letters) != len(long):
            raise InputError(
                f'its shape is {stored.shape}, which initial.axes = "{given}" does not describe; '
                "give a letter for each axis"
            )
        names = dict(zip(long, letters, strict=True))
    if any(names.get(axis, name) != name for axis, name in own.items()):
        raise InputError(f"it names its axes {''.join(own.values())} itself; remove initial.axes")
    return _checked(stored, {**own, **names}, long, ndim)


def _checked(stored: Stored, names: dict[int, str], long: list[int], ndim: int) -> dict[int, str]:
    in_space = {name for name in names.values() if name != "t"}
    is_whole = set(long) <= set(names) and len(set(names.values())) == len(names)
    if 0 in stored.shape or len(in_space) != ndim or not is_whole:
        order = ", ".join("zyx"[-ndim:])
        own = f", with axes named {', '.join(stored.names.values())}" if stored.names else ""
        raise InputError(
            f"its shape is {stored.shape}{own}, but the grid needs an array indexed [{order}], "
            "a series of those, or a table with the coordinates of all points"
        )
    return names
