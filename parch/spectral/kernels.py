"""Sweeps over the lines of the transfer buffer, and the steps that they are made of.

A *sweep* is one compiled loop over a rank's rows or columns. It *fetches* each line, which leaves
its one-dimensional transform in `tile.line`, works on that, and *returns* it, which transforms it
back. Lines must be taken in order, since the first fetch of a tile copies the whole tile from the
buffer, and the last return copies it back. A sweep that only reads omits the returns, and one that
only writes omits the fetches. A sweep over the rows of several fields takes them all in step.
"""

from typing import NamedTuple

import numpy as np

from parch.spectral.copies import (
    BAND,
    Lines,
    Rows,
    Tile,
    gather,
    join_line,
    pair_rows,
    scatter,
    split_line,
    unpair_rows,
)
from parch.support.compiler.jit import inlined, kernel
from parch.support.compiler.simd import call


class MiddleAxis(NamedTuple):
    """The lines along y in 3D.

    With slabs, the tile holds a whole plane of these lines, and the rows are read straight from it.
    With pencils, each line goes back to the buffer for a second transpose.
    """

    tile: Tile
    buffer: np.ndarray
    total: int  # lines in a plane
    modes: np.ndarray  # the segments that hold the lines as functions of ky
    values: np.ndarray  # the segments that hold them as functions of y; none for slabs


class Planes(NamedTuple):
    """A rank's part of the field, as planes of rows."""

    total: int
    rows: Rows
    middle: MiddleAxis | None
    gate: np.ndarray  # the row that begins the next section, and a function that makes it ready


class Squares(NamedTuple):
    """q = |k|²/max|k|², as a sum: real number j of a column has q = across[column] + along[j].

    If x has walls, the imaginary parts of a column belong to another kx than its real parts, and
    their q is larger by split[column]. Otherwise `split` is empty.
    """

    across: np.ndarray
    along: np.ndarray
    split: np.ndarray


@inlined
def turn_to(q: Squares, column: int) -> None:
    """Add this column's `split` to the imaginary parts in `q.along`. Call it before using q."""
    if len(q.split):
        along, split = q.along, q.split[column]
        for j in range(len(along) // 2):
            along[2 * j + 1] = along[2 * j] + split


@inlined
def outward(tile: Tile, line: int) -> None:
    call(tile.execute, tile.outward, tile.lines[line], tile.line)


@inlined
def inward(tile: Tile, line: int) -> None:
    call(tile.execute, tile.inward, tile.line, tile.lines[line])


@inlined
def fetch_column(columns: Lines, plane: int, column: int) -> None:
    """Put a column's modes into `tile.line`. `plane` is unused, and mirrors `fetch_rows`."""
    line = column & (len(columns.tile.lines) - 1)
    if line == 0:
        gather(columns, column)
    outward(columns.tile, line)


@inlined
def return_column(columns: Lines, plane: int, column: int) -> None:
    line = column & (len(columns.tile.lines) - 1)
    inward(columns.tile, line)
    if line + 1 == len(columns.tile.lines) or column + 1 == columns.total:
        scatter(columns, column - line)


@kernel
def transform_in_y(middle: MiddleAxis | None, plane: int, forward: bool) -> None:
    if middle is None:
        return
    tile, buffer, total, modes, values = middle
    for column in range(total):
        number, line = plane * total + column, 0 if len(values) else column
        if forward:
            join_line(buffer, values, number, tile.lines[line])
            outward(tile, line)
            split_line(buffer, modes, number, tile.line)
        else:
            join_line(buffer, modes, number, tile.line)
            inward(tile, line)
            split_line(buffer, values, number, tile.lines[line])


@inlined
def _pass_gate(planes: Planes, plane: int, row: int) -> None:
    gate = planes.gate
    if plane * planes.rows.total + row >= gate[0]:
        call(gate[1], 0, gate, gate)


@inlined
def fetch_rows(planes: Planes, plane: int, row: int) -> None:
    """Put the values of the even `row` into the real parts of `tile.line`, and of the next row
    into the imaginary parts.
    """
    _pass_gate(planes, plane, row)
    if row == 0 and not planes.rows.stacked:
        transform_in_y(planes.middle, plane, np.bool_(False))
    if row % BAND == 0:
        pair_rows(planes.rows, plane, row)
    outward(planes.rows.tile, row % BAND // 2)


@inlined
def return_rows(planes: Planes, plane: int, row: int) -> None:
    _pass_gate(planes, plane, row)
    is_last = row + 2 >= planes.rows.total
    inward(planes.rows.tile, row % BAND // 2)
    if is_last or row % BAND + 2 == BAND:
        unpair_rows(planes.rows, plane, row - row % BAND)
    if is_last and not planes.rows.stacked:
        transform_in_y(planes.middle, plane, np.bool_(True))


@kernel
def load_rows(planes: Planes, field: np.ndarray) -> None:
    line, rows = planes.rows.tile.line, planes.rows.total
    for plane in range(planes.total):
        for row in range(0, rows, 2):
            one, other = field[plane, row], field[plane, min(row + 1, rows - 1)]
            for j in range(len(line)):
                line[j] = complex(one[j], other[j])
            return_rows(planes, plane, row)


@kernel
def store_rows(planes: Planes, field: np.ndarray) -> None:
    line, rows = planes.rows.tile.line, planes.rows.total
    for plane in range(planes.total):
        for row in range(0, rows, 2):
            fetch_rows(planes, plane, row)
            one, other = field[plane, row], field[plane, min(row + 1, rows - 1)]
            for j in range(len(line)):
                other[j], one[j] = line[j].imag, line[j].real


@kernel
def replace_rows(planes: Planes, field: np.ndarray, scale: float, change: np.ndarray) -> None:
    """Store the rows times `scale`, and raise change[0] to the most that any value has moved."""
    values, rows = planes.rows.tile.reals, planes.rows.total
    for plane in range(planes.total):
        for row in range(0, rows, 2):
            fetch_rows(planes, plane, row)
            for part in range(min(2, rows - row)):
                old = field[plane, row + part]
                for j in range(len(old)):
                    new = scale * values[2 * j + part]
                    change[0], old[j] = max(change[0], abs(new - old[j])), new


@kernel
def pass_columns(columns: Lines) -> None:
    for column in range(columns.total):
        fetch_column(columns, 0, column)
        return_column(columns, 0, column)


@kernel
def load_columns(columns: Lines, spectrum: np.ndarray, as_power: bool, drop_first: bool) -> None:
    """Start an inverse transform of û, or of |û|² if `as_power`. `drop_first` omits the mean."""
    line = columns.tile.line
    for column in range(columns.total):
        for j in range(len(line)):
            mode = spectrum[column, j]
            line[j] = mode.real**2 + mode.imag**2 if as_power else mode
        if drop_first and column == 0:
            line[0] = 0
        return_column(columns, 0, column)


@kernel
def store_columns(columns: Lines, spectrum: np.ndarray, scale: float) -> None:
    line = columns.tile.line
    for column in range(columns.total):
        fetch_column(columns, 0, column)
        for j in range(len(line)):
            spectrum[column, j] = scale * line[j]
