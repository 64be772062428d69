"""Fields given at random or by a formula. A rank makes its own block, a little at a time."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parch.spectral.blocks import Block, chunks, pieces


def fill_at_random(
    out: np.ndarray,
    block: Sequence[slice],
    whole_shape: Sequence[int],
    *,
    mean: float | np.ndarray,
    amplitude: float,
    seed: int,
    is_normal: bool = False,
) -> None:
    """Fill a block with noise in mean ± amplitude, or with normal noise of that deviation.

    A seed must give the same field on any ranks, and in every release. The point with
    the flat global index n takes the top 53 bits of word n of Philox-4×64's
    stream for the key `seed`. `out` must span the last axis, and may itself be the mean.
    """
    corner = [part.start for part in block]
    planes = out.reshape(-1, *out.shape[-2:])
    means = np.broadcast_to(mean, out.shape).reshape(planes.shape)
    for z, plane in enumerate(planes):
        first = int(np.ravel_multi_index([corner[0] + z, *corner[1:]], whole_shape))
        stream = np.random.Philox(key=seed, counter=first // 4)
        stream.random_raw(first % 4)
        for rows in chunks(plane.shape):
            uniform = (stream.random_raw(plane[rows].shape) >> np.uint64(11)) * 2.0**-53
            plane[rows] = means[z, rows] + amplitude * (
                _normal(uniform) if is_normal else 2 * uniform - 1
            )


def _normal(uniform: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    return ndtri(np.maximum(uniform, 2.0**-54))


def fill_from_function(
    out: np.ndarray, function: Callable[..., Any], coordinates: dict[str, np.ndarray]
) -> None:
    """Evaluate function(x=…, y=…[, z=…]) on coordinates that broadcast to `out`."""
    for part in pieces(out.shape):
        local = {name: _part_of(c, part) for name, c in coordinates.items()}
        with np.errstate(over="ignore"):  # single precision; callers check for infinity
            out[part] = function(**local)


def _part_of(coordinate: np.ndarray, part: Block) -> np.ndarray:
    cuts = zip(part, coordinate.shape, strict=True)
    return coordinate[tuple(cut if size > 1 else slice(None) for cut, size in cuts)]
