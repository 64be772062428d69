"""Copies between the transfer buffer and tiles, which are a few lines that fit in cache.

The buffer holds a field that is transformed along all axes but the last, in one segment for each
peer of the transpose. A *row* is a line along x. A *column* is a line along the last axis, which is
y in 2D and z in 3D.

In 2D a segment is a matrix that is stored in *bands* of BAND rows: band by band, and within a band
column by column. So both a tile of rows and a tile of columns are long contiguous runs in memory.
In 3D the lines along y are contiguous, and tiles along x and z are gathered across them.
"""

from typing import Any, NamedTuple

import numpy as np

from parch.support.compiler.jit import copier
from parch.support.compiler.simd import (
    conjugate,
    load,
    prefetch,
    reverse,
    store,
    times_i,
    transpose,
)

BAND = 8
BAND_OF_TWO = 2 * BAND  # the length of two columns within a band
AHEAD = 128  # how many complex numbers a prefetch runs ahead of the copy


class Tile(NamedTuple):
    """Work space for one-dimensional transforms.

    `lines` are copied from and to the transfer buffer. Each in turn is transformed into `line`,
    where a kernel does its arithmetic, and is then transformed back.
    """

    lines: np.ndarray  # padded, so that they start on different cache sets
    line: np.ndarray
    reals: np.ndarray  # `line`, viewed as real numbers
    execute: int  # the address of fftw_execute_dft, or of a function like it
    outward: int  # the plan from one of `lines` to `line`
    inward: int  # the plan from `line` back to one of `lines`


class Lines(NamedTuple):
    """A rank's columns: where they lie in the transfer buffer, and their tile."""

    tile: Tile
    buffer: np.ndarray
    segments: np.ndarray  # (offset, first, count) of each peer's part of every column
    total: int  # the number of columns
    band: int  # rows in a band: BAND or 1


class Rows(NamedTuple):
    """A rank's rows, as half spectra along x: where they lie, and their tile."""

    tile: Tile
    buffer: np.ndarray
    segments: np.ndarray  # (offset, first kx, count) of each peer's part of every row
    total: int  # rows in a plane
    period: int  # a line of the tile holds the mode −k at the index period − k
    pitch: int  # the stride from one kx to the next, or 0 if the rows are stored in bands
    stacked: bool  # whether `buffer` holds all planes, or only the current one


def _column_copier(gathering: bool) -> Any:
    def copy_columns(columns: Lines, first: int) -> None:
        """Copy whole columns, from `first` on, to or from the tile."""
        tile, buffer, segments, total, height = columns
        lines = tile.lines
        width, pitch = min(len(lines), total - first), lines.shape[1]

        def copy(at: int, position: int, count: int) -> None:
            if gathering:
                store(lines, position, load(buffer, at, count))
            else:
                store(buffer, at, load(lines, position, count))

        def copy_square(at: int, position: int) -> None:
            if gathering:
                _transpose_square(buffer, at, total, lines, position, pitch)
            else:
                _transpose_square(lines, position, pitch, buffer, at, total)

        for peer in range(len(segments)):
            offset, start, rows = segments[peer, 0], segments[peer, 1], segments[peer, 2]
            top = 0
            while top < rows:
                band, position = min(height, rows - top), start + top
                at = offset + top * total + first * band
                if band == BAND:
                    for line in range(width):
                        prefetch(buffer, at + (4 * total + line) * BAND, BAND)
                        copy(at + line * BAND, position + line * pitch, BAND)
                elif height == 1 and top + 4 <= rows and width % 4 == 0:
                    band = 4  # a transposition: four rows fill a cache line
                    for line in range(0, width, 4):
                        for row in range(8, 12):
                            prefetch(buffer, at + row * total + line, 1)
                        for n in (line, line + 2):
                            for row in (0, 2):
                                copy_square(at + row * total + n, position + n * pitch + row)
                else:
                    for line in range(width):
                        for row in range(band):
                            copy(at + line * band + row, position + line * pitch + row, 1)
                top += band

    return copier(copy_columns)


@copier
def _transpose_square(
    source: np.ndarray, at: int, pitch: int, target: np.ndarray, to: int, target_pitch: int
) -> None:
    """Copy a 2×2 block of complex numbers, and transpose it."""
    one, other = transpose(load(source, at, 2), load(source, at + pitch, 2))
    store(target, to, one)
    store(target, to + target_pitch, other)


