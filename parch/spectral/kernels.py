"""Moving tiles between the transfer buffer and the cache.

The buffer holds one segment for each peer, ready to send as it is. A segment is a stack of
planes, and a plane is a matrix stored in bands of `height` rows: band by band, and within a band
column by column. So a tile of rows and a tile of columns are both made of long runs in memory.
`segments` has a row (offset, first, count) for each peer, which tells the rows (for `gather` and
`scatter`) or the columns (for `pair_rows` and `unpair_rows`) that its segment holds.

Indices are unsigned, since numba's test for negative ones would stop the vectoriser.
"""

from typing import Any

import numpy as np
from numpy import uint64 as index

from parch.jit import kernel, prefetch

BAND = 8


def _column_copier(gathering: bool) -> Any:
    def copy_columns(
        buffer: np.ndarray,
        segments: np.ndarray,
        columns: int,
        height: int,
        plane: int,
        first: int,
        lines: np.ndarray,
    ) -> None:
        """Copy whole columns, from `first` on, to or from `lines`. Both arrays are real views."""

        def copy(at: np.uint64, line: int, position: np.uint64, count: int) -> None:
            for j in range(index(count)):
                if gathering:
                    lines[line, position + j] = buffer[at + j]
                else:
                    buffer[at + j] = lines[line, position + j]

        width, stride = index(len(lines)), index(2 * columns)
        for peer in range(len(segments)):
            offset, start, rows = segments[peer, 0], segments[peer, 1], segments[peer, 2]
            top = 0
            while top < rows:
                band = min(height, rows - top)
                at = index(2 * (offset + (plane * rows + top) * columns + first * band))
                position, run = index(2 * (start + top)), index(2 * band)
                # Runs of a constant length unroll into a few vector moves.
                if band == BAND:
                    prefetch(buffer, at + index(4 * BAND) * stride, width * run)
                    for line in range(width):
                        copy(at + line * run, line, position, 2 * BAND)
                elif height == 1 and top + 4 <= rows:
                    band = 4  # a transposition: four rows fill a cache line
                    for row in range(index(8), index(12)):
                        prefetch(buffer, at + row * stride, width * run)
                    for line in range(width):
                        for row in range(index(4)):
                            copy(at + row * stride + line * run, line, position + row * run, 2)
                else:
                    for line in range(width):
                        copy(at + line * run, line, position, 2 * band)
                top += band

    return kernel(copy_columns)


gather = _column_copier(gathering=True)
scatter = _column_copier(gathering=False)


def _row_copier(pairing: bool) -> Any:
    def copy_rows(
        buffer: np.ndarray,
        segments: np.ndarray,
        rows: int,
        plane: int,
        first: int,
        lines: np.ndarray,
    ) -> None:
        """Merge the half spectra A and B of two real rows into the spectrum of a + ib, or part it.

        One complex transform then serves both rows. A last row with no partner is taken twice.
        Parting gives 2A and 2B, which the transform's scale allows for.
        """
        size = lines.shape[1]
        for line in range(len(lines)):
            row, merged = first + 2 * line, lines[line]
            top = row - row % BAND
            band, partner = index(min(BAND, rows - top)), index(row + 1 < rows)
            for peer in range(len(segments)):
                offset, start, count = segments[peer, 0], segments[peer, 1], segments[peer, 2]
                at = index(offset + (plane * rows + top) * count + row - top)
                for column in range(start, start + count):
                    k, mirror = index(column), index(size - column if column else 0)
                    if not pairing:
                        z, w = merged[k], merged[mirror]
                        buffer[at + partner] = complex(z.imag + w.imag, w.real - z.real)
                        buffer[at] = complex(z.real + w.real, z.imag - w.imag)
                    elif k == mirror:
                        merged[k] = complex(buffer[at].real, buffer[at + partner].real)
                    else:
                        a, b = buffer[at], buffer[at + partner]
                        merged[k] = complex(a.real - b.imag, a.imag + b.real)
                        merged[mirror] = complex(a.real + b.imag, b.real - a.imag)
                    at += band

    return kernel(copy_rows)


pair_rows = _row_copier(pairing=True)
unpair_rows = _row_copier(pairing=False)
