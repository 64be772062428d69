"""A starting field from a file: read in parts, checked, and brought to the grid."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from mpi4py import MPI

from parch.errors import InputError, ParchError, warn
from parch.importing.foreign import open_array
from parch.parallel import on_root, together
from parch.spectral.decomposition import extents
from parch.spectral.grid import Grid
from parch.spectral.resample import Block, field_of_spectrum, redistribute, resample, slab
from parch.storage.checkpoints import Checkpoint
from parch.storage.files import open_hdf5


def read_initial_field(
    comm: MPI.Intracomm, path: Path, name: str | None, grid: Grid, block: Block, start: float
) -> np.ndarray:
    """This rank's block of the field in the file, resampled if its resolution is another."""

    def inspect() -> tuple[tuple[int, ...], bool, Checkpoint | None]:
        with _naming(path):
            if name is None and _is_checkpoint(path):
                checkpoint = Checkpoint.open(path)
                settings = checkpoint.state["settings"]
                shape = tuple(settings["grid.shape"][::-1])
                known = {"length": settings["grid.length"], "time": checkpoint.state["time"]}
                _check(shape, known, grid, start)
                return shape, True, checkpoint
            with open_array(path, name) as array:
                if array.dtype.kind not in "biuf":
                    raise InputError(f"its values are of type {array.dtype}, not real numbers")
                if array.is_text:
                    _refuse_tables(array.shape, grid)
                _check(array.shape, array.attributes, grid, start)
                return array.shape, array.in_parts, None

    shape, in_parts, checkpoint = on_root(comm, inspect)
    held = slab(comm, shape, 0)
    if checkpoint is not None:
        with _naming(path):
            data = _from_checkpoint(comm, checkpoint, shape)
    else:
        if not in_parts:
            held = tuple(slice(0, size if comm.rank == 0 else 0) for size in shape)
        elif shape == grid.field_shape:
            held = block
        data = np.empty(extents(held))
        with together(comm), _naming(path):
            if data.size:
                with open_array(path, name) as array:
                    data[...] = array.read(held)
    if shape != grid.field_shape:
        data = redistribute(comm, data, held, slab(comm, shape, 0))
        data, held = resample(comm, data, shape, grid.field_shape)
    return redistribute(comm, data, held, block)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except ParchError as error:
        raise InputError(f"initial.file = '{path}': {error}") from None
    except Exception as error:  # every format's library has exceptions of its own
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"initial.file = '{path}' cannot be read: {cause}") from None


def _is_checkpoint(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with open_hdf5(path) as file:
        return "state_checksum" in file.attrs


def _refuse_tables(shape: tuple[int, ...], grid: Grid) -> None:
    """Text that holds more than the field would otherwise pass for another resolution."""
    if len(shape) != grid.ndim or shape == grid.field_shape:
        return
    if set(np.subtract(shape, grid.field_shape)) <= {0, 1} or shape[1] <= 4 < grid.shape[0]:
        raise InputError(
            f"its {shape[0]} rows of {shape[1]} values look like a table with coordinates or an "
            f"index; give the values alone, {grid.shape[1]} rows of {grid.shape[0]}"
        )


def _check(shape: tuple[int, ...], known: Mapping[str, Any], grid: Grid, start: float) -> None:
    order = "[y, x]" if grid.ndim == 2 else "[z, y, x]"
    if len(shape) != grid.ndim or min(shape) < 2:
        raise InputError(f"its shape is {shape}, but the grid needs an array indexed {order}")
    if shape != grid.field_shape:
        if shape[0] != shape[-1] and all(
            a * grid.shape[0] == b * shape[0] for a, b in zip(shape, grid.shape, strict=True)
        ):
            raise InputError(
                f"its shape is {shape}, which is the wrong axis order: a field is indexed {order}, "
                f"here {grid.field_shape}; transpose it"
            )
        warn(f"initial.file has shape {shape}, and is resampled spectrally to {grid.field_shape}")
    length = np.ravel(known.get("length", grid.length))
    if len(length) == grid.ndim and not np.allclose(length, grid.length, rtol=1e-9, atol=0):
        warn(f"initial.file is stretched from its box {length.tolist()} to {list(grid.length)}")
    if known.get("time", start) != start:
        warn(
            f"initial.file is from t = {known['time']:g}, but the clock starts at {start:g}; "
            f"set time.start = {float(known['time'])!r} to carry it on"
        )


def _from_checkpoint(
    comm: MPI.Intracomm, checkpoint: Checkpoint, shape: tuple[int, ...]
) -> np.ndarray:
    spectrum_shape = (shape[-1] // 2 + 1, *shape[-2::-1])
    block = slab(comm, spectrum_shape, 0)
    single = checkpoint.state["settings"]["grid.precision"] == "single"
    modes = np.empty(extents(block), np.complex64 if single else np.complex128)
    checkpoint.read(comm, spectrum_shape, block, modes)
    return field_of_spectrum(comm, modes, shape)
