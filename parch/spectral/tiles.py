"""Cache-sized batches of lines, with their FFTW plans."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py_fft import fftw

TILE_BYTES = 2**17


def aligned_zeros(size: int, dtype: np.dtype) -> np.ndarray:
    """An array that starts on a cache line. Its pages cost nothing until they are written."""
    raw = np.zeros(size * dtype.itemsize + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][: size * dtype.itemsize].view(dtype)


@dataclass(frozen=True)
class Tile:
    """Lines in two arrays: `near` faces the transfer buffer, `far` is one transform away."""

    near: np.ndarray
    far: np.ndarray
    near_reals: np.ndarray
    far_reals: np.ndarray
    outward: Callable[[], object]  # near → far
    inward: Callable[[], object]  # far → near


def cut_into_tiles(
    count: int, length: int, dtype: np.dtype, *, forward: bool, multiple: int, effort: int
) -> list[tuple[int, Tile]]:
    """Cover `count` lines: each tile with its first line. All share the same two arrays.

    `forward` is the direction of the outward transform. Contiguous, out-of-place, complex
    transforms are FFTW's fastest.
    """
    batch = min(count, multiple * max(1, TILE_BYTES // (multiple * length * dtype.itemsize)))
    near, far = (aligned_zeros(batch * length, dtype).reshape(batch, length) for _ in range(2))
    signs = (fftw.FFTW_FORWARD, fftw.FFTW_BACKWARD)[:: 1 if forward else -1]
    flags = (effort, fftw.FFTW_DESTROY_INPUT)

    def tile(lines: int) -> Tile:
        a, b, real = near[:lines], far[:lines], near.real.dtype
        outward = fftw.get_planned_FFT(a, b, (1,), signs[0], 1, flags)
        inward = fftw.get_planned_FFT(b, a, (1,), signs[1], 1, flags)
        return Tile(a, b, a.view(real), b.view(real), outward, inward)

    sizes = {first: min(batch, count - first) for first in range(0, count, batch)}
    tiles = {lines: tile(lines) for lines in dict.fromkeys(sizes.values())}
    return [(first, tiles[lines]) for first, lines in sizes.items()]
