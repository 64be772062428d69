"""FFTW's choice of algorithms, made once so that results repeat to the last bit.

Measured plans are up to three times as fast as estimated ones, but differ from one measurement
to the next, and so would the results. So rank 0 alone measures, and only what is not yet known
from a checkpoint or from the cache, which keeps each kind of processor's plans apart. Small grids
use estimated plans, which never vary.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from llvmlite.binding import get_host_cpu_name
from mpi4py import MPI
from mpi4py_fft import fftw

from parch.spectral.grid import Grid
from parch.support.compiler.cache import put
from parch.support.compiler.fftw import dump_wisdom, load_wisdom
from parch.support.compiler.jit import cache_folder
from parch.support.parallel import on_root, together
from parch.support.progress import say

LEAST_MEASURED_POINTS = 2**17
# FFTW_PATIENT takes seconds, and gains 8 to 16 % at these lengths. Longer lines take it too long.
LEAST_PATIENT_POINTS, PATIENT_LENGTHS = 2**24, range(4096, 16385)
# A grid with a cut-off is seldom a power of two, and then gains 12 % on shorter lines too.
LEAST_TRUNCATED_POINTS, TRUNCATED_LENGTHS = 2**21, range(1025, 16385)


def plan_repeatably(
    comm: MPI.Intracomm,
    grid: Grid,
    dtype: np.dtype,
    plan: Callable[[int], None],
    known: str | None,
) -> str:
    """Call `plan(effort)` on all ranks, and return the FFTW wisdom that would repeat its plans.

    `known` is the wisdom of an earlier job, which is used if FFTW accepts it on this processor.
    """

    def measure() -> str:
        if known and load_wisdom(dtype, known):
            plan(fftw.FFTW_MEASURE)
            return dump_wisdom(dtype)
        path = _cache_file(grid, dtype)
        cached = _read(path)
        load_wisdom(dtype, cached)
        is_patient = _deserves_patience(grid)
        if is_patient and not cached:
            say("Timing the transforms, once for this grid.")
        plan(fftw.FFTW_PATIENT if is_patient else fftw.FFTW_MEASURE)
        wisdom = dump_wisdom(dtype)
        if path and set(wisdom.splitlines()) != set(cached.splitlines()):
            if (latest := _read(path)) != cached:  # another job measured meanwhile, and was first
                return latest
            with suppress(OSError):
                put(path, wisdom.encode())
        return wisdom

    doing = "plan the transforms"
    wisdom = on_root(comm, measure, doing) if grid.points >= LEAST_MEASURED_POINTS else ""
    with together(comm, doing):
        load_wisdom(dtype, wisdom)
        plan(fftw.FFTW_ESTIMATE)  # FFTW still prefers the measured plans in its wisdom
    return wisdom


def _deserves_patience(grid: Grid) -> bool:
    if grid.is_truncated:
        return grid.points >= LEAST_TRUNCATED_POINTS and max(grid.shape) in TRUNCATED_LENGTHS
    return grid.points >= LEAST_PATIENT_POINTS and max(grid.shape) in PATIENT_LENGTHS


def _cache_file(grid: Grid, dtype: np.dtype) -> Path | None:
    load_wisdom(dtype, "")
    # Empty wisdom still holds a signature of the algorithms that FFTW has on this processor.
    signature = hashlib.sha256(dump_wisdom(dtype).encode()).hexdigest()[:12]
    kind = dtype.char + ("-truncated" if grid.is_truncated else "")
    name = "-".join(map(str, (*grid.shape, kind, get_host_cpu_name(), signature)))
    folder = cache_folder()
    return folder / f"{name}.wisdom" if folder else None


def _read(path: Path | None) -> str:
    return path.read_text(errors="replace") if path and path.exists() else ""
