"""Series that have an array for each frame, such as c.0, c.1, … or step_10/c, step_20/c, …."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from parch.io.importing.points import USUAL_NAMES
from parch.io.importing.stored import Stored, choose
from parch.spectral.blocks import Block
from parch.support.errors import InputError

_NUMBER = re.compile(r"\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")
_COMPONENT = re.compile(r"(.*/)?[^\W\d_]+\d")  # eta1 and eta2 are more likely fields than frames


def _numbered_series(paths: Iterable[str]) -> dict[str, dict[str, float]]:
    """The series among the paths of arrays, each with its frames' paths and numbers, in order.

    A series is named by its frames' last word, such as c, or if that is ambiguous by their path
    with * for the number.
    """
    by_pattern = defaultdict[str, dict[str, float]](dict)
    for path in paths:
        for number in _NUMBER.finditer(path):
            by_pattern[f"{path[: number.start()]}*{path[number.end() :]}"][path] = float(number[0])
    found = {pattern: frames for pattern, frames in by_pattern.items() if len(frames) > 1}
    words = [re.sub(r"[-_.= ]*\*", "", key).strip("/").rpartition("/")[2] for key in found]
    return {
        word if word and words.count(word) == 1 else pattern: dict(
            sorted(frames.items(), key=lambda frame: frame[1])
        )
        for word, (pattern, frames) in zip(words, found.items(), strict=True)
    }


def choose_series(shapes: Mapping[str, Sequence[int]], name: str | None) -> dict[str, float]:
    """The frames of the series that `name` means, or none if it means a single array."""
    if (name or "phi").strip("/") in shapes:
        return {}
    fields = [key for key, shape in shapes.items() if sum(n > 1 for n in shape) > 1]
    series = _numbered_series(fields)
    if name is None:
        series = {k: v for k, v in series.items() if not all(map(_COMPONENT.fullmatch, v))}
    if not series:
        return {}
    in_series = {path for frames in series.values() for path in frames}
    single = [key for key in fields if key not in in_series]
    return series.get(choose_usual([*series, *single], name), {})


def choose_usual(names: Sequence[str], name: str | None) -> str:
    """The field called `name`, or else phi or c, or else the only one."""
    usual = next((usual for usual in USUAL_NAMES if usual in names), None)
    return choose(dict.fromkeys(names, (2, 2)), name or usual)


def stacked(frame: Callable[[int], Stored], times: Sequence[float | None]) -> Stored:
    """The frames as one array, with the time first. Each frame is opened when it is read."""
    frame = lru_cache(maxsize=1)(frame)
    first, count = frame(0), len(times)

    def read_frame(number: int, part: Block) -> np.ndarray:
        if (own := frame(number)).shape != first.shape:
            raise InputError(f"frame {number} has the shape {own.shape}, but frame 0 {first.shape}")
        return own.read(part)

    def read(part: Block) -> np.ndarray:
        return np.stack([read_frame(number, part[1:]) for number in range(count)[part[0]]])

    coordinates = {} if None in times else {0: np.array(times, float)}
    coordinates |= {axis + 1: points for axis, points in first.coordinates.items()}
    names = {0: "t"} | {axis + 1: name for axis, name in first.names.items()}
    shape = count, *first.shape
    return replace(first, shape=shape, read=read, names=names, coordinates=coordinates, time=None)
