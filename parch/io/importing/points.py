"""Tables with a row for each point: its coordinates, and then its values."""

import re
from collections.abc import Sequence
from math import prod

import numpy as np

from parch.io.importing.axes import UNEVENNESS
from parch.io.importing.stored import Stored, require_small
from parch.spectral.grid import AXES, Grid
from parch.support.errors import InputError, shown, suggestion, warn

MAX_COLUMNS = 32  # a wider array without a header is taken for a field, not a table
USUAL_NAMES = ("phi", "c")


def field_of_table(
    stored: Stored, grid: Grid, name: str | None, order: str | None
) -> Stored | None:
    """The field that a table of points describes, or None if the array is no such table."""
    if len(stored.shape) != 2 or stored.names or stored.is_picture:
        return None
    labels = [re.sub(r"^points[:_]([012])$", _letter, label.lower()) for label in stored.columns]
    is_labelled = {"x", "y"} <= set(labels)
    width = len(labels) if is_labelled else min(stored.shape)
    if not is_labelled and (stored.shape == grid.field_shape or not 2 < width <= MAX_COLUMNS):
        return None
    require_small(stored.shape)
    table = np.asarray(stored.whole(), float)
    has_rows = table.shape[1] == width  # otherwise each point is a column
    table, faults = (table.T, stored.faults) if has_rows else (table, {})
    if is_labelled:
        where = {letter: labels.index(letter) for letter in AXES if letter in labels}
    else:
        is_flat = grid.ndim == 2 and width > 3 and bool(np.ptp(table[2]) == 0)
        letters = [letter for letter in order or AXES if letter in AXES[: grid.ndim]]
        where = {letter: n for n, letter in enumerate(letters + ["z"] * is_flat)}
    if width <= len(where):
        return None
    try:
        for column in faults.keys() & where.values():
            raise InputError(faults[column])
        axes = {n: _lattice(table[where[n]], n) for n in sorted(where, reverse=True)}
        shape = tuple(len(coordinates) for coordinates, _ in axes.values())
        places = _places(axes, shape, stored.lines if has_rows else ())
    except InputError:
        if is_labelled:
            raise
        return None
    if not is_labelled and sum(size > 1 for size in shape) < grid.ndim:
        return None
    headings = stored.columns or [str(n + 1) for n in range(width)]
    field = np.empty(prod(shape))
    numeric = {n: heading for n, heading in enumerate(headings) if np.isfinite(table[n]).any()}
    if name in headings or len(numeric) == len(where):  # so that a bad cell gets reported
        numeric = dict(enumerate(headings))
    column = _column(numeric, set(where.values()), name)
    if column in faults:
        raise InputError(faults[column])
    field[places] = table[column]
    return Stored.of(
        field.reshape(shape),
        names=dict(enumerate(axes)),
        coordinates=dict(enumerate(coordinates for coordinates, _ in axes.values())),
        is_named=True,
    )


def _letter(match: re.Match[str]) -> str:
    """ParaView calls the coordinates Points:0 to Points:2."""
    return AXES[int(match[1])]


def _lattice(values: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The evenly spaced coordinates that occur, and each row's index among them."""
    if not np.isfinite(values).all():
        raise InputError(f"its column of {name} holds NaN or infinity; give every point a place")
    distinct = np.unique(values)
    if len(distinct) == 1:
        return distinct, np.zeros(len(values), int)
    gaps = np.diff(distinct)
    steps = np.count_nonzero(gaps > UNEVENNESS * gaps.max())
    position = (values - distinct[0]) / (distinct[-1] - distinct[0]) * steps
    if not np.abs(position - np.rint(position)).max() < UNEVENNESS:
        raise InputError(f"its points are not evenly spaced in {name}; interpolate them to a grid")
    return np.linspace(distinct[0], distinct[-1], steps + 1), np.rint(position).astype(int)


def _places(
    axes: dict[str, tuple[np.ndarray, np.ndarray]], shape: tuple[int, ...], lines: Sequence[int]
) -> np.ndarray:
    """Each row's flat index in the grid. Every point of the grid must occur exactly once."""
    places = np.ravel_multi_index([indices for _, indices in axes.values()], shape)
    order = np.argsort(places, kind="stable")
    in_order = np.append(places[order], prod(shape))
    wrong = np.flatnonzero(in_order != np.arange(len(in_order)))
    if not wrong.size:
        return places
    first, numbers = wrong[0], lines or range(1, len(places) + 1)
    is_repeat = in_order[first] < first
    point = zip(axes, np.unravel_index(first - is_repeat, shape), strict=True)
    where = ", ".join(f"{name} = {axes[name][0][index]:g}" for name, index in [*point][::-1])
    fault = f"{where} is missing"
    if is_repeat:
        fault = f"{'line' if lines else 'row'} {numbers[order[first]]} repeats {where}"
    raise InputError(
        f"its {len(places)} rows do not give each point of a {'×'.join(map(str, shape[::-1]))} "
        f"grid once: {fault}; add the missing ones, and remove repeats"
    )


def _column(headings: dict[int, str], coordinates: set[int], name: str | None) -> int:
    """The index of the column of values. `name` is its heading, or its number counted from 1."""
    columns = {heading: n for n, heading in headings.items() if n not in coordinates}
    if name is not None:
        known = {str(n + 1): n for n in columns.values()} | columns
        if name not in known:
            raise InputError(f"it has no column {shown(name)}; {suggestion(name, columns)}")
        return known[name]
    if len(headings) == len(coordinates) + 1:
        return next(iter(columns.values()))
    remedy = f"set initial.dataset to one of {', '.join(columns)}"
    usual = next((heading for heading in USUAL_NAMES if heading in columns), None)
    if usual is None:
        raise InputError(f"it has several columns of values; {remedy}")
    warn(f"initial.file has several columns of values, and {usual} is taken; to choose, {remedy}")
    return columns[usual]
