"""Arrays in the files that people have: NumPy, HDF5, MATLAB and delimited text."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from parch.errors import InputError, shown, suggestion
from parch.notation.text import decode
from parch.storage.files import open_hdf5


@dataclass(frozen=True)
class StoredArray:
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple[slice, ...]], np.ndarray]
    in_parts: bool  # whether a rank can read its block without the rest
    attributes: Mapping[str, Any] = field(default_factory=dict)
    is_text: bool = False


@contextmanager
def open_array(path: Path, name: str | None) -> Iterator[StoredArray]:
    """The array called `name`, or else the file's only field. The content decides the format."""
    with path.open("rb") as stream:
        magic = stream.read(8)
    if magic.startswith(b"\x80"):
        raise InputError("it is a pickle, which could run code; save the array with numpy.save")
    if h5py.is_hdf5(path):
        with open_hdf5(path) as file:
            yield _from_hdf5(file, name)
    elif magic.startswith(b"PK\x03\x04"):
        with np.load(path, allow_pickle=False) as archive:
            if not all(member.endswith(".npy") for member in archive.zip.namelist()):
                raise InputError("it is a spreadsheet or an archive; save the field as CSV or .npy")
            yield _in_memory(_choose(archive, name))
    elif magic.startswith(b"MATLAB") or path.suffix.lower() == ".mat":
        from scipy.io import loadmat

        yield _in_memory(_choose(loadmat(path), name))
    elif name is not None:
        raise InputError("it holds a single array with no name; remove initial.dataset")
    elif magic.startswith(b"\x93NUMPY"):
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        yield StoredArray(mapped.shape, mapped.dtype, mapped.__getitem__, in_parts=True)
    else:
        yield replace(_in_memory(_from_text(decode(path.read_bytes()))), is_text=True)


def _in_memory(array: np.ndarray) -> StoredArray:
    return StoredArray(array.shape, array.dtype, array.__getitem__, in_parts=False)


def _choose(arrays: Mapping[str, Any], name: str | None) -> Any:
    names = [key for key in arrays if not key.startswith("__")]
    if name is not None:
        if name.strip("/") not in names:
            raise InputError(f"it has no array {shown(name)}; {suggestion(name, names)}")
        return arrays[name.strip("/")]
    fields = [key for key in names if sum(n > 1 for n in arrays[key].shape or ()) > 1]
    if "phi" in fields or len(fields) == 1:
        return arrays["phi" if "phi" in fields else fields[0]]
    if not fields:
        raise InputError(
            "it holds no array of two or three dimensions, outside of structs or cells"
        )
    raise InputError(f"it holds several fields; set initial.dataset to one of {', '.join(fields)}")


def _from_hdf5(file: h5py.File, name: str | None) -> StoredArray:
    items: dict[str, Any] = {}
    file.visititems(items.__setitem__)
    dataset = _choose({k: v for k, v in items.items() if isinstance(v, h5py.Dataset)}, name)
    if "MATLAB_class" in dataset.attrs:  # MATLAB stores the transpose
        return StoredArray(
            dataset.shape[::-1], dataset.dtype, lambda block: dataset[block[::-1]].T, in_parts=True
        )
    ours = dict(file.attrs) if "format_version" in file.attrs else {}
    return StoredArray(dataset.shape, dataset.dtype, dataset.__getitem__, True, ours)


def _from_text(text: str) -> np.ndarray:
    rows: list[np.ndarray] = []
    for number, line in enumerate(text.split("\n"), start=1):
        if cell := re.search(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)", line):
            raise InputError(f"line {number} holds a spreadsheet's error, {cell[0]}")
        content = line.partition("#")[0].partition("%")[0].replace('"', "").replace("−", "-")
        content = content.strip().rstrip(",; \t")
        if not content:
            continue
        delimiter = next((mark for mark in ";\t," if mark in content), None)
        cells = content.split(delimiter)
        try:
            rows.append(np.array(cells, float))
        except ValueError as error:
            raise InputError(
                f"line {number}: {str(error)[:80]}; write decimals with a point, leave no cell "
                "empty, and start a title or a header with #"
            ) from None
        if len(rows[-1]) != len(rows[0]):
            raise InputError(f"line {number} has {len(cells)} values, the first row {len(rows[0])}")
    if rows and len(rows[0]) > 2 and (np.diff(rows[0]) == 1).all():
        raise InputError("its first row counts the columns; remove it, or start it with #")
    return np.array(rows)
