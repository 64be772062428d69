"""Cutting a block into parts that are small enough for NumPy's temporaries, however flat it is."""

from collections.abc import Iterator, Sequence
from itertools import product

BOX_POINTS = 2**16
Box = tuple[slice, ...]


def boxes(shape: Sequence[int]) -> Iterator[Box]:
    """In the order of memory. A box spans the last axis, unless there is no other."""
    points, steps = shape[-1], [shape[-1] if len(shape) > 1 else BOX_POINTS]
    for size in reversed(shape[:-1]):
        steps.insert(0, max(1, BOX_POINTS // max(1, points)))
        points *= size
    cuts = [
        [slice(start, min(start + step, size)) for start in range(0, size, max(1, step))]
        for size, step in zip(shape, steps, strict=True)
    ]
    return product(*cuts)
