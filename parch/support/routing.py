"""Tables whose rows are spread over the ranks: sending rows, looking them up, and sorting them.

No rank ever holds more than its part of a table. All ranks must make the same calls.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

SAMPLES_PER_RANK = 32  # a sort then gives no rank more than about twice its share
_TAG = 27182


class Route:
    """The way of this rank's rows to the `ranks` that they are addressed to, and back."""

    def __init__(self, comm: Intracomm, ranks: np.ndarray) -> None:
        self._comm, self._is_alone = comm, comm.size == 1
        if self._is_alone:
            return
        self._order = np.argsort(ranks, kind="stable")
        self._leaving = np.bincount(ranks, minlength=comm.size)
        self._arriving = np.empty_like(self._leaving)
        comm.Alltoall(self._leaving, self._arriving)

    def send(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows that were addressed to this rank, in the order of their senders."""
        if self._is_alone:
            return rows
        return self._exchange(rows[self._order], self._leaving, self._arriving)

    def answer(self, rows: np.ndarray) -> np.ndarray:
        """Give a row for each that has arrived, and get one for each that was sent."""
        if self._is_alone:
            return rows
        arrived = self._exchange(rows, self._arriving, self._leaving)
        answers = np.empty_like(arrived)
        answers[self._order] = arrived
        return answers

    def _exchange(self, rows: np.ndarray, leaving: np.ndarray, arriving: np.ndarray) -> np.ndarray:
        """Alltoallv might connect every pair of ranks, though few pairs have rows to exchange."""
        comm, sent = self._comm, np.ascontiguousarray(rows)
        received, requests = np.empty((arriving.sum(), *rows.shape[1:]), rows.dtype), []
        for post, table, counts in ((comm.Irecv, received, arriving), (comm.Isend, sent, leaving)):
            start = 0
            for rank in np.flatnonzero(counts).tolist():
                requests.append(post(table[start : start + counts[rank]], rank, _TAG))
                start += counts[rank]
        for request in requests:
            request.Wait()
        return received


def deal(comm: Intracomm, rows: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Rearrange rows, numbered 0, 1, … over all ranks, so that rank n % size holds row n."""
    route = Route(comm, numbers % comm.size)
    return route.send(rows)[np.argsort(route.send(numbers))]


def look_up(comm: Intracomm, table: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Any rows of a table that is spread as `deal` spreads it. A negative number gets zeros."""
    wanted, places = np.unique(numbers[numbers >= 0], return_inverse=True)
    route = Route(comm, wanted % comm.size)
    found = np.zeros((len(numbers), *table.shape[1:]), table.dtype)
    found[numbers >= 0] = route.answer(table[route.send(wanted) // comm.size])[places]
    return found


def numbered(comm: Intracomm, keys: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """Number the rows of all ranks from 0, in the order of `keys`, and then of distinct `ties`."""
    route, order = _sample_sort(comm, keys, ties)
    numbers = np.empty_like(order)
    numbers[order] = np.arange(len(order)) + comm.scan(len(order)) - len(order)
    return route.answer(numbers)


def in_order(comm: Intracomm, rows: np.ndarray, keys: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """This rank's part of the rows, once they are sorted as for `numbered`. Rank 0's come first."""
    route, order = _sample_sort(comm, keys, ties)
    return route.send(rows)[order]


def _sample_sort(comm: Intracomm, keys: np.ndarray, ties: np.ndarray) -> tuple[Route, np.ndarray]:
    """A route that gives each rank a range of the keys, and the order of those that arrive."""
    pairs = keys + 1j * ties  # NumPy sorts by the real part, and then by the imaginary one
    chance = SAMPLES_PER_RANK * comm.size / max(comm.allreduce(len(pairs)), 1)
    samples = comm.gather(pairs[np.random.default_rng(comm.rank).random(len(pairs)) < chance])
    bounds = pairs[:0]
    if samples and len(known := np.sort(np.concatenate(samples))):
        bounds = known[np.arange(1, comm.size) * len(known) // comm.size]
    route = Route(comm, np.searchsorted(comm.bcast(bounds), pairs))
    return route, np.argsort(route.send(pairs))


def grouped(rows: np.ndarray, columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort this rank's rows. Also return where each group with equal first `columns` starts."""
    rows, is_first = rows[np.lexsort(rows.T[::-1])], np.ones(len(rows), bool)
    is_first[1:] = (rows[1:, :columns] != rows[:-1, :columns]).any(axis=1)
    return rows, np.flatnonzero(is_first)
