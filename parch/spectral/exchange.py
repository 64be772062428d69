"""The all-to-all transfer that turns a rank's rows of a matrix into its columns, and back."""

from time import perf_counter

import numpy as np
from mpi4py import MPI

from parch.spectral.decomposition import block_range, messages_between
from parch.spectral.node import Node

LARGEST_COUNT = 2**31 - 1  # MPI's counts and offsets are C ints, and so are some libraries' bytes

Messages = list[tuple[np.ndarray, int]]  # parts of the buffer, each with the rank at the other end


class Exchange:
    """Where each peer's segment lies in the node's buffer before and after the transfer.

    The `peers` split a stack of `depth` matrices along one axis at home, and along the other when
    away: this rank has the ranges `home` and `away`. A segment is what two peers have in common.
    If they are on one node, it stays at home and serves both. All the segments that go from one
    node to another lie in one run, in the same order at both ends, so nothing is packed.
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
        # A run is ordered by the rank at home, and then by the rank away.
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
        # Of any peer, as all must transfer in the same way.
        self._largest_segment = depth * int(home_count.max()) * int(away_count.max())

    def attach(self, buffer: np.ndarray, home: slice, away: slice) -> None:
        """Give each side its part of the node's buffer."""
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
        """At home and away, of one of so many equal parts of the stack."""
        home, away = self.home_segments.copy(), self.away_segments.copy()
        home[:, 0] += layer * self._sizes[0] // layers
        away[:, 0] += layer * self._sizes[1] // layers
        return home, away

    def send_away(self) -> None:
        self._transfer(*self._sides)

    def bring_home(self) -> None:
        self._transfer(*self._sides[::-1])

    def _transfer(self, source: list, target: list) -> None:
        """The whole node must be done with the buffer before, and may use it afterwards."""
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
        """Those that this rank carries, on each side. A node's ranks take them in turn."""
        node, runs = self._node, (self._home_runs, self._away_runs)
        longer = np.maximum(*runs) * (self._away_runs > 0) * home.itemsize
        counts = messages_between(longer, np.minimum(node.sizes, node.comm.size))
        first_turn, their_first_turn = _starts(counts), np.zeros_like(counts)
        their_first_turn[self._nodes] = self._all_to_all(first_turn[self._nodes])
        node.comm.Allreduce(MPI.IN_PLACE, their_first_turn, MPI.MAX)
        starts, step = [_starts(sizes) for sizes in runs], LARGEST_COUNT // home.itemsize
        sides: list[Messages] = [[], []]
        # Each node begins with the next, so that they do not all call on the same one.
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
    """Where each item starts, if those of a group follow each other from 0 on."""
    order, starts = np.argsort(groups, kind="stable"), np.empty_like(sizes)
    in_order = _starts(sizes[order])
    starts[order] = in_order - in_order[np.searchsorted(groups[order], groups[order])]
    return starts
