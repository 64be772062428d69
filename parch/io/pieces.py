"""Redistributing the ranks' blocks of an array into the long pieces in which it is written.

In the file, a block consists of many short runs of bytes. Writing them directly would be slow, and
on NFS two nodes would overwrite each other's parts of a page. So the file is cut into equal pieces.
Each piece has one writing rank, to which the others send their parts of it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from parch.spectral.decomposition import extents
from parch.support.parallel import together

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

PIECE_BYTES = 2**22  # a full request to a parallel file system, yet small beside a rank's block
_PLACES, _VALUES = range(2)  # message tags


def runs(shape: Sequence[int], block: Sequence[slice]) -> tuple[np.ndarray, int]:
    """The flat indices at which a block's contiguous runs start, and their common length."""
    sizes = extents(block)
    if 0 in sizes:
        return np.empty(0, np.int64), 0
    cut = max((axis for axis, n in enumerate(shape) if sizes[axis] != n), default=0)
    corners = [np.arange(part.start, part.stop) for part in block[:cut]]
    corners += [np.array([part.start]) for part in block[cut:]]
    return np.ravel(np.ravel_multi_index(np.ix_(*corners), shape)), prod(sizes[cut:])


@dataclass(frozen=True)
class WriteSchedule:
    """Which rank writes which piece in which round. A rank's pieces are adjacent in the file."""

    pieces: int
    ranks: int

    @property
    def rounds(self) -> int:
        return -(-self.pieces // self.ranks)

    @property
    def writers(self) -> int:
        return -(-self.pieces // self.rounds)

    def writer_and_round(self, piece: int) -> tuple[int, int]:
        """Each writer starts at another place in its range, to spread the load on the senders."""
        writer = piece // self.rounds
        return writer * (self.ranks // self.writers), (piece + writer) % self.rounds

    def pieces_of(self, rank: int) -> dict[int, int]:
        """The piece that a rank writes in each round, for the rounds in which it writes."""
        first = rank // (self.ranks // self.writers) * self.rounds
        slots = {
            n: self.writer_and_round(n) for n in range(first, min(first + self.rounds, self.pieces))
        }
        return {round_: n for n, (writer, round_) in slots.items() if writer == rank}


def gathered_pieces(
    comm: Intracomm, shape: Sequence[int], block: Sequence[slice], data: np.ndarray, length: int
) -> Iterator[tuple[int, np.ndarray]]:
    """For each round, the flat start index and the values of this rank's piece, possibly empty.

    A piece has `length` values. The caller must synchronise the ranks between rounds, and nothing
    else may send on `comm`. A writer does not know the other ranks' blocks, and simply receives
    until its piece is full.
    """
    from mpi4py import MPI

    size = prod(shape)
    schedule = WriteSchedule(-(-size // length), comm.size)
    own, messages = schedule.pieces_of(comm.rank), defaultdict[int, list](list)
    with together(comm, "collect the output"):
        flat = np.ascontiguousarray(data).reshape(-1)
        buffer = np.empty(min(length, size) if own else 0, data.dtype)
        for number, places, values in _parts_by_piece(shape, block, flat, length):
            writer, round_ = schedule.writer_and_round(number)
            messages[round_] += [(places, writer, _PLACES), (values, writer, _VALUES)]
    for round_ in range(schedule.rounds):
        sending = [comm.Isend([what, MPI.BYTE], *to) for what, *to in messages[round_]]
        start = own[round_] * length if round_ in own else size
        piece = buffer[: size - start]
        _receive(comm, piece)
        MPI.Request.Waitall(sending)
        yield start, piece


def _parts_by_piece(
    shape: Sequence[int], block: Sequence[slice], flat: np.ndarray, length: int
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Split a block among the pieces that it overlaps.

    Yield each piece's number, the (size, offset) in bytes of every run within it, and the values.
    """
    starts, run = runs(shape, block)
    places = defaultdict(list)
    for start in starts.tolist():
        for number in range(start // length, (start + run - 1) // length + 1):
            first = max(start - number * length, 0)
            last = min(start + run - number * length, length)
            places[number].append((last - first, first))
    taken = 0
    for number, in_piece in places.items():
        count = sum(size for size, _ in in_piece)
        yield number, flat.itemsize * np.array(in_piece, np.int64), flat[taken : taken + count]
        taken += count


def _receive(comm: Intracomm, piece: np.ndarray) -> None:
    """Receive runs from any rank, directly into their places, until the piece is full."""
    from mpi4py import MPI

    missing, status = piece.nbytes, MPI.Status()
    while missing:
        comm.Probe(MPI.ANY_SOURCE, _PLACES, status)
        places = np.empty(status.Get_count(MPI.BYTE), np.uint8)
        comm.Recv([places, MPI.BYTE], status.source, _PLACES)
        sizes, offsets = places.view(np.int64).reshape(-1, 2).T.tolist()
        scattered = MPI.BYTE.Create_hindexed(sizes, offsets).Commit()
        comm.Recv([piece, 1, scattered], status.source, _VALUES)
        scattered.Free()
        missing -= sum(sizes)