def _row_copier(pairing: bool) -> Any:
    def copy_rows(rows: Rows, plane: int, top: int) -> None:
        """Copy the band of rows from `top` on to or from the tile, two rows to a line.

        One complex FFT serves two real rows a and b. With their half spectra A and B, the spectrum
        of a + ib is Z[k] = A[k] + iB[k], and Z[−k] = conj(A[k] − iB[k]). The way back gives 2A and
        2B, which `Transform.scale` allows for. A last row with no partner is paired with itself.
        """
        tile, buffer, segments, total, length, _, stacked = rows
        lines, layer = tile.lines, plane if stacked else 0
        band, pitch = min(BAND, total - top), lines.shape[1]
        step = rows.pitch if rows.pitch else band

        def copy_one(at: int, partner: int, position: int, mirror: int) -> None:
            if pairing:
                a, ib = load(buffer, at, 1), times_i(load(buffer, partner, 1))
                store(lines, position, a + ib)
                store(lines, mirror, conjugate(a - ib))
            else:
                z, w = load(lines, position, 1), conjugate(load(lines, mirror, 1))
                store(buffer, partner, times_i(w - z))
                store(buffer, at, z + w)

        def copy_two(at: int, position: int, mirror: int) -> None:
            if pairing:
                a, b = transpose(load(buffer, at, 2), load(buffer, at + step, 2))
                store(lines, position, a + times_i(b))
                store(lines, mirror, reverse(conjugate(a - times_i(b))))
            else:
                z, w = load(lines, position, 2), reverse(conjugate(load(lines, mirror, 2)))
                one, other = transpose(z + w, times_i(w - z))
                store(buffer, at, one)
                store(buffer, at + step, other)

        for peer in range(len(segments)):
            offset, k, count = segments[peer, 0], segments[peer, 1], segments[peer, 2]
            at, stop = (
                offset + layer * total * count + top * (1 if rows.pitch else count),
                k + count,
            )
            while k < stop:
                mirror = length - k if k else 0
                if band == BAND and k + 1 < min(stop, mirror - 1):  # the usual case, which unrolls
                    if pairing and not rows.pitch:
                        prefetch(buffer, at + AHEAD, BAND_OF_TWO)
                    for line in range(BAND // 2):
                        copy_two(at + 2 * line, line * pitch + k, line * pitch + mirror - 1)
                    k, at = k + 2, at + 2 * step
                    continue
                for line in range((band + 1) // 2):
                    one, other = at + 2 * line, at + min(2 * line + 1, band - 1)
                    if pairing and k == mirror:
                        lines[line, k] = complex(buffer[one].real, buffer[other].real)
                    else:
                        copy_one(one, other, line * pitch + k, line * pitch + mirror)
                k, at = k + 1, at + step
        if pairing:
            for line in range((band + 1) // 2):
                dropped = lines[line, stop : length - stop + 1]  # the modes beyond a cut-off
                for k in range(len(dropped)):
                    dropped[k] = 0

    return copier(copy_rows)


gather, scatter = _column_copier(gathering=True), _column_copier(gathering=False)
pair_rows, unpair_rows = _row_copier(pairing=True), _row_copier(pairing=False)


def _line_copier(joining: bool) -> Any:
    def copy_line(buffer: np.ndarray, segments: np.ndarray, number: int, line: np.ndarray) -> None:
        """Copy line `number` along y, of which each segment holds a part, to or from `line`."""

        def copy(at: int, position: int, count: int) -> None:
            if joining:
                store(line, position, load(buffer, at, count))
            else:
                store(buffer, at, load(line, position, count))

        for peer in range(len(segments)):
            offset, start, count = segments[peer, 0], segments[peer, 1], segments[peer, 2]
            at, whole = offset + number * count, count - count % BAND
            for j in range(0, whole, BAND):
                if joining:
                    prefetch(buffer, at + j + AHEAD, BAND)
                copy(at + j, start + j, BAND)
            for j in range(whole, count):
                copy(at + j, start + j, 1)

    return copier(copy_line)


join_line, split_line = _line_copier(joining=True), _line_copier(joining=False)
