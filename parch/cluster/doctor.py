"""What this installation is made of, and whether all ranks can write one file."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import numpy as np
import psutil
from mpi4py import MPI
from mpi4py_fft import fftw

from parch.cluster.versions import versions
from parch.compiler.fftw import version as fftw_version
from parch.compiler.jit import cache_folder
from parch.errors import ParchError
from parch.parallel import launched_ranks, on_root
from parch.spectral.grid import Grid
from parch.spectral.selection import Selection
from parch.storage.folder import RunFolder
from parch.storage.snapshots import Snapshot, write_snapshot


def examine(comm: MPI.Intracomm, folder: Path) -> Iterator[tuple[str, str]]:
    """(topic, finding) on all ranks. A failed write raises."""
    known, nodes = versions(), set(comm.allgather(MPI.Get_processor_name()))
    yield "MPI", f"{known.pop('mpi')}; {comm.size} rank(s) on {len(nodes)} node(s)"
    launcher = f"{psutil.Process(os.getppid()).name()}, which matches the library"
    yield "launcher", launcher if launched_ranks() > 1 else "untested: start 2 or more ranks"
    precisions = "double and single" if "F" in fftw.fftlib else "double only"
    yield "FFTW", f"{fftw_version()}, {precisions}"
    yield "HDF5", known.pop("hdf5")
    yield "packages", ", ".join(f"{name} {version}" for name, version in known.items())
    yield "kernel cache", str(cache_folder() or "none is writable, so every start compiles")
    yield "parallel write", _try_writing(comm, folder)


def _try_writing(comm: MPI.Intracomm, folder: Path) -> str:
    while not folder.exists():
        folder = folder.parent
    doing, shape = f"write in {folder}", (4096, 4 * comm.size)
    scratch = Path(on_root(comm, lambda: tempfile.mkdtemp("", ".parch-doctor-", folder), doing))
    path, run = scratch / "trial.h5", RunFolder(scratch)
    selection = Selection(Grid(shape, (1.0, 1.0), (0.0, 0.0)), np.dtype(float))
    block = (slice(4 * comm.rank, 4 * comm.rank + 4), slice(0, shape[0]))
    try:
        on_root(comm, run.lock, doing)
        start = perf_counter()
        write_snapshot(comm, path, selection, block, np.full((4, shape[0]), comm.rank + 1.0), 0.0)
        seconds = perf_counter() - start
        expected = np.arange(1, comm.size + 1).repeat(4)[:, None]
        if not on_root(comm, lambda: bool((Snapshot(path)[...] == expected).all()), doing):
            raise ParchError(f"what the ranks wrote in {folder} did not read back; use another")
    finally:
        if comm.rank == 0:
            run.unlock()
            shutil.rmtree(scratch, ignore_errors=True)
    return f"works in {folder.resolve()} ({seconds:.2g} s)"
