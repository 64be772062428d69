"""The FFTW that mpi4py-fft was built with, called directly: kernels need its plans' addresses."""

import ctypes
import functools
import weakref
from contextlib import suppress
from typing import Any

import numpy as np
from mpi4py_fft import fftw

from parch.errors import ParchError


@functools.cache
def _library(precision: str) -> ctypes.PyDLL:
    return ctypes.PyDLL(fftw.fftlib[precision].__file__)


def _function(dtype: np.dtype, name: str) -> Any:
    return _library(dtype.char)[f"{'fftw' if dtype == np.complex128 else 'fftwf'}_{name}"]


def execute_address(dtype: np.dtype) -> int:
    """Of fftw_execute_dft."""
    return ctypes.c_size_t.from_buffer_copy(_function(dtype, "execute_dft")).value


def plan(source: np.ndarray, target: np.ndarray, *, forward: bool, effort: int) -> int:
    """The address of a plan between two lines. It lives as long as the memory of `source`."""
    make, destroy = (_function(source.dtype, name) for name in ("plan_guru_dft", "destroy_plan"))
    make.restype, destroy.argtypes = ctypes.c_size_t, [ctypes.c_size_t]
    axis, flags = (ctypes.c_int * 3)(len(source), 1, 1), effort | fftw.FFTW_DESTROY_INPUT
    sign = fftw.FFTW_FORWARD if forward else fftw.FFTW_BACKWARD
    address = make(1, axis, 0, None, source.ctypes, target.ctypes, sign, flags)
    if not address:
        raise ParchError(f"FFTW cannot plan a transform of {len(source)} points")
    weakref.finalize(source.base, destroy, address)
    return address


def version() -> str:
    with suppress(OSError, ValueError):
        symbol = ctypes.c_char.in_dll(_library("D"), "fftw_version")
        return ctypes.string_at(ctypes.addressof(symbol)).decode()
    return "version unknown"
