"""Reading an HDF5 dataset's values, and refusing those that are not there.

HDF5 silently returns its fill value for a chunk that was never written, and for a part of a
virtual dataset whose source is missing.
"""

import os
from contextlib import suppress
from functools import cached_property
from importlib import import_module
from itertools import product
from math import prod
from pathlib import Path

import h5py
import numpy as np

from parch.io.files import open_hdf5
from parch.spectral.blocks import Block
from parch.support.errors import InputError

MAX_NESTING = 8  # of virtual datasets, which may form a circle

with suppress(ImportError):  # this registers Blosc, Zstandard, LZ4 and other filters
    import_module("hdf5plugin")


class Values:
    """A dataset's checked reader. Only the part that is read has to exist."""

    def __init__(self, dataset: h5py.Dataset, nesting: int = 0) -> None:
        self._dataset, self._nesting, self._sound_sources = dataset, nesting, set[int]()

    def __call__(self, part: Block) -> np.ndarray:
        try:
            values = self._dataset[part]
        except OSError:
            self._require_filters()
            self.require_written(part)
            raise
        if (values == self._dataset.fillvalue).any():
            self.require_written(part)
        return values

    def require_written(self, part: Block) -> None:
        dataset = self._dataset
        if dataset.is_virtual:
            return self._require_sources(part)
        if dataset.chunks:
            starts = (
                range(cut.start - cut.start % size, cut.stop, size)
                for cut, size in zip(part, dataset.chunks, strict=True)
            )
            is_written = self._has_all_chunks or self._written_chunks.issuperset(product(*starts))
        else:
            is_written = bool(dataset.external or dataset.id.get_storage_size())
        if not is_written:
            raise InputError(
                f"some points of {dataset.name} were never written, and hold only its fill value; "
                "write every point, or wait for the program that is writing them"
            )

    @cached_property
    def _has_all_chunks(self) -> bool:
        """If so, no rank needs the list of them, which grows with the file."""
        sides = zip(self._dataset.shape, self._dataset.chunks, strict=True)
        return self._dataset.id.get_num_chunks() == prod(-(-size // chunk) for size, chunk in sides)

    @cached_property
    def _written_chunks(self) -> set[tuple[int, ...]]:
        corners, handle = set[tuple[int, ...]](), self._dataset.id
        if hasattr(handle, "chunk_iter"):  # older libraries take quadratic time
            handle.chunk_iter(lambda chunk: corners.add(chunk.chunk_offset))
            return corners
        return {handle.get_chunk_info(n).chunk_offset for n in range(handle.get_num_chunks())}

    def _require_filters(self) -> None:
        plan = self._dataset.id.get_create_plist()
        for code, _, _, name in map(plan.get_filter, range(plan.get_nfilters())):
            if not h5py.h5z.filter_avail(code):
                known_as = name.decode(errors="replace").partition(";")[0] or "unnamed"
                raise InputError(
                    f"{self._dataset.name} is packed by the HDF5 filter {code} ({known_as}), which "
                    "is not installed; pip install hdf5plugin, or else add the folder of the "
                    "filter's plugin to HDF5_PLUGIN_PATH"
                )

    @cached_property
    def _sources(self) -> list:
        return self._dataset.virtual_sources()

    def _require_sources(self, part: Block) -> None:
        if self._nesting > MAX_NESTING:
            raise InputError(
                f"the sources of the virtual dataset {self._dataset.name} form a circle"
            )
        is_mapped = np.zeros([cut.stop - cut.start for cut in part], bool)
        for number, source in enumerate(self._sources):
            for points in _selected(source.vspace, part):
                if all(map(len, points)):
                    is_mapped[np.ix_(*points)] = True
                    if number not in self._sound_sources:
                        self._require_source(source.file_name, source.dset_name, source.src_space)
                        self._sound_sources.add(number)
        if not is_mapped.all():
            raise InputError(
                f"some points of the virtual dataset {self._dataset.name} have no source; "
                "give every point one"
            )

    def _require_source(self, file_name: str, name: str, space: h5py.h5s.SpaceID) -> None:
        if "%b" in file_name + name:  # numbered sources, of which HDF5 takes only those that exist
            return
        missing = f"{self._dataset.name} is a virtual dataset, and its source"
        path = _located(file_name, Path(self._dataset.file.filename))
        if path is None:
            raise InputError(f"{missing} {file_name} is missing; put that file beside this one")
        with open_hdf5(path) as file:
            if not isinstance(source := file.get(name), h5py.Dataset):
                raise InputError(f"{missing} {file_name} has no array {name}; restore that file")
            part = tuple(slice(0, size) for size in source.shape)
            with suppress(RuntimeError, ValueError):  # a selection without an end has no bounds
                if space.get_select_type() == h5py.h5s.SEL_HYPERSLABS:
                    bounds = zip(*space.get_select_bounds(), source.shape, strict=True)
                    part = tuple(slice(first, min(last + 1, n)) for first, last, n in bounds)
            values = Values(source, self._nesting + 1)
            values._require_filters()
            values.require_written(part)


def _selected(space: h5py.h5s.SpaceID, part: Block) -> list[list[np.ndarray]]:
    """A selection as products of indices on each axis, counted from the corner of `part`."""
    indices = [np.arange(cut.start, cut.stop, dtype=np.uint64) for cut in part]
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS:
        is_all = space.get_select_type() == h5py.h5s.SEL_ALL
        return [[np.arange(len(at)) for at in indices]] if is_all else []
    if not space.is_regular_hyperslab():
        return [
            [np.flatnonzero((a <= at) & (at <= b)) for at, a, b in zip(indices, *ends, strict=True)]
            for ends in space.get_select_hyper_blocklist()
        ]
    points = []
    for at, start, stride, count, size in zip(indices, *space.get_regular_hyperslab(), strict=True):
        number = np.minimum((at - start) // stride, count - 1)  # of the block at or before a point
        points.append(np.flatnonzero((at >= start) & (at - start - number * stride < size)))
    return [points]


def _located(name: str, virtual: Path) -> Path | None:
    """A source's file, sought in the places where HDF5 seeks it."""
    if name == ".":
        return virtual
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(virtual.parent))
    folders = [Path(prefix) for prefix in prefixes.split(os.pathsep) if prefix]
    folders += [virtual.parent, Path(), virtual.resolve().parent]
    path = Path(name)
    places = [folder / (path.name if path.is_absolute() else path) for folder in folders]
    return next(filter(Path.is_file, [path] * path.is_absolute() + places), None)
