"""Allocating a tile, which is a few lines of the grid that fit in cache, with its FFT plans."""

import numpy as np

from parch.spectral.axis import Axis
from parch.spectral.copies import Tile
from parch.spectral.line_kernels import LinePlan, plan_line

RUN_BYTES = 512
TILE_BYTES = 2**18
CACHE_LINE = 64


def aligned_zeros(size: int, dtype: np.dtype) -> np.ndarray:
    """An array that starts on a cache line. Its pages cost nothing until they are written."""
    raw = np.zeros(size * dtype.itemsize + CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % CACHE_LINE :][: size * dtype.itemsize].view(dtype)


def column_tile_width(length: int, band: int, dtype: np.dtype) -> int:
    """The number of columns in a tile, which is a power of two.

    A tile should be wide enough to copy RUN_BYTES of contiguous memory at a time from the transfer
    buffer, but no larger than TILE_BYTES.
    """
    width = RUN_BYTES // (band * dtype.itemsize)
    while width > 4 and width * length * dtype.itemsize > TILE_BYTES:
        width //= 2
    return width


def make_tile(
    width: int, axis: Axis, dtype: np.dtype, *, forward: bool, effort: int
) -> tuple[Tile, dict[bool, LinePlan]]:
    """A tile of `width` lines, and its two plans, keyed by whether they are forward transforms.

    `forward` is the direction from `tile.lines` to `tile.line`. The caller must keep the plans
    alive, since the tile holds only their addresses.
    """
    length, per_cache_line = axis.size, CACHE_LINE // dtype.itemsize
    pitch = length + -length % per_cache_line + per_cache_line
    lines = aligned_zeros(width * pitch, dtype).reshape(width, pitch)
    line = aligned_zeros(length, dtype)
    # Contiguous, out-of-place, complex transforms are FFTW's fastest.
    outward = plan_line(axis, lines[0], line, forward=forward, effort=effort)
    inward = plan_line(axis, line, lines[0], forward=not forward, effort=effort)
    addresses = outward.function, outward.address, inward.address
    if forward:  # the transform uses the whole array, but a kernel sees only the kept modes
        line = line[: axis.mode_count]
    tile = Tile(lines, line, line.view(line.real.dtype), *addresses)
    return tile, {forward: outward, not forward: inward}
