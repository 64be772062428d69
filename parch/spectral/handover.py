"""Redistributing an array between any two sets of blocks, in pieces that need little memory."""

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
    """The block of a distributed array that a rank holds, which may be empty.

    `read(part)` returns a part of it, with indices that count from the block's corner.
    """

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
    """Fill `out` with the `wanted` block of the array that the ranks `peers` of `comm` hold.

    Before a piece is sent, `change` maps its lines along `axis`, such as by an FFT. Those lines
    must be held whole, and may grow to `new_length`. A failure is raised on all ranks of `comm`.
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
    """The number of items in each peer's box. `boxes` is indexed [peer, axis, start or stop]."""
    return (boxes[..., 1] - boxes[..., 0]).prod(axis=1)


def _runs(
    buffer: np.ndarray, boxes: np.ndarray, corner: np.ndarray
) -> list[tuple[np.ndarray, Block]]:
    """Each peer's part of a message buffer, and its place in an array that starts at `corner`."""
    runs, start = [], 0
    for ends in (boxes[_sizes(boxes) > 0] - corner[:, None]).tolist():
        box = tuple(slice(*pair) for pair in ends)
        stop = start + prod(extents(box))
        runs.append((buffer[start:stop].reshape(extents(box)), box))
        start = stop
    return runs
