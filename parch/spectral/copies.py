"""Copying tiles from the transfer buffer and back.

The buffer holds one segment for each peer, ready to send as it is. A segment is a stack of
planes, and a plane is a matrix stored in bands of rows: band by band, and within a band column by
column. So a tile of rows and a tile of columns are both made of long runs in memory.
"""

from typing import Any, NamedTuple

import numpy as np

from parch.compiler.jit import subroutine
from parch.compiler.simd import conjugate, load, prefetch, store, times_i

BAND = 8


class Tile(NamedTuple):
    """`lines` face the transfer buffer, and `line` is one transform away from any of them."""

    lines: np.ndarray  # padded, so that they start on different cache sets
    line: np.ndarray
    reals: np.ndarray  # `line` again
    execute: int  # the address of fftw_execute_dft
    outward: int  # the plan from one of `lines` to `line`
    inward: int


class Lines(NamedTuple):
    """Where the rows, or the columns, of each plane lie in the buffer, and their tile."""

    tile: Tile
    buffer: np.ndarray
    segments: np.ndarray  # (offset, first, count) for each peer: its part of every line
    total: int  # lines in a plane
    band: int  # rows in a band: BAND or 1
    stacked: bool  # False if the planes take turns in one place


def _column_copier(gathering: bool) -> Any:
    def copy_columns(columns: Lines, plane: int, first: int) -> None:
        """Copy whole columns, from `first` on, to or from the tile."""
        tile, buffer, segments, total, height, stacked = columns
        lines, layer = tile.lines, plane if stacked else 0
        width, pitch = min(len(lines), total - first), lines.shape[1]

        def copy(at: int, position: int, count: int) -> None:
            if gathering:
                store(lines, position, load(buffer, at, count))
            else:
                store(buffer, at, load(lines, position, count))

        for peer in range(len(segments)):
            offset, start, rows = segments[peer, 0], segments[peer, 1], segments[peer, 2]
            top = 0
            while top < rows:
                band, position = min(height, rows - top), start + top
                at = offset + (layer * rows + top) * total + first * band
                if band == BAND:
                    if gathering:
                        prefetch(buffer, at + 4 * BAND * total, width * BAND)
                    for line in range(width):
                        copy(at + line * BAND, position + line * pitch, BAND)
                elif height == 1 and top + 4 <= rows:
                    band = 4  # a transposition: four rows fill a cache line
                    for row in range(8, 12):
                        prefetch(buffer, at + row * total, width)
                    for line in range(width):
                        for row in range(4):
                            copy(at + row * total + line, position + line * pitch + row, 1)
                else:
                    for line in range(width):
                        for row in range(band):
                            copy(at + line * band + row, position + line * pitch + row, 1)
                top += band

    return subroutine(copy_columns)


def _row_copier(pairing: bool) -> Any:
    def copy_rows(rows: Lines, plane: int, top: int) -> None:
        """Copy the band of rows from `top` on to or from the tile, two rows to a line.

        The half spectra A and B of two real rows merge into the spectrum of a + ib, so that one
        complex transform serves both. A last row with no partner is taken twice. Parting gives
        2A and 2B, which the transform's scale allows for.
        """
        tile, buffer, segments, total, _, stacked = rows
        lines, length, layer = tile.lines, len(tile.line), plane if stacked else 0
        band, pitch = min(BAND, total - top), lines.shape[1]

        def copy(at: int, partner: int, position: int, mirror: int) -> None:
            if pairing:
                a, ib = load(buffer, at, 1), times_i(load(buffer, partner, 1))
                store(lines, position, a + ib)
                store(lines, mirror, conjugate(a - ib))
            else:
                z, w = load(lines, position, 1), conjugate(load(lines, mirror, 1))
                store(buffer, partner, times_i(w - z))
                store(buffer, at, z + w)

        for peer in range(len(segments)):
            offset, start, count = segments[peer, 0], segments[peer, 1], segments[peer, 2]
            at = offset + (layer * total + top) * count
            for k in range(start, start + count):
                mirror = length - k if k else 0
                if band == BAND and k != mirror:  # the usual case, in a loop that unrolls
                    for line in range(BAND // 2):
                        one, origin = at + 2 * line, line * pitch
                        copy(one, one + 1, origin + k, origin + mirror)
                else:
                    for line in range((band + 1) // 2):
                        one, other = at + 2 * line, at + min(2 * line + 1, band - 1)
                        if pairing and k == mirror:
                            lines[line, k] = complex(buffer[one].real, buffer[other].real)
                        else:
                            copy(one, other, line * pitch + k, line * pitch + mirror)
                at += band

    return subroutine(copy_rows)


gather, scatter = _column_copier(gathering=True), _column_copier(gathering=False)
pair_rows, unpair_rows = _row_copier(pairing=True), _row_copier(pairing=False)


@subroutine
def copy_line(source: np.ndarray, target: np.ndarray) -> None:
    whole = len(source) - len(source) % BAND
    for j in range(0, whole, BAND):
        store(target, j, load(source, j, BAND))
    for j in range(whole, len(source)):
        store(target, j, load(source, j, 1))
