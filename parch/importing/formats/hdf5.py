"""HDF5 files: plain ones, parch's snapshots, netCDF-4, MATLAB 7.3 and py-pde."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py

from parch.importing.formats import pypde
from parch.importing.formats.conventions import axis_names, unpacked
from parch.importing.stored import Stored, choose, require_small
from parch.storage.files import open_hdf5

MAX_COORDINATES = 2**24  # a longer scale belongs to no axis of a field


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    with open_hdf5(path) as file:
        items: dict[str, Any] = {}
        file.visititems(items.__setitem__)
        datasets = {key: item for key, item in items.items() if isinstance(item, h5py.Dataset)}
        if pypde.wrote(file, datasets):
            yield pypde.field(file, datasets, name)
            return
        dataset = datasets[choose({key: d.shape or () for key, d in datasets.items()}, name)]
        require_small(dataset.chunks or ())  # a chunk is unpacked whole
        stored = Stored(
            dataset.shape or (), dataset.dtype, dataset.__getitem__, True, is_named=True
        )
        if "MATLAB_class" in dataset.attrs:  # MATLAB stores the transpose
            yield replace(stored, shape=dataset.shape[::-1], read=lambda at: dataset[at[::-1]].T)
            return
        if "format_version" in file.attrs:
            stored = replace(stored, is_ours=True, time=file.attrs.get("time"))
        yield unpacked(_with_dimensions(stored, dataset), dataset.attrs)


def _with_dimensions(stored: Stored, dataset: h5py.Dataset) -> Stored:
    labels, coordinates = [], {}
    for axis, dimension in enumerate(dataset.dims):
        scale = dimension[0] if len(dimension) else None
        labels.append(dimension.label or ("" if scale is None else scale.name.rpartition("/")[2]))
        if scale is None or scale.shape != (stored.shape[axis],) or scale.size > MAX_COORDINATES:
            continue
        if scale.dtype.kind in "iuf" and "not a netCDF variable" not in str(
            scale.attrs.get("NAME")
        ):
            coordinates[axis] = scale[:]
    return replace(stored, names=axis_names(labels), coordinates=coordinates)
