"""Direct calls to the FFTW that mpi4py-fft was built with, since kernels need plans' addresses.

Every call goes through one library handle. mpi4py-fft's own calls would reach the FFTW stubs of MKL
if that was loaded first, as it is by Anaconda's NumPy.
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

from parch.support.errors import InputError, ParchError

_WRITER = ctypes.CFUNCTYPE(None, ctypes.c_char, ctypes.c_void_p)


@functools.cache
def _library(precision: str) -> ctypes.PyDLL:
    if "D" not in fftw.fftlib:  # mpi4py-fft leaves out, in silence, what it cannot import
        raise InputError(
            "mpi4py-fft cannot load FFTW; load the FFTW module that it was built with, "
            "or install FFTW and then mpi4py-fft again"
        )
    if precision not in fftw.fftlib:
        raise InputError(
            'grid.precision = "single": mpi4py-fft was built without libfftw3f; '
            'install that and rebuild mpi4py-fft, or use "double"'
        )
    return ctypes.PyDLL(fftw.fftlib[precision].__file__)


def _function(dtype: np.dtype, name: str) -> Any:
    return _library(dtype.char)[f"{'fftw' if dtype == np.complex128 else 'fftwf'}_{name}"]


def execute_address(dtype: np.dtype) -> int:
    """The address of fftw_execute_dft, or of its version in single precision."""
    return ctypes.c_size_t.from_buffer_copy(_function(dtype, "execute_dft")).value


def plan(source: np.ndarray, target: np.ndarray, *, forward: bool, effort: int) -> int:
    """Plan a 1D complex transform from `source` to `target`, and return the plan's address.

    The plan may overwrite its input. It is destroyed when the memory of `source` is freed.
    """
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
    """Replace FFTW's wisdom, its record of tuned plans, and return whether it was accepted.

    FFTW refuses wisdom from another version or configuration.
    """
    with suppress(AttributeError):  # configure FFTW as mpi4py-fft does, to match stored wisdom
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
    """FFTW's wisdom, its record of tuned plans, as text for `load_wisdom`."""
    with suppress(AttributeError):
        letters = bytearray()
        _function(dtype, "export_wisdom")(_WRITER(lambda letter, _: letters.extend(letter)), None)
        return letters.decode()
    with tempfile.NamedTemporaryFile("r") as file:
        _function(dtype, "export_wisdom_to_filename")(os.fsencode(file.name))
        return file.read()


def version() -> str:
    library = _library("D")
    with suppress(ValueError):
        symbol = ctypes.c_char.in_dll(library, "fftw_version")
        return ctypes.string_at(ctypes.addressof(symbol)).decode()
    return "version unknown"
