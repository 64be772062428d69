"""The identity of droplets from one field to the next, by the points that they have in common.

A droplet's *partner* in the other field is the one with which it shares the most points. Two that
are each other's partners are the same droplet. Any other has merged into its partner, or has split
from it. One without a partner has dissolved, or has nucleated.
"""

from typing import NamedTuple

import numpy as np

from parch.diagnostics.droplets import Droplets, label_pairs
from parch.spectral.blocks import pieces
from parch.support.routing import Route, grouped, look_up, numbered


class Tracks(NamedTuple):
    """Columns for this rank's droplets in one field. NaN stands for what is not known.

    Ids count from 1, and 0 stands for no droplet.
    """

    id: np.ndarray
    came_from: np.ndarray  # the partner's id in the field before
    goes_to: np.ndarray  # the partner's id in the field after
    growth_rate: np.ndarray  # dR/dt up to the field after, unless it ends, merges or splits


class Tracker:
    """Gives ids to the droplets of successive fields. They are the same on any ranks."""

    def __init__(self) -> None:
        self._last: tuple[float, Droplets, Tracks] | None = None
        self._ids_given = 0

    def follow(self, time: float, new: Droplets) -> Tracks:
        """Identify the next field's droplets. This also completes the previous result."""
        comm, found = new.comm, Tracks(*np.full((len(Tracks._fields), len(new.sizes)), np.nan))
        if not self._last:
            self._name_newcomers(new, found.id)
        else:
            then, old, known = self._last
            overlaps = _overlaps(old, new)
            heirs, heir_counts = _partners(old, overlaps)
            sources, source_counts = _partners(new, overlaps[:, [1, 0, 2]])
            source_id, its_heir = look_up(comm, np.column_stack([known.id, heirs]), sources).T
            is_same = (sources >= 0) & (its_heir == new.own_numbers)
            found.came_from[:], found.id[is_same] = source_id, source_id[is_same]
            self._name_newcomers(new, found.id)
            later = np.column_stack([found.id, new.columns["radius"], source_counts])
            known.goes_to[:], radius, its_sources = look_up(comm, later, heirs).T
            is_alone = (heir_counts == 1) & (its_sources == 1)
            known.growth_rate[is_alone] = (radius - old.columns["radius"])[is_alone] / (time - then)
        self._last = time, new, found
        return found

    def _name_newcomers(self, droplets: Droplets, ids: np.ndarray) -> None:
        numbers = droplets.own_numbers[np.isnan(ids)]
        ids[np.isnan(ids)] = self._ids_given + 1 + numbered(droplets.comm, numbers, numbers)
        self._ids_given += droplets.comm.allreduce(len(numbers))


def _overlaps(old: Droplets, new: Droplets) -> np.ndarray:
    """Rows of an old droplet's number, a new one's, and their common points, each on one rank."""

    def summed(rows: np.ndarray) -> np.ndarray:
        rows, starts = grouped(rows, 2)
        return np.column_stack([rows[starts, :2], np.add.reduceat(rows[:, 2], starts)])

    batches = []
    for part in pieces(new.labels.shape):
        both = (old.labels[part] > 0) & (new.labels[part] > 0)
        before, after, counts = label_pairs(old.labels[part][both], new.labels[part][both])
        batches.append(np.column_stack([old.numbers[before], new.numbers[after], counts]))
    rows = summed(np.vstack(batches))
    # Both numbers choose the rank, since a network that spans the box may be in every pair.
    return summed(Route(new.comm, (rows[:, 0] + 2 * rows[:, 1]) % new.comm.size).send(rows))


def _partners(droplets: Droplets, overlaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of this rank's droplets: its partner's number or −1, and how many it overlaps."""

    def best(rows: np.ndarray) -> np.ndarray:
        rows, starts = grouped(rows, 1)
        return np.column_stack([rows[starts, :3], np.add.reduceat(rows[:, 3], starts)])

    comm, (own, other, common) = droplets.comm, overlaps.T
    rows = best(np.column_stack([own, -common, other, np.ones_like(own)]))  # first on each rank
    own, _, other, count = best(Route(comm, rows[:, 0] % comm.size).send(rows)).T
    partners, counts = np.full(len(droplets.sizes), -1), np.zeros_like(droplets.sizes)
    partners[own // comm.size], counts[own // comm.size] = other, count
    return partners, counts
