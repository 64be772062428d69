"""HDF5 files whose large datasets are filled in by plain writes at known offsets.

That needs no parallel build of HDF5: rank 0 lays out the file, and every rank writes its own
block. Blocks are long runs of bytes, so they go by POSIX and not MPI-IO: nothing is buffered or
exchanged, no call has a size limit, and a full disk is an error number and not a hang.
"""

from __future__ import annotations

import errno
import io
import os
from collections.abc import Callable, Iterator, Sequence
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from parch.errors import ParchError
from parch.parallel import on_root, together
from parch.storage.files import FORMAT_VERSION, discard_staged, publish, staged

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

PIECE_BYTES = 2**24


def hollow_dataset(
    file: h5py.File, name: str, shape: Sequence[int], dtype: np.dtype
) -> h5py.Dataset:
    """A contiguous dataset that has its place in the file, but no values yet."""
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    plan.set_obj_track_times(False)
    kind, space = h5py.h5t.py_create(dtype), h5py.h5s.create_simple(tuple(shape))
    return h5py.Dataset(h5py.h5d.create(file.id, name.encode(), kind, space, plan))


class _Draft(io.RawIOBase):
    """Records what HDF5 writes. The library does not recover from a failed write of its own."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.position = self.size = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def write(self, data: bytes) -> int:  # type: ignore[override]
        self.pieces.append((self.position, bytes(data)))
        self.position += len(data)
        self.size = max(self.size, self.position)
        return len(data)

    def readinto(self, target: memoryview) -> int:  # type: ignore[override]
        view = memoryview(target).cast("B")
        view[:] = bytes(len(view))
        for offset, data in self.pieces:
            shift = offset - self.position
            part = data[max(0, -shift) : max(0, len(view) - shift)]
            view[max(0, shift) : max(0, shift) + len(part)] = part
        self.position += len(view)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        self.size = self.position if size is None else size
        return self.size


def lay_out(path: Path, describe: Callable[[h5py.File], Sequence[h5py.Dataset]]) -> list[int]:
    """Create the file that `describe` builds, and return the offsets of its hollow datasets."""
    draft = _Draft()
    with h5py.File(draft, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        offsets = [dataset.id.get_offset() for dataset in describe(file)]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)  # ranks of a killed job may still hold the old one open
    with path.open("wb") as stream:
        stream.truncate(draft.size)
        for offset, data in draft.pieces:
            stream.seek(offset)
            stream.write(data)
    return offsets


def write_in_parallel(
    comm: Intracomm,
    path: Path,
    describe: Callable[[h5py.File], Sequence[h5py.Dataset]],
    shape: Sequence[int],
    block: Sequence[slice],
    arrays: Sequence[np.ndarray],
    dtype: np.dtype,
) -> None:
    """Stage, fill, sync and rename a file with hollow datasets, of which `arrays` are blocks."""
    doing = f"write {path}"
    try:
        offsets = on_root(comm, lambda: lay_out(staged(path), describe), doing)
        with together(comm, doing), staged(path).open("r+b") as stream:
            for offset, data in zip(offsets, arrays, strict=True):
                for start, piece in _pieces(shape, block, data):
                    stream.seek(offset + start * dtype.itemsize)
                    stream.write(np.ascontiguousarray(piece, dtype).data)
            stream.flush()
            os.fsync(stream.fileno())
        on_root(comm, lambda: publish(path), doing)
    except ParchError:
        if comm.rank == 0:
            discard_staged(path)
        raise


def read_block(
    path: Path, offset: int, shape: Sequence[int], block: Sequence[slice], out: np.ndarray
) -> None:
    """The reverse of one rank's write, into a contiguous array."""
    with path.open("rb") as stream:
        for start, piece in _pieces(shape, block, out):
            stream.seek(offset + start * out.itemsize)
            if stream.readinto(piece.data) != piece.nbytes:
                raise OSError(errno.ENODATA, "the file is too short")


def _pieces(
    shape: Sequence[int], block: Sequence[slice], data: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """Views of `data` that are contiguous in the whole array, each with its flat index there."""
    if data.size == 0:
        return
    cut = max((axis for axis, n in enumerate(shape) if data.shape[axis] != n), default=0)
    step = max(1, PIECE_BYTES // (prod(shape[cut + 1 :]) * data.itemsize))
    corner = np.array([part.start for part in block])
    for outer in np.ndindex(data.shape[:cut]):
        for first in range(0, data.shape[cut], step):
            position = corner + np.pad([*outer, first], (0, len(shape) - cut - 1))
            start = int(np.ravel_multi_index(tuple(position), shape))
            yield start, data[outer][first : first + step]
