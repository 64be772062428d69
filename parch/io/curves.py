"""statistics.h5, which holds one row of every curve, such as S(k), for each analysis time.

The file is allocated for all times at once, and rows are filled in place. Its HDF5 structure never
changes, so a crash cannot damage it, and a notebook can read it during the run.
"""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np

from parch.diagnostics.quantities import curves_of
from parch.io.damage import Damaged, reading
from parch.io.files import open_hdf5, replacing, require_known_format
from parch.io.parallel_hdf5 import Layout, unwritten_dataset
from parch.support.errors import InputError, another_out

# These curves do not change in time, so they are stored once, like the axes.
CONSTANT_CURVES = {"mode_counts": ("k",), "curvature_widths": ("curvature",)}
NAME_LISTS = "fields", "derived"  # the attributes that hold names, and no number
_FLOAT = np.dtype(float)
Row = dict[str, np.ndarray]


class CurveFile:
    """The writer of statistics.h5. It keeps the first `rows` rows, and allocates `more`.

    An existing file is reused in place. It is copied only if it has another number of rows or other
    reference ages, or lacks some curves. `names` are the fields of a mixture, and `derived` those
    of analysis.derived.
    """

    def __init__(
        self,
        path: Path,
        axes: Mapping[str, np.ndarray],
        attributes: Mapping[str, float],
        rows: int,
        more: int,
        names: Sequence[str] = (),
        derived: Sequence[str] = (),
    ) -> None:
        self.path, self.rows, self._curves = path, rows, curves_of([*(names or [""]), *derived])
        self._names = dict(zip(NAME_LISTS, map(" ".join, (names, derived)), strict=True))
        self._ages = list(axes.get("age", []))
        self._blank = {
            name: np.full([len(axes[axis]) for axis in along], np.nan)
            for name, along in self._curves.items()
            if along[0] in axes
        }
        # The time is written last, so a row with a finite time is complete.
        row = self._blank | {"checksum": np.empty(()), "time": np.empty(())}
        self._shapes = {name: (rows + more, *value.shape) for name, value in row.items()}
        if not (rows and self._reuse()):
            self._create(axes, attributes)

    def add(self, time: float, curves: Mapping[str, np.ndarray]) -> None:
        """Write the next row, with NaN for any curve that has not been measured."""
        row = {name: curves.get(name, blank) for name, blank in self._blank.items()}
        with self.path.open("r+b") as stream:
            self._write(stream, self.rows, row, time)
        self.rows += 1

    def _reuse(self) -> bool:
        """Adopt the existing file if its layout fits, and set the times of later rows to NaN."""
        with reading(self.path), open_hdf5(self.path) as file:
            if any(name not in file or file[name].shape != s for name, s in self._shapes.items()):
                return False
            if list(file.get("age", [])) != self._ages:
                return False
            self._offsets = {name: file[name].id.get_offset() for name in self._shapes}
            dropped = len(file["time"]) - self.rows
        with self.path.open("r+b") as stream:
            stream.seek(self._offsets["time"] + self.rows * _FLOAT.itemsize)
            stream.write(np.full(dropped, np.nan).data)
        return True

    def _create(self, axes: Mapping[str, np.ndarray], attributes: Mapping[str, float]) -> None:
        def describe(file: h5py.File) -> list[h5py.Dataset]:
            file.attrs.update(attributes)
            file.update(axes)
            file.attrs.update({key: names for key, names in self._names.items() if names})
            file["time"] = np.full(self._shapes["time"], np.nan)
            for name in [*self._blank, "checksum"]:
                unwritten_dataset(file, name, self._shapes[name], _FLOAT)
            for axis in ["time", *(name for name in axes if name not in CONSTANT_CURVES)]:
                file[axis].make_scale(axis)
            for name in [*self._blank, "checksum"]:
                file[name].dims[0].attach_scale(file["time"])
            for name, along in (self._curves | CONSTANT_CURVES).items():
                if name in file:
                    for number, axis in enumerate(along, file[name].ndim - len(along)):
                        file[name].dims[number].attach_scale(file[axis])
            file["checksum"].attrs["header_checksum"] = _header_checksum(file)
            return [file[name] for name in self._shapes]

        layout = Layout(describe)
        self._offsets = dict(zip(self._shapes, layout.offsets, strict=True))
        with replacing(self.path) as draft:
            layout.create(draft)
            layout.complete(draft)
            if self.rows:
                with draft.open("r+b") as stream:
                    for number, (curves, time, mismatch) in enumerate(self._old_rows()):
                        self._write(stream, number, self._blank | curves, time, mismatch)

    def _old_rows(self) -> Iterable[tuple[Row, float, int]]:
        """The rows to keep, as from `_rows`, with curves over ages matched to the new ages."""
        with reading(self.path), open_hdf5(self.path) as file:
            aged = {name for name, along in self._curves.items() if along == ("age",)}
            for name in self._blank.keys() & file.keys() - aged:
                if file[name].shape[1:] != self._shapes[name][1:]:
                    raise InputError(
                        f"{name} has another axis in {self.path}; choose {another_out()}"
                    )
            ages = list(file.get("age", []))
            for curves, time, mismatch in _rows(file, range(self.rows)):
                for name in aged & curves.keys():
                    by_age = dict(zip(ages, curves.pop(name), strict=True))
                    if self._ages:
                        curves[name] = np.array([by_age.get(age, np.nan) for age in self._ages])
                yield curves, time, mismatch

    def _write(
        self, stream: BinaryIO, number: int, curves: Row, time: float, mismatch: int = 0
    ) -> None:
        """Write one row. `mismatch=1` spoils its checksum, so that a copy does not hide damage."""
        values = {**curves, "checksum": _checksum(curves, time) ^ mismatch, "time": time}
        for name, offset in self._offsets.items():
            data = np.asarray(values[name], _FLOAT).tobytes()
            stream.seek(offset + number * len(data))
            stream.write(data)


