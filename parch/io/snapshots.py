"""Snapshots: a field, or a regular selection of its points, in one HDF5 file."""

from __future__ import annotations

import dataclasses
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from parch.io.checksums import StoredArray
from parch.io.damage import Damaged, reading
from parch.io.files import open_hdf5, require_known_format
from parch.io.parallel_hdf5 import PAGE_BYTES, unwritten_dataset, write_in_parallel
from parch.spectral.grid import AXES
from parch.spectral.selection import Selection
from parch.support.errors import InputError, suggestion

if TYPE_CHECKING:
    import xarray
    from mpi4py.MPI import Intracomm

    from parch.case.analysis import Derived


def snapshot_path(folder: Path, number: int) -> Path:
    return folder / f"phi_{number:06d}.h5"


def snapshot_paths(folder: Path) -> dict[int, Path]:
    """The snapshots in a folder, by their numbers, in ascending order."""
    found = {path.stem.removeprefix("phi_"): path for path in folder.glob("phi_*.h5")}
    return dict(sorted((int(n), path) for n, path in found.items() if n.isdecimal()))


def write_snapshot(
    comm: Intracomm,
    path: Path,
    selection: Selection,
    block: Sequence[slice],
    values: Iterable[np.ndarray],
    time: float,
) -> None:
    """Write the selected points of all ranks' blocks, for each field in turn."""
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
        fields = [
            unwritten_dataset(file, n, shape, selection.dtype) for n in selection.fields or ["phi"]
        ]
        for number, name in enumerate(names):
            file[name] = selection.coordinates(name)
            file[name].make_scale(name)
            for field in fields:
                field.dims[number].attach_scale(file[name])
                field.dims[number].label = name
        if selection.fields:
            file.attrs.update(fields=" ".join(selection.fields), spans=[*selection.fields.values()])
        file.attrs.update(time=time, length=selection.grid.length)
        file.attrs.update({"walls": selection.grid.walls} if selection.grid.walls else {})
        file.attrs.update({f"slice_{n}": selection.coordinates(n)[0] for n in selection.plane})
        for field in fields:
            field.attrs["header_checksum"] = _header_checksum(file, field)
        return fields

    selected = (own[tuple(source)] for own in values)
    shape, dtype = selection.shape, selection.dtype
    write_in_parallel(comm, path, describe, shape, target, selected, dtype, with_checksums=True)


def stored_fields(path: Path) -> list[StoredArray]:
    """Verify a snapshot's header, and return where each field's values lie in the file."""
    with reading(path), open_hdf5(path) as file:
        found = []
        for phi in (file[name] for name in file.attrs.get("fields", "phi").split()):
            header, expected = _header_checksum(file, phi), None
            if require_known_format(path, file) > 1:
                if header != phi.attrs["header_checksum"]:
                    raise Damaged.of(path, "wrong checksum of the time and the coordinates")
                expected = int(phi.attrs["checksum"])
            place = int(phi.id.get_offset()), phi.nbytes
            found.append(StoredArray(path, *place, PAGE_BYTES, expected))
        return found


def _header_checksum(file: h5py.File, phi: h5py.Dataset) -> int:
    names = ["time", "length", *(f"slice_{name}" for name in AXES)]
    numbers = [phi.shape, *(file[dimension.label][:] for dimension in phi.dims)]
    numbers += [file.attrs[name] for name in names if name in file.attrs]
    return zlib.crc32(np.hstack(numbers).astype("<f8").tobytes() + phi.dtype.str.encode())


def _indexed_like_hdf5(array: np.ndarray, index: Any) -> np.ndarray:
    """NumPy would move the axis of a list to the front, if a whole number stands apart from it."""
    parts = index if isinstance(index, tuple) else (index,)
    plain = tuple(slice(None) if np.ndim(part) else part for part in parts)
    kept = (part for part in parts if not isinstance(part, int | np.integer))
    return array[plain][tuple(slice(None) if isinstance(part, slice) else part for part in kept)]


