"""The FFTW that mpi4py-fft was built with, called directly: kernels need its plans' addresses.

Every call goes through one handle. mpi4py-fft's own calls would reach the stubs of an MKL that was
loaded before, as by Anaconda's NumPy.
"""

import ctypes
import functools
import os
import tempfile
import weakref
from contextlib import suppress
from typing import Any

import numpy as np
from mpi4py_fft import fftw

from parch.support.errors import ParchError

_WRITER = ctypes.CFUNCTYPE(None, ctypes.c_char, ctypes.c_void_p)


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


def load_wisdom(dtype: np.dtype, wisdom: str) -> bool:
    """Whether FFTW took it in place of what it knew. It refuses any with another signature."""
    with suppress(AttributeError):  # as mpi4py-fft does, whose signature checkpoints have
        _function(dtype, "plan_with_nthreads")(1)
    _function(dtype, "forget_wisdom")()
    if not wisdom:
        return False
    with suppress(AttributeError):
        return bool(_function(dtype, "import_wisdom_from_string")(wisdom.encode()))
    with tempfile.NamedTemporaryFile("w") as file:  # a static FFTW has only what mpi4py-fft calls
        print(wisdom, end="", file=file, flush=True)
        return bool(_function(dtype, "import_wisdom_from_filename")(os.fsencode(file.name)))


def dump_wisdom(dtype: np.dtype) -> str:
    with suppress(AttributeError):
        letters = bytearray()
        _function(dtype, "export_wisdom")(_WRITER(lambda letter, _: letters.extend(letter)), None)
        return letters.decode()
    with tempfile.NamedTemporaryFile("r") as file:
        _function(dtype, "export_wisdom_to_filename")(os.fsencode(file.name))
        return file.read()


def version() -> str:
    with suppress(OSError, ValueError):
        symbol = ctypes.c_char.in_dll(_library("D"), "fftw_version")
        return ctypes.string_at(ctypes.addressof(symbol)).decode()
    return "version unknown"
