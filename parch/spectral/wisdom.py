"""FFTW's choice of algorithms, made once so that results repeat to the last bit.

Measured plans are up to three times as fast as estimated ones, but differ from one measurement
to the next, and so would the results. So rank 0 alone measures, and only what is not yet known
from a checkpoint or from this machine's cache. Small grids use estimated plans, which never vary.
"""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py_fft import fftw

from parch.compiler.jit import cache_folder
from parch.errors import InputError
from parch.parallel import on_root, together
from parch.spectral.grid import Grid

LEAST_MEASURED_POINTS = 2**17


def plan_repeatably(
    comm: MPI.Intracomm,
    grid: Grid,
    dtype: np.dtype,
    plan: Callable[[int], None],
    known: str | None,
) -> str:
    """Call `plan(effort)` on all ranks, and return the wisdom that would repeat its plans."""
    if dtype.char not in fftw.fftlib:
        raise InputError(
            'grid.precision = "single": mpi4py-fft was built without libfftw3f; '
            'install that and rebuild mpi4py-fft, or use "double"'
        )
    library = fftw.fftlib[dtype.char]
    fftw.fftn(fftw.aligned(2, dtype=dtype), flags=(fftw.FFTW_ESTIMATE,))  # a first plan wipes it

    def measure() -> str:
        sizes = (*grid.shape, dtype.char)
        folder = cache_folder()
        path = folder / f"{'-'.join(map(str, sizes))}.wisdom" if folder else None
        cached = path.read_text() if path and path.exists() else ""
        _load(library, cached if known is None else known)
        plan(fftw.FFTW_MEASURE)
        wisdom = _dump(library)
        if path and not cached:
            with suppress(OSError):
                draft = path.with_suffix(f".{os.getpid()}")
                draft.write_text(wisdom)
                draft.replace(path)
        return wisdom

    doing = "plan the transforms"
    wisdom = on_root(comm, measure, doing) if grid.points >= LEAST_MEASURED_POINTS else ""
    with together(comm, doing):
        _load(library, wisdom)
        plan(fftw.FFTW_ESTIMATE)  # it takes measured plans wherever the wisdom has them
    return wisdom


def _load(library: Any, wisdom: str) -> None:
    """Wisdom from another build of FFTW is ignored by FFTW itself."""
    library.forget_wisdom()
    if wisdom:
        with tempfile.NamedTemporaryFile("w") as file:
            file.write(wisdom)
            file.flush()
            library.import_wisdom(os.fsencode(file.name))


def _dump(library: Any) -> str:
    with tempfile.NamedTemporaryFile() as file:
        library.export_wisdom(os.fsencode(file.name))
        return Path(file.name).read_text()
