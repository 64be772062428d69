"""The connected components of a graph that is spread over the ranks, as a forest of shallow trees.

This is Borůvka's contraction. In each phase, every root that has a link to a lesser root is hooked
onto the least such one. Pointer jumping then finds the new roots, and the links are moved to those.
Two phases at least halve the trees of a component, and each jump halves the way to a root. So a
chain through a thousand ranks takes about ten rounds.

A node's parent in the forest is the one from which it has learnt its root. Sums and messages follow
those edges, so that the roots' ranks are not swamped by all the others.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from parch.support.routing import Route, grouped

LABEL_BITS = 32  # a node's id is its rank, shifted by this, plus its label on that rank
# A rank joins so many links at a time, to save memory. Only noise in a very thin block has more.
BATCH_LINKS = 2**15


class _Generation(NamedTuple):
    """The nodes that have learnt their roots in one round."""

    labels: np.ndarray
    parents: np.ndarray  # their ids
    shifts: np.ndarray  # from each node's frame to its parent's


class Forest:
    """Trees that span the components, each with the least id of its component as the root.

    A row of `links` has the ids of two nodes, and may lie on any rank. Any further columns are a
    shift, which takes coordinates in the second node's frame to the first's, as across the edge of
    a periodic box. The methods work in place, on arrays that are indexed by this rank's labels.
    """

    def __init__(self, comm: MPI.Intracomm, links: np.ndarray) -> None:
        self._comm, self._ids = comm, np.empty(0, np.int64)
        count = -(-comm.allreduce(len(links), MPI.MAX) // BATCH_LINKS)
        batches = np.array_split(links, max(count, 1))
        for batch in batches:
            named = self._delivered(_distinct(batch[:, :2].reshape(-1, 1)))
            self._ids = _distinct(np.vstack([self._ids[:, None], named]))[:, 0]
        # For each node: the id of an ancestor, and the shift to that one's frame.
        self._pointers = np.zeros((len(self._ids), links.shape[1] - 1), np.int64)
        self._pointers[:, 0] = self._ids
        self._generations: list[_Generation] = []  # children come before their parents
        # Loops whose shifts do not cancel, each as a label of its component, and its net shift.
        self.loops = np.empty((0, links.shape[1] - 1), np.int64)
        for batch in batches:
            self._join(self._between_roots(batch) if self._generations else batch)

    @property
    def descendants(self) -> np.ndarray:
        """The labels of this rank's nodes that are not roots."""
        return _label(self._ids[self._pointers[:, 0] != self._ids])

    def reduce(self, values: np.ndarray, operation: np.ufunc = np.add) -> None:
        """Give each root the sum, or for example the minimum, of the values in its tree."""
        for labels, parents, _ in self._generations:
            route = Route(self._comm, parents >> LABEL_BITS)
            operation.at(values, _label(route.send(parents)), route.send(values[labels]))

    def broadcast(self, values: np.ndarray, *, with_shifts: bool = False) -> None:
        """Give each node its root's value, or that plus the shift to its root's frame."""
        for labels, parents, shifts in reversed(self._generations):
            route = Route(self._comm, parents >> LABEL_BITS)
            inherited = route.answer(values[_label(route.send(parents))])
            values[labels] = inherited + shifts if with_shifts else inherited

    def _join(self, links: np.ndarray) -> None:
        """Merge the trees whose roots these links connect."""
        while self._comm.allreduce(len(links := _canonical(links))):
            self._generations += reversed(self._jump(self._hook(links)))
            links = self._between_ancestors(links[links[:, 0] != links[:, 1]])

    def _hook(self, links: np.ndarray) -> np.ndarray:
        """Point each root at its least lesser neighbour. Return the places of those that moved."""
        offers = self._delivered(links)
        is_loop = offers[:, 0] == offers[:, 1]
        loops = np.column_stack([_label(offers[is_loop, 0]), offers[is_loop, 2:]])
        self.loops = np.vstack([self.loops, loops])
        offers, least = grouped(offers[~is_loop], 1)
        places = np.searchsorted(self._ids, offers[least, 0])
        self._pointers[places, 0], self._pointers[places, 1:] = offers[least, 1], -offers[least, 2:]
        return places

    def _jump(self, places: np.ndarray) -> list[_Generation]:
        """Point the nodes at `places` at their roots, and return them as they arrive there."""
        generations, is_pending = [], np.zeros(len(self._ids), np.int64)
        is_pending[places] = True
        while self._comm.allreduce(len(places)):
            own = self._pointers[places]
            theirs = self._fetch(own[:, 0], self._pointers, is_pending)
            self._pointers[places, 0] = theirs[:, 0]
            self._pointers[places, 1:] += theirs[:, 1:-1]
            is_pending[places] = theirs[:, -1]
            is_done = theirs[:, -1] == 0
            labels = _label(self._ids[places[is_done]])
            generations.append(_Generation(labels, own[is_done, 0], own[is_done, 1:]))
            places = places[~is_done]
        return generations

    def _between_roots(self, links: np.ndarray) -> np.ndarray:
        """The links moved to their nodes' roots, however long ago those nodes were hooked."""
        while True:
            moved = self._between_ancestors(links)
            if not self._comm.allreduce(not np.array_equal(moved, links)):
                return links
            links = moved

    def _between_ancestors(self, links: np.ndarray) -> np.ndarray:
        """The links, with each end replaced by the ancestor that it points at."""
        first, second = (self._fetch(ids, self._pointers) for ids in links.T[:2])
        shifts = links[:, 2:] + first[:, 1:] - second[:, 1:]
        return np.column_stack([first[:, 0], second[:, 0], shifts])

    def _delivered(self, rows: np.ndarray) -> np.ndarray:
        """Send each row to the rank of the node in its first column."""
        return Route(self._comm, rows[:, 0] >> LABEL_BITS).send(rows)

    def _fetch(self, ids: np.ndarray, *tables: np.ndarray) -> np.ndarray:
        """The rows of any ranks' nodes in these tables, side by side."""
        wanted, repeats = np.unique(ids, return_inverse=True)
        route = Route(self._comm, wanted >> LABEL_BITS)
        places = np.searchsorted(self._ids, route.send(wanted))
        return route.answer(np.column_stack([table[places] for table in tables]))[repeats]


def _label(ids: np.ndarray) -> np.ndarray:
    return ids & (2**LABEL_BITS - 1)


def _canonical(links: np.ndarray) -> np.ndarray:
    """Each link once, with its greater node first. A loop with no shift is dropped."""
    links = links[(links[:, 0] != links[:, 1]) | links[:, 2:].any(axis=1)]
    is_reversed = links[:, 0] < links[:, 1]
    links[is_reversed, :2] = links[is_reversed, 1::-1]
    links[is_reversed, 2:] *= -1
    return _distinct(links)


def _distinct(rows: np.ndarray) -> np.ndarray:
    rows, starts = grouped(rows, rows.shape[1])
    return rows[starts]
