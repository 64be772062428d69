"""The description of an array that every format's reader returns, and checks that they share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any, Self

import numpy as np

from parch.spectral.blocks import Block
from parch.support.errors import InputError, shown, suggestion

MAX_VALUES = 2**30  # the limit for a file that rank 0 reads whole: a field of 1024³


@dataclass(frozen=True)
class Stored:
    """An array in a file, with its metadata. `names` and `coordinates` are keyed by axis number."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Block], np.ndarray]
    in_parts: bool = False  # whether a rank can read its block without the rest
    names: Mapping[int, str] = field(default_factory=dict)  # "x", "y", "z" or "t"
    coordinates: Mapping[int, np.ndarray] = field(default_factory=dict)
    time: float | None = None
    frame_numbers: Sequence[float] = ()  # from the frames' names, if each is an array of its own
    columns: tuple[str, ...] = ()  # a table's header
    lines: Sequence[int] = ()  # for text, the line number of each row
    faults: Mapping[int, str] = field(default_factory=dict)  # the error of each bad text column
    is_named: bool = False  # whether the format names its arrays, so initial.dataset applies
    is_chunked: bool = False  # if so, reading a small part may cost as much as a large one
    is_ours: bool = False  # whether parch wrote the file
    is_picture: bool = False  # grey levels, which mean nothing until they are given a range

    @classmethod
    def of(cls, array: np.ndarray, **known: Any) -> Self:
        """Describe an array that is already in memory."""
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
    """Refuse an array that is too large to read whole. Call this before decompressing it."""
    if prod(shape) > MAX_VALUES:
        raise InputError(
            f"it holds {prod(shape)} values, and this format is read whole, up to {MAX_VALUES}; "
            "save the field as .npy or HDF5, of which each rank reads its part"
        )


def require_real(dtype: np.dtype) -> None:
    if dtype.kind not in "biuf":
        raise InputError(f"its values are of type {dtype}, not real numbers")
