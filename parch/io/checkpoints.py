"""Checkpoints: a run's Fourier coefficients and state, readable on any number of ranks."""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from parch.io.checksums import StoredArray, checksum
from parch.io.damage import Damaged, reading, with_retries
from parch.io.files import open_hdf5, require_known_format
from parch.io.migration import upgraded
from parch.io.parallel_hdf5 import unwritten_dataset, write_in_parallel
from parch.io.pieces import runs
from parch.support.parallel import on_root, together

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

KEPT = 2


def checkpoint_path(folder: Path, step: int) -> Path:
    return folder / f"step_{step:012d}.h5"


def checkpoint_paths(folder: Path) -> list[Path]:
    """The checkpoints in a folder, newest first."""
    return sorted(folder.glob("step_" + "[0-9]" * 12 + ".h5"), reverse=True)


def write_checkpoint(
    comm: Intracomm,
    folder: Path,
    step: int,
    shape: Sequence[int],
    block: Sequence[slice],
    spectra: Mapping[str, np.ndarray],
    state: dict[str, Any],
) -> Path:
    """Write a checkpoint with rank 0's `state`, and only then delete all but the newest `KEPT`."""

    def drop_oldest() -> None:
        for old in checkpoint_paths(folder)[KEPT:]:
            old.unlink()

    path = checkpoint_path(folder, step)
    write_spectra(comm, path, shape, block, spectra, state)
    on_root(comm, drop_oldest, f"remove an old checkpoint from {folder}")
    return path


def write_spectra(
    comm: Intracomm,
    path: Path,
    shape: Sequence[int],
    block: Sequence[slice],
    spectra: Mapping[str, np.ndarray],
    state: dict[str, Any],
) -> None:
    """Write named spectra and a JSON state, with their checksums, as `Checkpoint` reads them.

    Each spectrum has the global `shape`, and this rank holds its part `block`.
    """
    checksums = {
        f"{n}_checksum": _checksum(comm, shape, block, modes) for n, modes in spectra.items()
    }
    dtype = spectra["spectrum"].dtype

    def describe(file: h5py.File) -> list[h5py.Dataset]:
        text = json.dumps(state | checksums).encode()
        file["state"] = np.frombuffer(text, np.uint8)
        file.attrs["state_checksum"] = zlib.crc32(text)
        return [unwritten_dataset(file, name, shape, dtype) for name in spectra]

    blocks = list(spectra.values())
    write_in_parallel(comm, path, describe, shape, block, blocks, dtype, with_checksums=False)


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint whose state has been read and verified. Its spectra are read on demand.

    A failed read is retried, and then raises `Damaged` or `Unreadable`.
    """

    path: Path
    state: dict[str, Any]
    spectra: dict[str, StoredArray]

    @classmethod
    def open(cls, path: Path) -> Checkpoint:
        def attempt() -> Checkpoint:
            with reading(path), open_hdf5(path) as file:
                text = file["state"][:].tobytes()
                if zlib.crc32(text) != file.attrs["state_checksum"]:
                    raise Damaged.of(path, "wrong checksum")
                state, spectra = upgraded(json.loads(text), require_known_format(path, file)), {}
                for key in filter(lambda key: key.endswith("_checksum"), state):
                    modes = file[name := key.removesuffix("_checksum")]
                    place = int(modes.id.get_offset()), modes.nbytes
                    line = modes.shape[-1] * modes.dtype.itemsize
                    spectra[name] = StoredArray(path, *place, line, state[key])
                return cls(path, state, spectra)

        return with_retries(attempt)

    def read(
        self,
        comm: Intracomm,
        shape: Sequence[int],
        block: Sequence[slice],
        out: np.ndarray,
        name: str = "spectrum",
    ) -> None:
        """Read this rank's block of a spectrum into the contiguous `out`, and verify it."""

        def attempt() -> None:
            with together(comm), reading(self.path):
                if out.size:
                    self.spectra[name].read_into(out, *runs(shape, block)[0] * out.itemsize)
            self.spectra[name].compare(_checksum(comm, shape, block, out))

        with_retries(attempt)


def _checksum(
    comm: Intracomm, shape: Sequence[int], block: Sequence[slice], modes: np.ndarray
) -> int:
    """The checksum of a distributed spectrum, with one record for each line along the last axis.

    No decomposition splits such a line, so each rank can check its own block in place.
    """
    starts, length = runs(shape, block)
    parts = zip(modes.reshape(len(starts), length), (starts // shape[-1]).tolist(), strict=True)
    line_bytes = shape[-1] * modes.itemsize
    return comm.allreduce(sum(checksum(part, line_bytes, first) for part, first in parts))
