"""HDF5 files whose large datasets are filled in by plain writes at known offsets.

This needs no parallel build of HDF5: rank 0 lays out the file, and the ranks write the values. They
use POSIX calls and not MPI-IO, so that a full disk gives an error and not a hang.
"""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import h5py
import numpy as np

from parch.io.checksums import checksum
from parch.io.files import FORMAT_VERSION, discard_staged, publish, staged
from parch.io.pieces import PIECE_BYTES, gathered_pieces
from parch.support.parallel import on_root, together

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

PAGE_BYTES = 2**16  # the largest common page size, and the length of a snapshot's checksum records
LEAST_STRIPED_BYTES = 64 * PIECE_BYTES  # larger datasets are aligned to pieces, at little waste
Describe = Callable[[h5py.File], Sequence[h5py.Dataset]]


def unwritten_dataset(
    file: h5py.File, name: str, shape: Sequence[int], dtype: np.dtype
) -> h5py.Dataset:
    """A contiguous dataset that has its place in the file, but no values yet."""
    plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    plan.set_obj_track_times(False)
    kind, space = h5py.h5t.py_create(dtype), h5py.h5s.create_simple(tuple(shape))
    return h5py.Dataset(h5py.h5d.create(file.id, name.encode(), kind, space, plan))


class _RecordingFile(io.RawIOBase):
    """A file in memory that records HDF5's writes, as (offset, bytes), to be replayed on disk.

    HDF5 never writes to the disk itself, because it does not recover from a failed write.
    """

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


class Layout:
    """The structure of an HDF5 file, built in memory by `describe`.

    `describe` returns the datasets whose values will be written directly, at the byte `offsets`.
    """

    def __init__(self, describe: Describe, alignment: int = 1) -> None:
        self._recording = _RecordingFile()
        self._file = h5py.File(
            self._recording, "w", alignment_threshold=PIECE_BYTES, alignment_interval=alignment
        )
        self._file.attrs["format_version"] = FORMAT_VERSION
        self.datasets = describe(self._file)
        self.offsets: list[int] = [dataset.id.get_offset() for dataset in self.datasets]

    def create(self, path: Path) -> None:
        """Create an empty file that is long enough for the datasets."""
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)  # ranks of a killed job may still hold the old one open
        with path.open("wb") as stream:
            stream.truncate(max(d.id.get_offset() + d.nbytes for d in self.datasets))

    def complete(self, path: Path) -> None:
        """Write everything but the datasets' values, which makes the file valid HDF5."""
        self.close()
        with path.open("r+b") as stream:
            stream.truncate(self._recording.size)
            for offset, data in self._recording.pieces:
                stream.seek(offset)
                stream.write(data)

    def close(self) -> None:
        self._file.close()


def write_in_parallel(
    comm: Intracomm,
    path: Path,
    describe: Describe,
    shape: Sequence[int],
    block: Sequence[slice],
    arrays: Iterable[np.ndarray],
    dtype: np.dtype,
    *,
    with_checksums: bool,
) -> None:
    """Write distributed arrays to one HDF5 file, which appears only when it is complete.

    `describe` lays out the file on rank 0, and returns an unwritten dataset of the global `shape`
    for each of `arrays`, which are this rank's part `block`. Pieces start on page boundaries, so no
    two ranks write to the same page. Rank 0 adds the HDF5 structure after all ranks have synced and
    closed the file. `with_checksums` gives each dataset the attribute `checksum`.
    """
    doing, draft = f"write {path}", staged(path)
    is_large = prod(shape) * dtype.itemsize >= LEAST_STRIPED_BYTES
    with ExitStack() as stack:
        stack.callback((private := comm.Dup()).Free)
        if comm.rank == 0:
            layout = Layout(describe, PIECE_BYTES if is_large else PAGE_BYTES)
            stack.callback(layout.close)
            stack.callback(discard_staged, path)

        def create() -> list[int]:
            layout.create(draft)
            return layout.offsets

        def complete() -> None:
            if with_checksums:
                for dataset, total in zip(layout.datasets, totals, strict=True):
                    dataset.attrs["checksum"] = np.uint64(total)
            layout.complete(draft)
            publish(path)

        writer, totals = _Writer(draft), []
        stack.callback(writer.abandon)
        for offset, data in zip(on_root(comm, create, doing), arrays, strict=True):
            total, length = 0, PIECE_BYTES // dtype.itemsize
            for start, piece in gathered_pieces(private, shape, block, data, length):
                with together(comm, doing):
                    values, position = piece.astype(dtype, copy=False), start * dtype.itemsize
                    writer.write(offset + position, values)
                    if with_checksums:
                        total += checksum(values, PAGE_BYTES, position // PAGE_BYTES)
            totals.append(comm.allreduce(total))
        with together(comm, doing):
            writer.finish()
        on_root(comm, complete, doing)


class _Writer:
    """One rank's access to the file, which it opens only if it has something to write."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._stream: BinaryIO | None = None

    def write(self, offset: int, values: np.ndarray) -> None:
        if values.size:
            self._stream = self._stream or self._path.open("r+b")
            self._stream.seek(offset)
            self._stream.write(values.data)

    def finish(self) -> None:
        if self._stream:
            self._stream.flush()
            os.fsync(self._stream.fileno())
            self._stream.close()

    def abandon(self) -> None:
        if self._stream:
            with suppress(OSError):  # an earlier failure is already being reported
                self._stream.close()
