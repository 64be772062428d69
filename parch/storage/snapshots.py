"""Snapshots: a field, or a regular selection of its points, in one HDF5 file."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from parch.errors import InputError
from parch.spectral.grid import AXES
from parch.spectral.selection import Selection
from parch.storage.checksums import StoredArray
from parch.storage.damage import Damaged, reading
from parch.storage.files import open_hdf5, require_known_format
from parch.storage.hollow import PAGE_BYTES, hollow_dataset, write_in_parallel

if TYPE_CHECKING:
    import xarray
    from mpi4py.MPI import Intracomm


def snapshot_path(folder: Path, number: int) -> Path:
    return folder / f"phi_{number:06d}.h5"


def snapshot_paths(folder: Path) -> dict[int, Path]:
    found = {path.stem.removeprefix("phi_"): path for path in folder.glob("phi_*.h5")}
    return dict(sorted((int(n), path) for n, path in found.items() if n.isdecimal()))


def write_snapshot(
    comm: Intracomm,
    path: Path,
    selection: Selection,
    block: Sequence[slice],
    values: np.ndarray,
    time: float,
) -> None:
    """Write the selected points of all ranks' blocks."""
    source, target = [], []
    for chosen, part in zip(selection.indices.values(), block, strict=True):
        first, last = (
            len(range(chosen.start, min(chosen.stop, end), chosen.step))
            for end in (part.start, part.stop)
        )
        start = chosen[first] - part.start if last > first else 0
        source.append(slice(start, start + (last - first) * chosen.step, chosen.step))
        target.append(slice(first, last))

    def describe(file: h5py.File) -> list[h5py.Dataset]:
        names = [name for name in selection.indices if name not in selection.plane]
        shape = [len(selection.indices[name]) for name in names]
        phi = hollow_dataset(file, "phi", shape, selection.dtype)
        for dimension, name in zip(phi.dims, names, strict=True):
            file[name] = selection.coordinates(name)
            file[name].make_scale(name)
            dimension.attach_scale(file[name])
            dimension.label = name
        file.attrs.update(time=time, length=selection.grid.length)
        file.attrs.update({"walls": selection.grid.walls} if selection.grid.walls else {})
        file.attrs.update({f"slice_{n}": selection.coordinates(n)[0] for n in selection.plane})
        phi.attrs["header_checksum"] = _header_checksum(file)
        return [phi]

    selected, shape, dtype = [values[tuple(source)]], selection.shape, selection.dtype
    write_in_parallel(comm, path, describe, shape, target, selected, dtype, with_checksums=True)


def stored_field(path: Path) -> StoredArray:
    """Check all of a snapshot but its values, and say where those are."""
    with reading(path), open_hdf5(path) as file:
        phi, header, expected = file["phi"], _header_checksum(file), None
        if require_known_format(path, file) > 1:
            if header != phi.attrs["header_checksum"]:
                raise Damaged.of(path, "wrong checksum of the time and the coordinates")
            expected = int(phi.attrs["checksum"])
        return StoredArray(path, int(phi.id.get_offset()), phi.nbytes, PAGE_BYTES, expected)


def _header_checksum(file: h5py.File) -> int:
    phi, names = file["phi"], ["time", "length", *(f"slice_{name}" for name in AXES)]
    numbers = [phi.shape, *(file[dimension.label][:] for dimension in phi.dims)]
    numbers += [file.attrs[name] for name in names if name in file.attrs]
    return zlib.crc32(np.hstack(numbers).astype("<f8").tobytes() + phi.dtype.str.encode())


@dataclass(frozen=True)
class Snapshot:
    """A snapshot on disk. Index it like an array to read a part: `snapshot[::4, ::4]`."""

    path: Path

    @cached_property
    def _header(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        try:
            with open_hdf5(self.path) as file:
                axes = {d.label: file[d.label][:] for d in file["phi"].dims}
                return {**file.attrs, "time": float(file.attrs["time"])}, axes
        except (OSError, KeyError, ValueError):
            raise InputError(f"{self.path} is missing, or is not a parch snapshot") from None

    @property
    def time(self) -> float:
        return self._header[0]["time"]

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        """Each axis's name and points, in the order of the indices."""
        return self._header[1]

    @property
    def plane(self) -> dict[str, float]:
        """For a slice, where it lies."""
        attributes = self._header[0]
        return {n: float(attributes[f"slice_{n}"]) for n in AXES if f"slice_{n}" in attributes}

    @property
    def walls(self) -> str:
        return self._header[0].get("walls", "")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.coordinates.values()))

    def __getitem__(self, selection: Any) -> np.ndarray:
        parts = selection if isinstance(selection, tuple) else (selection,)
        reaches_x = len(parts) == len(self.shape) or any(part is Ellipsis for part in parts)
        one_per_line = reaches_x and isinstance(parts[-1], int | np.integer)
        with open_hdf5(self.path, scattered=one_per_line) as file:
            return file["phi"][selection]

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a snapshot is on disk, and cannot become an array without a copy")
        return np.asarray(self[...], dtype)

    def to_xarray(self) -> xarray.DataArray:
        """φ with its coordinates and time. Values are read when they are used."""
        import xarray

        from parch.storage.lazy import read_on_demand

        values = read_on_demand(self.__getitem__, self.shape, self[:0].dtype)
        phi = xarray.Variable(tuple(self.coordinates), values)
        coordinates = {**self.coordinates, "time": self.time, **self.plane}
        return xarray.DataArray(phi, coordinates, name="phi")
