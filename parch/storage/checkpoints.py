"""Checkpoints: the spectrum and the rest of a run's state, for any number of ranks."""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from parch.errors import InputError, ParchError
from parch.parallel import on_root, together
from parch.spectral.decomposition import extents
from parch.storage.files import FORMAT_VERSION, open_hdf5
from parch.storage.hollow import hollow_dataset, read_block, write_in_parallel

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

KEPT = 2


class DamagedCheckpoint(ParchError):
    pass


def checkpoint_paths(folder: Path) -> list[Path]:
    """The newest first."""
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
    """Write a checkpoint with rank 0's `state`, and only then drop the oldest."""
    path = folder / f"step_{step:012d}.h5"
    blocks = {name: spectrum.reshape(extents(block)) for name, spectrum in spectra.items()}
    checksums = {
        f"{n}_checksum": _checksum(comm, shape, block, modes) for n, modes in blocks.items()
    }
    dtype = blocks["spectrum"].dtype

    def describe(file: h5py.File) -> list[h5py.Dataset]:
        text = json.dumps(state | checksums).encode()
        file["state"] = np.frombuffer(text, np.uint8)
        file.attrs["state_checksum"] = zlib.crc32(text)
        return [hollow_dataset(file, name, shape, dtype) for name in blocks]

    def drop_oldest() -> None:
        for old in checkpoint_paths(folder)[KEPT:]:
            old.unlink()

    write_in_parallel(comm, path, describe, shape, block, list(blocks.values()), dtype)
    on_root(comm, drop_oldest, f"remove an old checkpoint from {folder}")
    return path


@dataclass(frozen=True)
class Checkpoint:
    """A checkpoint whose state has been read and checked, but not yet its spectrum."""

    path: Path
    state: dict[str, Any]
    offsets: dict[str, int]

    @classmethod
    def open(cls, path: Path) -> Checkpoint:
        try:
            with open_hdf5(path) as file:
                text = file["state"][:].tobytes()
                if zlib.crc32(text) != file.attrs["state_checksum"]:
                    raise ValueError("wrong checksum")
                version = int(file.attrs["format_version"])
                state = json.loads(text)
                names = [
                    key.removesuffix("_checksum") for key in state if key.endswith("_checksum")
                ]
                found = cls(path, state, {name: file[name].id.get_offset() for name in names})
        except Exception as error:  # h5py answers damage with many kinds of exception
            raise DamagedCheckpoint(f"the checkpoint {path} is damaged ({error})") from None
        if version > FORMAT_VERSION:
            raise InputError(f"{path} has format {version}, from a newer parch; upgrade parch")
        return found

    def read(
        self,
        comm: Intracomm,
        shape: Sequence[int],
        block: Sequence[slice],
        out: np.ndarray,
        name: str = "spectrum",
    ) -> None:
        """Read this rank's block of a spectrum with this shape."""
        modes = out.reshape(extents(block))
        with together(comm):
            try:
                read_block(self.path, self.offsets[name], shape, block, modes)
            except (OSError, TypeError, ValueError) as error:
                message = f"the checkpoint {self.path} is damaged ({error})"
                raise DamagedCheckpoint(message) from None
        if _checksum(comm, shape, block, modes) != self.state[f"{name}_checksum"]:
            raise DamagedCheckpoint(f"the checkpoint {self.path} is damaged (wrong checksum)")


def _checksum(
    comm: Intracomm, shape: Sequence[int], block: Sequence[slice], modes: np.ndarray
) -> int:
    """The sum of the columns' CRC-32, each started from its index: the same on any ranks."""
    indices = np.ix_(*(np.arange(part.start, part.stop) for part in block[:-1]))
    numbers = np.ravel_multi_index(indices, shape[:-1]).ravel().tolist()
    columns = modes.reshape(-1, shape[-1])
    return comm.allreduce(sum(zlib.crc32(c.data, n) for c, n in zip(columns, numbers, strict=True)))
