"""The global transpose of a distributed FFT: an all-to-all that needs no packing."""

from time import perf_counter

import numpy as np
from mpi4py import MPI

from parch.spectral.decomposition import block_range, messages_between
from parch.spectral.node import Node

LARGEST_COUNT = 2**31 - 1  # MPI's counts and offsets are C ints, and so are some libraries' bytes

Messages = list[tuple[np.ndarray, int]]  # parts of the buffer, each with the rank at the other end


class Exchange:
    """The transpose of a stack of `depth` matrices among the ranks `peers`.

    The matrices are split along one axis in the *home* layout, and along the other in the *away*
    layout. This rank owns the index ranges `home` and `away` of those two axes. A *segment* is the
    submatrix that one rank owns at home and another away. The tables `home_segments` and
    `away_segments` give (offset in the buffer, first index, count) for each peer.

    A segment between two ranks of one node is not moved: both read and write it in place. All the
    segments that go from one node to another form one contiguous *run*, in the same order at both
    ends, so the messages are plain slices of the buffer.
    """

    def __init__(
        self, peers: MPI.Intracomm, node: Node, home: slice, away: slice, depth: int
    ) -> None:
        self._peers, self._node = peers, node
        mine = node.number, home.start, home.stop - home.start, away.start, away.stop - away.start
        nodes, home_first, home_count, away_first, away_count = np.array(peers.allgather(mine)).T
        self._nodes, self._is_remote = nodes, nodes != node.number
        self._sizes = depth * np.array(
            [home_count[peers.rank] * away_count, away_count[peers.rank] * home_count]
        )
        # Within a run, segments are ordered by their owner at home, and then by their owner away.
        before, self._home_runs = node.add_up(self._by_node(self._sizes[0]))
        _, self._away_runs = node.add_up(self._by_node(self._sizes[1] * self._is_remote))
        place_at_home = before[nodes] + _starts_within(nodes, self._sizes[0])
        place_away = self._all_to_all(place_at_home)
        self.home_size, self.away_size = int(self._home_runs.sum()), int(self._away_runs.sum())
        at_home, at_away = _starts(self._home_runs)[nodes], _starts(self._away_runs)[nodes]
        at_away = np.where(self._is_remote, at_away, at_home)
        self.home_segments = np.column_stack([at_home + place_at_home, away_first, away_count])
        self.away_segments = np.column_stack([at_away + place_away, home_first, home_count])
        self.seconds = 0.0
        # This is the largest of any peer, since all must choose the same kind of transfer.
        self._largest_segment = depth * int(home_count.max()) * int(away_count.max())

    def attach(self, buffer: np.ndarray, home: slice, away: slice) -> None:
        """Place the two layouts in these slices of the node's buffer, and prepare the messages."""
        sides, tables = (buffer[home], buffer[away]), (self.home_segments, self.away_segments)
        counts = self._largest_segment * self._peers.size, self._largest_segment * buffer.itemsize
        self._is_all_to_all = not self._node.any_shares and max(counts) <= LARGEST_COUNT
        self._sides: list
        if self._is_all_to_all:
            self._sides = [
                [side, (sizes.tolist(), table[:, 0].tolist())]
                for side, sizes, table in zip(
                    sides, self._sizes * self._is_remote, tables, strict=True
                )
            ]
        else:
            self._sides = self._messages(*sides)
        self.home_segments[:, 0] += home.start
        self.away_segments[:, 0] += np.where(self._is_remote, away.start, home.start)

    def segments(self, layer: int, layers: int) -> tuple[np.ndarray, np.ndarray]:
        """The home and away tables for one field, if the stack holds `layers` fields."""
        home, away = self.home_segments.copy(), self.away_segments.copy()
        home[:, 0] += layer * self._sizes[0] // layers
        away[:, 0] += layer * self._sizes[1] // layers
        return home, away

    def send_away(self) -> None:
        self._transfer(*self._sides)

    def bring_home(self) -> None:
        self._transfer(*self._sides[::-1])

    def _transfer(self, source: list, target: list) -> None:
        """All ranks of the node must have finished writing. On return they all may read."""
        if not self.away_size:
            return
        start, everyone = perf_counter(), self._node.everyone
        if self._is_all_to_all:
            self._peers.Alltoallv(source, target)
        else:
            requests = [everyone.Irecv(*message) for message in target]
            requests += [everyone.Isend(*message) for message in source]
            MPI.Request.Waitall(requests)
        self.seconds += perf_counter() - start
        self._node.wait()

    def _messages(self, home: np.ndarray, away: np.ndarray) -> list[Messages]:
        """This rank's messages, at home and away. A node deals its messages out to its ranks."""
        node, runs = self._node, (self._home_runs, self._away_runs)
        longer = np.maximum(*runs) * (self._away_runs > 0) * home.itemsize
        counts = messages_between(longer, np.minimum(node.sizes, node.comm.size))
        first_turn, their_first_turn = _starts(counts), np.zeros_like(counts)
        their_first_turn[self._nodes] = self._all_to_all(first_turn[self._nodes])
        node.comm.Allreduce(MPI.IN_PLACE, their_first_turn, MPI.MAX)
        starts, step = [_starts(sizes) for sizes in runs], LARGEST_COUNT // home.itemsize
        sides: list[Messages] = [[], []]
        # Each node begins with the next, so that they do not all send to the same one at once.
        for other in np.roll(np.arange(len(counts)), -node.number).tolist():
            number = (node.comm.rank - first_turn[other]) % node.comm.size
            if number < counts[other]:
                members = node.members(other)
                carrier = int(members[(their_first_turn[other] + number) % len(members)])
                for messages, side, at, sizes in zip(
                    sides, (home, away), starts, runs, strict=True
                ):
                    part = side[at[other] :][block_range(sizes[other], counts[other], number)]
                    messages += [(part[n : n + step], carrier) for n in range(0, len(part), step)]
        return sides

    def _by_node(self, sizes: np.ndarray) -> np.ndarray:
        totals = np.zeros_like(self._node.sizes)
        np.add.at(totals, self._nodes, sizes)
        return totals

    def _all_to_all(self, values: np.ndarray) -> np.ndarray:
        received = np.empty_like(values)
        self._peers.Alltoall(values, received)
        return received


def _starts(sizes: np.ndarray) -> np.ndarray:
    return np.cumsum(sizes) - sizes


def _starts_within(groups: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The offset of each item within its group, if each group is stored contiguously."""
    order, starts = np.argsort(groups, kind="stable"), np.empty_like(sizes)
    in_order = _starts(sizes[order])
    starts[order] = in_order - in_order[np.searchsorted(groups[order], groups[order])]
    return starts
