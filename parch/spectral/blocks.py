"""Blocks of an array, and pieces of them that are small enough for NumPy's temporaries."""

from collections.abc import Iterator, Sequence
from itertools import product
from math import prod

CHUNK_POINTS = 2**16

Block = tuple[slice, ...]


def chunks(shape: Sequence[int]) -> Iterator[slice]:
    """Slices of an array's first axis that are small enough for NumPy's temporaries."""
    step = max(1, CHUNK_POINTS // max(1, prod(shape[1:])))
    return (slice(start, min(start + step, shape[0])) for start in range(0, shape[0], step))


def pieces(shape: Sequence[int], whole_axis: int = -1, lines: int | None = None) -> list[Block]:
    """Cut an array into blocks that each hold at most `lines` whole lines along `whole_axis`."""
    if 0 in shape:
        return []
    budget = max(1, CHUNK_POINTS // shape[whole_axis] if lines is None else lines)
    steps = list(shape)
    for axis in reversed(range(len(shape))):
        if axis != whole_axis % len(shape):
            steps[axis] = min(shape[axis], budget)
            budget //= steps[axis]
    cuts = (
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in zip(shape, steps, strict=True)
    )
    return list(product(*cuts))