def read_curve(
    path: Path, name: str, along: tuple[str, ...], rows: slice | list[int]
) -> tuple[np.ndarray, ...]:
    """The times, the axis and the values of a curve, for those of `rows` that are complete.

    A curve along two axes has the same points on both.
    """
    with open_hdf5(path) as file:
        times = file["time"][:]
        axis = file[along[0]][:] if along[0] in file else np.empty(0)
        chosen = np.flatnonzero(np.isfinite(times))[rows]
        values = np.full((len(chosen), *[len(axis)] * len(along)), np.nan)
        if name in file:
            curve = file[name]
            for target, row in zip(values, chosen, strict=True):
                target[:] = curve[:] if name in CONSTANT_CURVES else curve[row]
        return times[chosen], axis, values


def verify_curves(path: Path, least_rows: int) -> bool:
    """Read every complete row, and return whether the file has checksums to compare with."""
    with reading(path), open_hdf5(path) as file:
        has_checksums = require_known_format(path, file) > 1
        if has_checksums and file["checksum"].attrs["header_checksum"] != _header_checksum(file):
            raise Damaged.of(path, "wrong checksum of the axes")
        complete = np.isfinite(file["time"][:])
        if complete[:least_rows].sum() < least_rows:
            raise Damaged.of(path, "rows are missing")
        for _, time, mismatch in _rows(file, np.flatnonzero(complete)):
            if mismatch:
                raise Damaged.of(path, f"wrong checksum at t = {time:g}")
        return has_checksums


def _curves_in(file: h5py.File) -> dict[str, tuple[str, ...]]:
    names, derived = (file.attrs.get(key, "").split() for key in NAME_LISTS)
    return curves_of([*(names or [""]), *derived])


def _rows(file: h5py.File, numbers: Iterable[int]) -> Iterable[tuple[Row, float, int]]:
    """For each row its curves, its time, and 1 if its checksum is wrong or else 0."""
    datasets = {name: file[name] for name in _curves_in(file) if name in file}
    times = file["time"][:]
    stored = file["checksum"][:] if "checksum" in file else None
    for number in numbers:
        curves, time = {name: dataset[number] for name, dataset in datasets.items()}, times[number]
        yield curves, time, int(stored is not None and stored[number] != _checksum(curves, time))


def _checksum(curves: Row, time: float) -> int:
    return _crc([time, *(curves[name] for name in sorted(curves))])


def _header_checksum(file: h5py.File) -> int:
    axes = sorted(set(CONSTANT_CURVES).union(*_curves_in(file).values()) & file.keys())
    numbers = (file.attrs[name] for name in sorted(file.attrs) if name not in NAME_LISTS)
    return _crc([*(file[name][:] for name in axes), *numbers])


def _crc(numbers: list) -> int:
    return zlib.crc32(np.concatenate(numbers, axis=None).astype(_FLOAT).data)
