"""Moving an array from the blocks that ranks hold to those that they want, a piece at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod

import numpy as np
from mpi4py import MPI

from parch.spectral.blocks import Block, pieces
from parch.spectral.decomposition import extents
from parch.support.parallel import together

# A few MiB: large enough for the network, and small beside an interpreter.
PIECE_NUMBERS = 2**18
DOING = "bring the starting field to the grid"


@dataclass(frozen=True)
class Held:
    """A rank's block of a larger array. It may be empty. `read` counts from the block's corner."""

    block: Block
    read: Callable[[Block], np.ndarray]


def shifted(part: Block, block: Block) -> Block:
    """Where a part of a block lies in the whole array."""
    return tuple(
        slice(b.start + p.start, b.start + p.stop) for p, b in zip(part, block, strict=True)
    )


def hand_over(
    comm: MPI.Intracomm,
    peers: MPI.Intracomm,
    held: Held,
    wanted: Block,
    out: np.ndarray,
    axis: int = -1,
    change: Callable[[np.ndarray], np.ndarray] = np.asarray,
    new_length: int = 1,
) -> None:
    """Fill `out` with the `wanted` block of what `peers`, a part of `comm`, hold.

    On the way `change` replaces the lines along `axis`, which must be held whole, by lines of at
    most `new_length`. All ranks send a piece at once, and a failure is raised on all of `comm`.
    """
    shape = extents(held.block)
    targets = np.array(peers.allgather([(part.start, part.stop) for part in wanted]), np.int64)
    with together(comm, DOING):
        parts = pieces(shape, axis, PIECE_NUMBERS // max(shape[axis], new_length))
    for turn in range(comm.allreduce(len(parts), MPI.MAX)):
        with together(comm, DOING):
            outgoing, incoming = np.zeros_like(targets), np.empty_like(targets)
            sent = np.empty(0, out.dtype)
            if turn < len(parts):
                values = change(held.read(parts[turn]))
                corner = np.array([part.start for part in shifted(parts[turn], held.block)])
                outgoing = targets.clip(corner[:, None], (corner + values.shape)[:, None])
                sent = np.empty(_sizes(outgoing).sum(), out.dtype)
                for run, box in _runs(sent, outgoing, corner):
                    run[...] = values[box]
        peers.Alltoall(outgoing, incoming)
        with together(comm, DOING):
            received = np.empty(_sizes(incoming).sum(), out.dtype)
            runs = _runs(received, incoming, targets[peers.rank, :, 0])
        peers.Alltoallv([sent, _sizes(outgoing)], [received, _sizes(incoming)])
        for run, box in runs:
            out[box] = run


def _sizes(boxes: np.ndarray) -> np.ndarray:
    """Boxes are indexed [peer, axis, start or stop]."""
    return (boxes[..., 1] - boxes[..., 0]).prod(axis=1)


def _runs(
    buffer: np.ndarray, boxes: np.ndarray, corner: np.ndarray
) -> list[tuple[np.ndarray, Block]]:
    """Each peer's run in a message buffer, and its place in the array that begins at `corner`."""
    runs, start = [], 0
    for ends in (boxes[_sizes(boxes) > 0] - corner[:, None]).tolist():
        box = tuple(slice(*pair) for pair in ends)
        stop = start + prod(extents(box))
        runs.append((buffer[start:stop].reshape(extents(box)), box))
        start = stop
    return runs
