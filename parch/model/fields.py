"""Fields given at random or by a formula. A rank makes its own block, a little at a time."""

from collections.abc import Callable, Iterator, Sequence
from math import prod
from typing import Any

import numpy as np

CHUNK_POINTS = 2**16


def chunks(shape: Sequence[int]) -> Iterator[slice]:
    """Slices of an array's first axis that are small enough for NumPy's temporaries."""
    step = max(1, CHUNK_POINTS // max(1, prod(shape[1:])))
    return (slice(start, min(start + step, shape[0])) for start in range(0, shape[0], step))


def fill_at_random(
    out: np.ndarray,
    block: Sequence[slice],
    whole_shape: Sequence[int],
    *,
    mean: float,
    amplitude: float,
    seed: int,
) -> None:
    """Uniform noise in mean ± amplitude. This field must never change between releases.

    The point with the flat global index n takes the top 53 bits of word n of Philox-4×64's
    stream for the key `seed`. `out` must span the last axis.
    """
    corner = [part.start for part in block]
    planes = out.reshape(-1, *out.shape[-2:])
    for z, plane in enumerate(planes):
        first = int(np.ravel_multi_index([corner[0] + z, *corner[1:]], whole_shape))
        stream = np.random.Philox(key=seed, counter=first // 4)
        stream.random_raw(first % 4)
        for rows in chunks(plane.shape):
            uniform = (stream.random_raw(plane[rows].shape) >> np.uint64(11)) * 2.0**-53
            plane[rows] = mean + amplitude * (2 * uniform - 1)


def fill_from_function(
    out: np.ndarray, function: Callable[..., Any], coordinates: dict[str, np.ndarray]
) -> None:
    """Evaluate function(x=…, y=…[, z=…]) on coordinates that broadcast to `out`."""
    for part in chunks(out.shape):
        local = {name: c[part] if len(c) > 1 else c for name, c in coordinates.items()}
        with np.errstate(over="ignore"):  # single precision; callers check for infinity
            out[part] = function(**local)
