"""Classic netCDF, after Unidata's specification of CDF-1, 2 and 5. Files of netCDF-4 are HDF5.

parch has its own reader, because SciPy cannot read CDF-5, and the netCDF library silently returns
zeros for the missing part of a truncated file.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import prod
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypeVar

import numpy as np

from parch.io.importing.formats.conventions import axis_names, default_fill, unpacked
from parch.io.importing.stored import Stored, choose
from parch.support.errors import InputError

T = TypeVar("T")
TYPES = dict(enumerate(("i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"), start=1))
CUT_SHORT = "it is damaged: it holds less than its header says"


class _Variable(NamedTuple):
    dimensions: list[str]
    attributes: dict[str, Any]
    dtype: np.dtype
    offset: int


@contextmanager
def read(path: Path, name: str | None) -> Iterator[Stored]:
    with path.open("rb") as stream:
        header = _Header(stream, path.stat().st_size)
    chosen = choose({key: header.shape(key) for key in header.variables}, name)
    dimensions, attributes, dtype, _ = header.variables[chosen]
    coordinates = {
        axis: np.array(header.mapped(path, dimension))
        for axis, dimension in enumerate(dimensions)
        if dimension in header.variables and header.variables[dimension].dimensions == [dimension]
    }
    stored = Stored(
        header.shape(chosen),
        dtype,
        lambda part: np.array(header.mapped(path, chosen)[part]),
        in_parts=True,
        names=axis_names(dimensions),
        coordinates=coordinates,
        is_named=True,
    )
    yield unpacked(stored, attributes, default_fill(dtype))


class _Header:
    """The dimensions and variables that a classic netCDF file declares."""

    def __init__(self, stream: BinaryIO, size: int) -> None:
        self._stream, self._size = stream, size
        version = self._bytes(4)[3]
        self._count_bytes, self._offset_bytes = 8 if version == 5 else 4, 4 if version == 1 else 8
        self._records = self._count()
        self._lengths = self._named(self._count)  # 0 for the dimension that counts records
        self._named(self._attribute)
        self.variables = self._named(self._variable)

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(self._lengths[d] or self._records for d in self.variables[name].dimensions)

    def mapped(self, path: Path, name: str) -> np.ndarray:
        """A variable as a memory-mapped array.

        Variables along the unlimited dimension are interleaved: each record holds one slice of
        each, padded to 4 bytes if there are several.
        """
        (_, _, dtype, offset), shape = self.variables[name], self.shape(name)
        strides = [dtype.itemsize * prod(shape[axis + 1 :]) for axis in range(len(shape))]
        slices = {
            key: variable.dtype.itemsize * prod(self.shape(key)[1:])
            for key, variable in self.variables.items()
            if variable.dimensions and not self._lengths[variable.dimensions[0]]
        }
        if name in slices and len(slices) > 1:
            strides[0] = sum(size + -size % 4 for size in slices.values())
        try:
            return np.ndarray(shape, dtype, np.memmap(path, mode="r"), offset, strides)
        except (TypeError, ValueError):
            raise InputError(CUT_SHORT) from None

    def _bytes(self, count: int) -> bytes:
        if self._stream.tell() + count > self._size:
            raise InputError(CUT_SHORT)
        return self._stream.read(count + -count % 4)[:count]

    def _count(self, width: int | None = None) -> int:
        return int.from_bytes(self._bytes(width or self._count_bytes))

    def _named(self, read_one: Callable[[], T]) -> dict[str, T]:
        self._bytes(4)  # the kind of list
        return {self._bytes(self._count()).decode(): read_one() for _ in range(self._count())}

    def _type(self) -> np.dtype:
        return np.dtype(">" + TYPES[self._count(4)])

    def _attribute(self) -> Any:
        dtype = self._type()
        data = self._bytes(self._count() * dtype.itemsize)
        return data if dtype.kind == "S" else np.frombuffer(data, dtype)

    def _variable(self) -> _Variable:
        dimensions = [list(self._lengths)[self._count()] for _ in range(self._count())]
        attributes, dtype, _size = self._named(self._attribute), self._type(), self._count()
        return _Variable(dimensions, attributes, dtype, self._count(self._offset_bytes))