@dataclass(frozen=True)
class Snapshot:
    """A snapshot on disk. Index it like an array to read a part: `snapshot[::4, ::4]`.

    For a mixture, choose a field first: `snapshot["a"]`. A derived field is chosen in the same way,
    and is computed from the part that is read.
    """

    path: Path
    field: str = ""
    derived: Mapping[str, Derived] = dataclasses.field(
        default_factory=dict, compare=False, repr=False
    )

    @cached_property
    def _header(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        try:
            with open_hdf5(self.path) as file:
                first = file[file.attrs.get("fields", "phi").split()[0]]
                axes = {d.label: file[d.label][:] for d in first.dims}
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
        """For a slice, the coordinate at which it cuts the box, such as {"z": 10.0}."""
        attributes = self._header[0]
        return {n: float(attributes[f"slice_{n}"]) for n in AXES if f"slice_{n}" in attributes}

    @property
    def spans(self) -> dict[str, np.ndarray]:
        """A mixture's fields, with their ranges."""
        attributes = self._header[0]
        return dict(
            zip(attributes.get("fields", "").split(), attributes.get("spans", []), strict=True)
        )

    @property
    def is_mixture(self) -> bool:
        """Whether the file has several fields, and none has been chosen yet."""
        return not self.field and len(self.spans) > 1

    @property
    def dataset(self) -> str:
        """The chosen field's name, which is that of its dataset unless it is derived."""
        if self.is_mixture:
            raise InputError(f"{self.path} has the fields {', '.join(self.spans)}; choose one")
        return self.field or next(iter(self.spans), "phi")

    @property
    def span(self) -> Any:
        """The range of the chosen field's values, or None if its potential tells that."""
        if self.field in self.derived:
            return self.derived[self.field].span
        return self.spans.get(self.dataset)

    @property
    def walls(self) -> str:
        """The names of the axes that have walls, such as "y"."""
        return self._header[0].get("walls", "")

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.coordinates.values()))

    def __getitem__(self, selection: Any) -> Any:
        if isinstance(selection, str):
            if selection not in (names := [*(self.spans or ["phi"]), *self.derived]):
                raise InputError(
                    f"{self.path} has no field {selection}; {suggestion(selection, names)}"
                )
            return replace(self, field=selection)
        parts = selection if isinstance(selection, tuple) else (selection,)
        reaches_x = len(parts) == len(self.shape) or any(part is Ellipsis for part in parts)
        one_per_line = reaches_x and isinstance(parts[-1], int | np.integer)
        with self.reading(scattered=one_per_line) as read:
            return read(selection)

    @contextmanager
    def reading(self, *, scattered: bool = False) -> Iterator[Callable[[Any], np.ndarray]]:
        """Keep the file open, and give a function from an index to those values of the field."""
        with open_hdf5(self.path, scattered=scattered) as file:
            if self.field in self.derived:
                yield lambda index: self._derive(file, index)
            else:
                yield file[self.dataset].__getitem__

    def _derive(self, file: h5py.File, index: Any) -> np.ndarray:
        formula = self.derived[self.field].formula
        values: dict[str, Any] = {"t": self.time, **self.plane}
        for name, points in zip(self.coordinates, np.ix_(*self.coordinates.values()), strict=True):
            if formula.uses(name):
                values[name] = _indexed_like_hdf5(np.broadcast_to(points, self.shape), index)
        stored = [name for name in self.spans or ["phi"] if formula.uses(name)]
        values |= {name: file[name][index].astype(float) for name in stored}
        with np.errstate(over="ignore"):
            return formula(**values).astype(file[stored[0]].dtype)

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a snapshot is on disk, and cannot become an array without a copy")
        return np.asarray(self[...], dtype)

    def to_xarray(self) -> xarray.DataArray | xarray.Dataset:
        """φ, or all of a mixture's fields, with coordinates. Values are read when they are used."""
        import xarray

        from parch.io.lazy import read_on_demand

        if self.is_mixture:
            return xarray.Dataset(
                {name: self[name].to_xarray() for name in [*self.spans, *self.derived]}
            )
        values = read_on_demand(self.__getitem__, self.shape, self[:0].dtype)
        phi = xarray.Variable(tuple(self.coordinates), values)
        coordinates = {**self.coordinates, "time": self.time, **self.plane}
        return xarray.DataArray(phi, coordinates, name=self.dataset)
