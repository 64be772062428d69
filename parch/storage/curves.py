"""statistics.h5: one row of every curve for each analysis time.

The file is laid out for all times at once, and rows are filled in place. Its structure never
changes, so a crash cannot damage it and a notebook can read it during the run.
"""

from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np

from parch.analysis.quantities import CURVES
from parch.storage.files import open_hdf5, replacing
from parch.storage.hollow import hollow_dataset, lay_out

_FLOAT = np.dtype(float)


class CurveFile:
    """Keeps the first `rows` of an existing file, and makes room for `more`."""

    def __init__(
        self,
        path: Path,
        axes: Mapping[str, np.ndarray],
        attributes: Mapping[str, float],
        rows: int,
        more: int,
    ) -> None:
        self.path, self.rows = path, rows
        names = [*CURVES, "time"]  # the time comes last: it marks a row as complete

        def describe(file: h5py.File) -> list[h5py.Dataset]:
            file.attrs.update(attributes)
            file.update(axes)
            file["time"] = np.full(rows + more, np.nan)
            for axis in ["time", *CURVES.values()]:
                file[axis].make_scale(axis)
            file["mode_counts"].dims[0].attach_scale(file["k"])
            for name, axis in CURVES.items():
                curve = hollow_dataset(file, name, (rows + more, len(axes[axis])), _FLOAT)
                curve.dims[0].attach_scale(file["time"])
                curve.dims[1].attach_scale(file[axis])
            return [file[name] for name in names]

        with replacing(path) as draft:
            self._offsets = dict(zip(names, lay_out(draft, describe), strict=True))
            if rows:
                with open_hdf5(path) as old:
                    for row in range(rows):
                        self._write(draft, row, {name: old[name][row] for name in names})

    def add(self, time: float, curves: Mapping[str, np.ndarray]) -> None:
        self._write(self.path, self.rows, {**curves, "time": np.array(time)})
        self.rows += 1

    def _write(self, path: Path, row: int, values: Mapping[str, np.ndarray]) -> None:
        with path.open("r+b") as stream:
            for name, offset in self._offsets.items():
                data = np.asarray(values[name], _FLOAT).tobytes()
                stream.seek(offset + row * len(data))
                stream.write(data)


def read_curve(path: Path, name: str, rows: slice | list[int]) -> tuple[np.ndarray, ...]:
    """The times, the axis and the values of one curve, for those of `rows` that are complete."""
    with open_hdf5(path) as file:
        times, axis = file["time"][:], file[CURVES[name]][:]
        chosen = np.flatnonzero(np.isfinite(times))[rows]
        values = np.array([file[name][row] for row in chosen]).reshape(len(chosen), len(axis))
        return times[chosen], axis, values
