"""`parch doctor`: the libraries in use, and tests of parallel writing and of the folder lock."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter

import numpy as np
import psutil
from mpi4py import MPI
from mpi4py_fft import fftw

from parch.io.claim import Claim, try_lock
from parch.io.damage import Damaged
from parch.io.pieces import PIECE_BYTES
from parch.io.snapshots import stored_fields, write_snapshot
from parch.spectral.decomposition import block_range, extents
from parch.spectral.grid import Grid
from parch.spectral.node import obstacle_to_sharing
from parch.spectral.selection import Selection
from parch.support.compiler.fftw import version as fftw_version
from parch.support.compiler.jit import cache_folder
from parch.support.errors import InputError, ParchError
from parch.support.parallel import launched_ranks, on_root, together
from parch.support.versions import versions

TRIAL_PIECES = 4  # the test file's size in pieces, so that ranks on several nodes write


def examine(comm: MPI.Intracomm, folder: Path) -> Iterator[tuple[str, str]]:
    """Yield (topic, finding) on all ranks. A failed test raises `ParchError`."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED, key=comm.rank)
    known, nodes = versions(), comm.allreduce(int(node.rank == 0))
    last_leader = comm.allreduce(comm.rank if node.rank == 0 else 0, MPI.MAX)
    node.Free()
    yield "MPI", f"{known.pop('mpi')}; {comm.size} rank(s) on {nodes} node(s)"
    launcher = f"{psutil.Process(os.getppid()).name()}, which matches the library"
    yield "launcher", launcher if launched_ranks() > 1 else "untested: start 2 or more ranks"
    obstacle = obstacle_to_sharing(comm)
    shared = "is used within nodes" if nodes < comm.size else "untested: start 2 ranks on a node"
    yield "shared memory", f"is not used: {obstacle}" if obstacle else shared
    precisions = "double and single" if "F" in fftw.fftlib else "double only"
    with together(comm):  # a node may lack the library
        library = f"{fftw_version()}, {precisions}"
    yield "FFTW", library
    yield "HDF5", known.pop("hdf5")
    yield "packages", ", ".join(f"{name} {version}" for name, version in known.items())
    yield "kernel cache", str(cache_folder() or "none is writable, so every start compiles")
    while not folder.exists():
        folder = folder.parent
    with _scratch_in(comm, folder) as scratch:
        yield "parallel write", _try_writing(comm, scratch)
        yield "second job", _try_claiming(comm, scratch, last_leader)


@contextmanager
def _scratch_in(comm: MPI.Intracomm, folder: Path) -> Iterator[Path]:
    """A temporary folder within `folder`, which all ranks must be able to see."""
    doing = f"write in {folder}"
    scratch = Path(on_root(comm, lambda: tempfile.mkdtemp("", ".parch-doctor-", folder), doing))
    try:
        with together(comm):
            if not scratch.exists():
                raise ParchError(f"the ranks do not all share {folder.resolve()}; use another")
        yield scratch
    finally:
        if comm.rank == 0:
            shutil.rmtree(scratch, ignore_errors=True)


def _try_writing(comm: MPI.Intracomm, scratch: Path) -> str:
    """Write a snapshot from all ranks, and verify its checksum."""
    real, line = np.dtype(float), 1000  # so that blocks end within pages
    rows = max(comm.size, TRIAL_PIECES * PIECE_BYTES // (line * real.itemsize))
    selection = Selection(Grid((line, rows), (1.0, 1.0), (0.0, 0.0)), real)
    path, block = scratch / "trial.h5", (block_range(rows, comm.size, comm.rank), slice(0, line))
    values = np.random.default_rng(comm.rank).random(extents(block))
    start = perf_counter()
    write_snapshot(comm, path, selection, block, [values], 0.0)
    seconds, folder = perf_counter() - start, scratch.parent.resolve()
    try:
        on_root(comm, lambda: stored_fields(path))[0].verify(comm)
    except Damaged:
        message = f"what the ranks wrote in {folder} did not read back; use another"
        raise ParchError(message) from None
    return f"works in {folder} ({seconds:.2g} s)"


def _try_claiming(comm: MPI.Intracomm, scratch: Path, rival: int) -> str:
    """Let rank 0 claim the folder, and test that the rank `rival` is then refused.

    `rival` is on another node, or is rank 0 itself if there is only one node.
    """
    claim, doing, finding = Claim(scratch), f"lock {scratch}", None
    try:
        on_root(comm, claim.take, doing)
        with together(comm, doing):
            if comm.rank == rival:
                finding = _try_second_claim(scratch, "another node" if rival else "this node")
    finally:
        claim.release()
    return comm.bcast(finding, rival) + ("" if rival else "; start 2 nodes to try across them")


def _try_second_claim(scratch: Path, origin: str) -> str:
    second = Claim(scratch)
    with second.lock_path.open("a") as stream:
        guard = "the file system's lock" if try_lock(stream) is False else "the claim alone"
    try:
        second.take()
    except InputError:
        return f"is refused from {origin}, by {guard}"
    second.release()
    raise ParchError(f"a second job from {origin} is not kept out of a folder in {scratch.parent}")
