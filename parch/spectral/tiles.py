"""A few lines in cache, and the FFTW plans that kernels run on them."""

import ctypes
import weakref
from typing import NamedTuple

import numpy as np
from mpi4py_fft import fftw

from parch.errors import ParchError

RUN_BYTES = 512
TILE_BYTES = 2**18
CACHE_LINE = 64


def aligned_zeros(size: int, dtype: np.dtype) -> np.ndarray:
    """An array that starts on a cache line. Its pages cost nothing until they are written."""
    raw = np.zeros(size * dtype.itemsize + CACHE_LINE, np.uint8)
    return raw[-raw.ctypes.data % CACHE_LINE :][: size * dtype.itemsize].view(dtype)


class Tile(NamedTuple):
    """`lines` face the transfer buffer, and `line` is one transform away from any of them."""

    lines: np.ndarray  # padded, so that they start on different cache sets
    line: np.ndarray
    reals: np.ndarray  # `line` again
    execute: int  # the address of fftw_execute_dft
    outward: int  # the plan from one of `lines` to `line`
    inward: int


def column_tile_width(length: int, band: int, dtype: np.dtype) -> int:
    """Enough columns for runs of RUN_BYTES, if they fit in cache: always a power of two."""
    width = RUN_BYTES // (band * dtype.itemsize)
    while width > 4 and width * length * dtype.itemsize > TILE_BYTES:
        width //= 2
    return width


def make_tile(width: int, length: int, dtype: np.dtype, *, forward: bool, effort: int) -> Tile:
    """`forward` is the direction of the outward transform."""
    per_cache_line = CACHE_LINE // dtype.itemsize
    pitch = length + -length % per_cache_line + per_cache_line
    lines = aligned_zeros(width * pitch, dtype).reshape(width, pitch)
    line = aligned_zeros(length, dtype)

    # Kernels need the plans' addresses, which mpi4py-fft hides. So its FFTW is called directly.
    library = ctypes.PyDLL(fftw.fftlib[dtype.char].__file__)
    prefix = "fftw" if dtype == np.complex128 else "fftwf"
    make, execute, destroy = (
        library[f"{prefix}_{name}"] for name in ("plan_guru_dft", "execute_dft", "destroy_plan")
    )
    make.restype, destroy.argtypes = ctypes.c_size_t, [ctypes.c_size_t]

    def plan(source: np.ndarray, target: np.ndarray, sign: int) -> int:
        """Contiguous, out-of-place, complex transforms are FFTW's fastest."""
        axis, flags = (ctypes.c_int * 3)(length, 1, 1), effort | fftw.FFTW_DESTROY_INPUT
        address = make(1, axis, 0, None, source.ctypes, target.ctypes, sign, flags)
        if not address:
            raise ParchError(f"FFTW cannot plan a transform of {length} points")
        weakref.finalize(line, destroy, address)
        return address

    sign = fftw.FFTW_FORWARD if forward else fftw.FFTW_BACKWARD
    plans = plan(lines, line, sign), plan(line, lines, -sign)
    entry = ctypes.c_size_t.from_buffer_copy(execute).value
    return Tile(lines, line, line.view(line.real.dtype), entry, *plans)
