"""The global transpose of a distributed FFT: an all-to-all of plain slices of one buffer."""

from collections.abc import Callable
from functools import cached_property
from time import perf_counter
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from parch.spectral.decomposition import EAGER_BYTES, block_range, messages_between
from parch.spectral.node import Node
from parch.spectral.packing import PackedMessage

LARGEST_COUNT = 2**31 - 1  # MPI's counts and offsets are C ints, and so are some libraries' bytes
HOME, AWAY = 0, 1


class Message(NamedTuple):
    payload: np.ndarray
    peer: int  # the rank at the other end
    packed: PackedMessage | None = None


class Exchange:
    """The transpose of a stack of `depth` matrices for each of `layers` fields, among `peers`.

    The matrices are split along one axis in the *home* layout, and along the other in the *away*
    layout. This rank owns the index ranges `home` and `away` of those two axes. A *segment* is the
    part of a field that one rank owns at home and another away. `mean_places(home, away)` gives the
    places in such a segment that hold the field's mean, which are never rounded.

    A segment between two ranks of one node is not moved: both read and write it in place. All the
    segments that go from one node to another form one contiguous *run*, in the same order at both
    ends, so the messages are plain slices of the buffer.
    """

    def __init__(
        self,
        peers: MPI.Intracomm,
        node: Node,
        home: slice,
        away: slice,
        depth: int,
        layers: int,
        mean_places: Callable[[range, range], np.ndarray],
    ) -> None:
        self._peers, self._node, self._layers, self._mean_places = peers, node, layers, mean_places
        mine = node.number, home.start, home.stop - home.start, away.start, away.stop - away.start
        nodes, home_first, home_count, away_first, away_count = np.array(peers.allgather(mine)).T
        self._nodes, self._is_remote = nodes, nodes != node.number
        self._owned = range(home.start, home.stop), range(away.start, away.stop)
        self._sizes = depth * np.array(
            [home_count[peers.rank] * away_count, away_count[peers.rank] * home_count]
        )
        # A run holds one field after another. A field's segments are ordered by their owner at
        # home, and then by their owner away.
        before, at_home = node.add_up(self._by_node(self._sizes[HOME]))
        _, at_away = node.add_up(self._by_node(self._sizes[AWAY] * self._is_remote))
        self._runs = layers * at_home, layers * at_away
        self.home_size, self.away_size = (int(runs.sum()) for runs in self._runs)
        place = before[nodes] + _starts_within(nodes, self._sizes[HOME])
        stride = np.where(self._is_remote, at_away[nodes], at_home[nodes])
        home_runs, away_runs = (_starts(runs)[nodes] for runs in self._runs)
        away_offsets = np.where(self._is_remote, away_runs, home_runs) + self._all_to_all(place)
        # For each layout: (offset in the buffer, first index, count), indexed [layer, peer].
        self.segments = (
            _tables(home_runs + place, at_home[nodes], away_first, away_count, layers),
            _tables(away_offsets, stride, home_first, home_count, layers),
        )
        self.seconds = 0.0
        # This is the largest of any peer, since all must choose the same kind of transfer.
        self._largest_segment = layers * depth * int(home_count.max()) * int(away_count.max())
        self._messages: dict[int | None, list[list[Message]]] = {}  # by the bits, and the layout
        self._requests: list[MPI.Request] = []
        self._incoming: list[Message] = []

    def attach(self, buffer: np.ndarray, home: int, away: int, sections: int) -> None:
        """Place the two layouts at these offsets in the node's buffer.

        If the transpose has several `sections`, this is one of them, and its transfers never block.
        """
        self._buffer, self._offsets, self._sections = buffer, (home, away), sections
        counts = self._largest_segment * self._peers.size, self._largest_segment * buffer.itemsize
        self._all_at_once = None
        if sections == 1 and not self._node.any_shares and max(counts) <= LARGEST_COUNT:
            sent = self._layers * self._sizes * self._is_remote
            self._all_at_once = [
                [buffer[offset:][:size], (counts.tolist(), table[0, :, 0].tolist())]
                for offset, size, counts, table in zip(
                    self._offsets,
                    (self.home_size, self.away_size),
                    sent,
                    self.segments,
                    strict=True,
                )
            ]
        self.segments[HOME][..., 0] += home
        self.segments[AWAY][..., 0] += np.where(self._is_remote, away, home)

    def start(self, target: int, bits: int | None) -> None:
        """Begin to move the data to the layout `target`, with all their bits or with so many.

        All ranks of the node must have finished writing. What is sent may be destroyed.
        """
        if not self.away_size:
            return
        start, everyone = perf_counter(), self._node.everyone
        if self._all_at_once and not bits:
            self._peers.Alltoallv(self._all_at_once[1 - target], self._all_at_once[target])
            self._incoming = []
        else:
            if bits not in self._messages:
                self._messages[bits] = [self._messages_from(side, bits) for side in (HOME, AWAY)]
            messages = self._messages[bits]
            self._incoming = messages[target]
            self._requests = [everyone.Irecv(own.payload, own.peer) for own in self._incoming]
            for message in messages[1 - target]:
                if message.packed:
                    message.packed.pack()
                self._requests.append(everyone.Isend(message.payload, message.peer))
        self.seconds += perf_counter() - start

    def finish(self) -> None:
        """Complete the move. On return all ranks of the node may read."""
        if not self.away_size:
            return
        start = perf_counter()
        MPI.Request.Waitall(self._requests)
        for message in self._incoming:
            if message.packed:
                message.packed.unpack()
        self.seconds += perf_counter() - start
        self._node.wait()

    @cached_property
    def _duties(self) -> list[tuple[int, int, int, int]]:
        """What this rank carries. A node deals the parts of its runs out to its ranks.

        A duty is another node, the number of a part, the count of parts, and the rank there.
        """
        node, runs, buffer = self._node, self._runs, self._buffer
        longer = np.maximum(*runs) * (runs[AWAY] > 0) * buffer.itemsize * self._sections
        counts = messages_between(longer, np.minimum(node.sizes, node.comm.size))
        first_turn, their_first_turn = _starts(counts), np.zeros_like(counts)
        their_first_turn[self._nodes] = self._all_to_all(first_turn[self._nodes])
        node.comm.Allreduce(MPI.IN_PLACE, their_first_turn, MPI.MAX)
        duties = []
        # Each node begins with the next, so that they do not all send to the same one at once.
        for other in np.roll(np.arange(len(counts)), -node.number).tolist():
            number = (node.comm.rank - first_turn[other]) % node.comm.size
            if number < counts[other]:
                members = node.members(other)
                carrier = int(members[(their_first_turn[other] + number) % len(members)])
                duties.append((other, number, counts[other], carrier))
        return duties

    def _messages_from(self, side: int, bits: int | None) -> list[Message]:
        """This rank's messages in one layout. All ranks of the node must call this together."""
        buffer, sizes, messages = self._buffer, self._runs[side], []
        starts = self._offsets[side] + _starts(sizes)
        means = self._means(side) if bits else np.zeros(0, int)
        step = LARGEST_COUNT // buffer.itemsize
        if self._sections > 1:
            step = EAGER_BYTES // (2 * bits // 8 if bits else buffer.itemsize)
        for other, number, count, peer in self._duties:
            run, size = buffer[starts[other] :], sizes[other]
            part, fields = (
                block_range(size, count, number),
                np.arange(0, size, size // self._layers),
            )
            for first in range(part.start, part.stop, step):
                message = Message(run[first : min(first + step, part.stop)], peer)
                if bits:
                    message = _packed(message, bits, starts[other] + first, means, fields - first)
                messages.append(message)
        return messages

    def _means(self, side: int) -> np.ndarray:
        """The places of the means in all that this node sends from one layout, in order."""
        own, places = self._owned[side], [np.zeros(0, int)]
        for table in self.segments[side].swapaxes(0, 1)[self._is_remote]:
            theirs = range(table[0, 1], table[0, 1] + table[0, 2])
            within = self._mean_places(*((own, theirs) if side == HOME else (theirs, own)))
            places.append(np.add.outer(table[:, 0], within).ravel())
        return np.sort(np.concatenate(self._node.comm.allgather(np.concatenate(places))))

    def _by_node(self, sizes: np.ndarray) -> np.ndarray:
        totals = np.zeros_like(self._node.sizes)
        np.add.at(totals, self._nodes, sizes)
        return totals

    def _all_to_all(self, values: np.ndarray) -> np.ndarray:
        received = np.empty_like(values)
        self._peers.Alltoall(values, received)
        return received


def _packed(
    message: Message, bits: int, start: int, means: np.ndarray, cuts: np.ndarray
) -> Message:
    """The message at this place in the buffer with fewer bits, unless it is mostly means."""
    first, last = np.searchsorted(means, [start, start + len(message.payload)])
    packed = PackedMessage(message.payload, bits, means[first:last] - start, cuts)
    return Message(packed.payload, message.peer, packed) if packed.saves_bytes else message


def _tables(
    offsets: np.ndarray, strides: np.ndarray, first: np.ndarray, count: np.ndarray, layers: int
) -> np.ndarray:
    return np.array([np.column_stack([offsets + n * strides, first, count]) for n in range(layers)])


def _starts(sizes: np.ndarray) -> np.ndarray:
    return np.cumsum(sizes) - sizes


def _starts_within(groups: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The offset of each item within its group, if each group is stored contiguously."""
    order, starts = np.argsort(groups, kind="stable"), np.empty_like(sizes)
    in_order = _starts(sizes[order])
    starts[order] = in_order - in_order[np.searchsorted(groups[order], groups[order])]
    return starts
