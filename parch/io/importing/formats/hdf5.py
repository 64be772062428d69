"""HDF5 files: plain ones, parch's snapshots, netCDF-4, MATLAB 7.3 and py-pde."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from parch.io.files import open_hdf5
from parch.io.importing.formats import pypde
from parch.io.importing.formats.conventions import axis_names, default_fill, unpacked
from parch.io.importing.formats.frames import choose_series, stacked
from parch.io.importing.formats.hdf5_values import Values
from parch.io.importing.stored import Stored, choose, require_small
from parch.support.errors import InputError

TIME_NAMES = "time", "Time", "t"
MAX_COORDINATES = 2**24  # a longer dimension scale cannot be an axis of a field


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    with open_hdf5(path) as file:
        datasets = _datasets(file, name)
        if pypde.wrote(file, datasets):
            yield pypde.field(file, datasets, name)
            return
        shapes = {key: dataset.shape or () for key, dataset in datasets.items()}
        if frames := choose_series(shapes, name):
            paths = list(frames)
            times = [_time_of(file, path) for path in paths]
            series = stacked(lambda number: described(datasets[paths[number]]), times)
            yield replace(series, frame_numbers=list(frames.values()))
        else:
            yield described(datasets[choose(shapes, name)])


def described(dataset: h5py.Dataset) -> Stored:
    require_small(dataset.chunks or ())  # a chunk is unpacked whole
    values, attributes = Values(dataset), dataset.file.attrs
    stored = Stored(dataset.shape or (), dataset.dtype, values, in_parts=True)
    stored = replace(stored, is_named=True, is_chunked=bool(dataset.chunks))
    if "MATLAB_class" in dataset.attrs:  # MATLAB stores the transpose
        return replace(stored, shape=dataset.shape[::-1], read=lambda at: values(at[::-1]).T)
    if "format_version" in attributes:
        stored = replace(stored, is_ours=True, time=attributes.get("time"))
    fill = default_fill(dataset.dtype)  # in plain HDF5 this integer is an ordinary value
    has_fill = dataset.dtype.kind == "f" or dataset.fillvalue == fill
    return unpacked(_with_dimensions(stored, dataset), dataset.attrs, fill if has_fill else None)


def _time_of(file: h5py.File, path: str) -> float | None:
    """A frame's time: an attribute of its dataset, or an attribute or a number in its own group."""
    group, _, _ = path.rpartition("/")
    places = [file[path].attrs]
    if re.search(r"\d", group):
        places += [file[group].attrs, file[group]]
    for value in (place[key] for place in places for key in TIME_NAMES if key in place):
        if getattr(value, "size", 0) == 1 and value.dtype.kind in "iuf":
            return float(np.ravel(value)[0])
    return None


def _datasets(file: h5py.File, name: str | None) -> dict[str, h5py.Dataset]:
    """All datasets by path. Of several links to one, `name` is kept, or phi, or the first found."""
    found: dict[h5py.HLObject, str] = {}
    waiting = [(key.strip("/"), file.get(key)) for key in (name, "phi") if key] + [("", file["/"])]
    if name and waiting[0][1] is None and name in file:
        raise InputError(f"{name} is a link to a file or an array that is not there")
    for key, item in waiting:
        if item is not None and item not in found:
            found[item] = key
            if isinstance(item, h5py.Group):
                waiting += [(f"{key}/{inner}".lstrip("/"), item.get(inner)) for inner in item]
    return {key: item for item, key in found.items() if isinstance(item, h5py.Dataset)}


def _with_dimensions(stored: Stored, dataset: h5py.Dataset) -> Stored:
    """Add the axes' names and coordinates from HDF5's dimension labels and scales."""
    labels, coordinates = [], {}
    for axis, dimension in enumerate(dataset.dims):
        scale = dimension[0] if len(dimension) else None
        labels.append(dimension.label or ("" if scale is None else scale.name.rpartition("/")[2]))
        if scale is None or scale.shape != (stored.shape[axis],) or scale.size > MAX_COORDINATES:
            continue
        is_placeholder = "not a netCDF variable" in str(scale.attrs.get("NAME"))
        if scale.dtype.kind in "iuf" and not is_placeholder:
            coordinates[axis] = scale[:]
    return replace(stored, names=axis_names(labels), coordinates=coordinates)
