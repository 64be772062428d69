"""py-pde's fields and series in HDF5. They are indexed [x, y, z], and described in JSON."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import h5py
import numpy as np

from parch.io.importing.formats.hdf5_values import Values
from parch.io.importing.stored import Stored, choose, require_small
from parch.spectral.blocks import Block
from parch.support.errors import InputError


def wrote(file: h5py.File, datasets: Mapping[str, h5py.Dataset]) -> bool:
    """Whether py-pde wrote this file."""
    is_series = "field_attributes" in file.attrs and {"data", "times"} <= set(datasets)
    return is_series or any({"class", "grid"} <= set(d.attrs) for d in datasets.values())


def field(file: h5py.File, datasets: Mapping[str, h5py.Dataset], name: str | None) -> Stored:
    """The scalar field or series whose label or dataset path is `name`, or else the only one."""
    if "field_attributes" not in file.attrs:
        described = {key: d.attrs for key, d in datasets.items() if "grid" in d.attrs}
        key = _choose(described, name)
        return _stored(datasets[key], described[key], None, None)
    about = json.loads(file.attrs["field_attributes"])
    count = json.loads(file.attrs.get("data_length", "null"))  # more may be allocated
    require_small(datasets["times"].shape)
    times = datasets["times"][:count]
    if "fields" not in about:
        _choose({"data": about}, name)
        return _stored(datasets["data"], about, times, None)
    members = {f"field_{n}": member for n, member in enumerate(json.loads(about["fields"]))}
    if datasets["data"].shape[1] != len(members):
        raise InputError("it mixes scalars with vectors or tensors; store the scalar field alone")
    key = _choose(members, name)
    return _stored(datasets["data"], members[key], times, list(members).index(key))


def _choose(described: Mapping[str, Mapping[str, Any]], name: str | None) -> str:
    if name is not None and name.strip("/") in described:
        return name.strip("/")
    keys: dict[str, str] = {}
    for key, about in described.items():
        label = json.loads(about.get("label", "null"))
        keys[label if label and label not in keys else key] = key
    return keys[choose(dict.fromkeys(keys, (2, 2)), name)]


def _stored(
    dataset: h5py.Dataset, about: Mapping[str, Any], times: np.ndarray | None, member: int | None
) -> Stored:
    kind, grid = json.loads(about["class"]), json.loads(about["grid"])
    if kind != "ScalarField" or grid.get("class") not in ("CartesianGrid", "UnitGrid"):
        raise InputError(f"it holds a {kind} on a {grid.get('class')}, not a scalar field in a box")
    require_small(dataset.chunks or ())
    sizes = dataset.shape[-len(grid["shape"]) :]
    require_small([max(sizes)])
    bounds = grid.get("bounds") or [(0, size) for size in sizes]
    axes = {} if times is None else {"t": times}
    for letter, ends, size in zip("xyz", bounds, sizes, strict=False):
        axes[letter] = np.linspace(ends[0], ends[1], size, endpoint=False)

    values = Values(dataset)

    def read(part: Block) -> np.ndarray:
        if member is None:
            return values(part)
        return values((part[0], slice(member, member + 1), *part[1:]))[:, 0]

    shape, coordinates = tuple(map(len, axes.values())), dict(enumerate(axes.values()))
    names = dict(enumerate(axes))
    stored = Stored(shape, dataset.dtype, read, True, names, coordinates, is_named=True)
    return replace(stored, is_chunked=bool(dataset.chunks))
