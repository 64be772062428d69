"""What a reader makes of a file, and the rules that all readers share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any, Self

import numpy as np

from parch.spectral.blocks import Block
from parch.support.errors import InputError, shown, suggestion

MAX_VALUES = 2**30  # of a file that rank 0 reads whole: a field of 1024³


@dataclass(frozen=True)
class Stored:
    """An array as the file has it, with what the file says about it. Keys are axis numbers."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Block], np.ndarray]
    in_parts: bool = False  # whether a rank can read its block without the rest
    names: Mapping[int, str] = field(default_factory=dict)  # "x", "y", "z" or "t"
    coordinates: Mapping[int, np.ndarray] = field(default_factory=dict)
    time: float | None = None
    columns: tuple[str, ...] = ()  # a table's header
    lines: Sequence[int] = ()  # the number of each row's line, in text
    faults: Mapping[int, str] = field(default_factory=dict)  # why a column of text is of no use
    is_named: bool = False  # whether initial.dataset has been used to choose it
    is_chunked: bool = False  # so that a small part costs as much as a large one
    is_ours: bool = False
    is_picture: bool = False  # grey levels, which mean nothing until they are given a range

    @classmethod
    def of(cls, array: np.ndarray, **known: Any) -> Self:
        return cls(array.shape, array.dtype, array.__getitem__, **known)

    def whole(self) -> np.ndarray:
        return self.read(tuple(slice(0, size) for size in self.shape))


def choose(shapes: Mapping[str, Sequence[int]], name: str | None) -> str:
    """The array called `name`, or else the file's only field, or else phi."""
    if name is not None:
        if name.strip("/") not in shapes:
            raise InputError(f"it has no array {shown(name)}; {suggestion(name, shapes)}")
        return name.strip("/")
    fields = [key for key, shape in shapes.items() if sum(n > 1 for n in shape) > 1]
    if "phi" in fields or len(fields) == 1:
        return "phi" if "phi" in fields else fields[0]
    if not fields:
        raise InputError(
            "it holds no array of two or three dimensions, outside of structs or cells"
        )
    raise InputError(f"it holds several fields; set initial.dataset to one of {', '.join(fields)}")


def require_small(shape: Sequence[int]) -> None:
    """Call this with the shape in a file's header, before anything is unpacked."""
    if prod(shape) > MAX_VALUES:
        raise InputError(
            f"it holds {prod(shape)} values, and this format is read whole, up to {MAX_VALUES}; "
            "save the field as .npy or HDF5, of which each rank reads its part"
        )


def require_real(dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"its values are of type {dtype}, not real numbers")
