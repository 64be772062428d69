"""A rank's block with a halo of ghost points, for stencils that reach beyond the block."""

from collections.abc import Iterator
from math import ceil, prod

import numpy as np
from mpi4py import MPI

from parch.spectral.axis import Ring
from parch.spectral.decomposition import block_range
from parch.spectral.transform import Transform

LEAST_WIDTH = 16  # of a strip; a narrower one would be mostly halo


def strips_with_halo(
    transform: Transform, field: np.ndarray, before: int, after: int
) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Yield the block in strips, with `before` and `after` ghost points along every axis.

    Each strip comes with the global index of its first interior point. It lies in the transform's
    buffer, to save memory, and is valid until the next is yielded. Strips are cut along x, which is
    never distributed, so all ranks yield equally many. At a wall the ghost points mirror the field.
    """
    *sides, length = field.shape
    padded = [side + before + after for side in sides]
    capacity = int(field.size * transform.grid.dealias**field.ndim)  # the buffer holds the modes
    fitting = transform.comm.allreduce(capacity // prod(padded), MPI.MIN) - before - after
    count = ceil(length / max(fitting, LEAST_WIDTH))
    for number in range(count):
        part = block_range(length, count, number)
        start, stop = part.start - before, part.stop + after
        (strip,) = transform.borrow_arrays(field.dtype, (*padded, stop - start))
        rows = strip[tuple(slice(before, before + side) for side in sides)]
        rows[..., max(-start, 0) : length - start] = field[..., max(start, 0) : stop]
        for x in (*range(start, 0), *range(length, stop)):  # beyond the ends of the box
            rows[..., x - start] = field[..., transform.grid.axes[0].image(x)]
        for axis in range(len(sides)):
            _fill_halo(transform.ring(axis), np.moveaxis(strip, axis, 0), before, after)
        yield (*(along.start for along in transform.block[:-1]), part.start), strip


def _fill_halo(ring: Ring, layers: np.ndarray, before: int, after: int) -> None:
    """Exchange ghost layers one at a time, so that a block thinner than the halo relays them."""
    own, received = len(layers) - before - after, np.empty(layers.shape[1:], layers.dtype)
    for depth in range(max(before, after)):
        first, last = (
            before + depth,
            before + own - 1 - depth,
        )  # the layers at this depth from the ends
        moves = [(last, before - 1 - depth, first, ring)] if depth < before else []
        moves += [(first, before + own + depth, last, ring.reversed())] if depth < after else []
        for source, target, mirrored, direction in moves:
            direction.pass_on(layers[source], received)
            layers[target] = layers[mirrored] if direction.behind == MPI.PROC_NULL else received
