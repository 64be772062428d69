"""Droplets: connected regions, joined across the boundaries of ranks and of the periodic box.

Each rank labels its own block, which cuts droplets into pieces, and gives every piece a globally
unique id. Two pieces that touch across a face of a block form a link. Ids are passed along the
links, and the smaller replaces the larger, until none changes. Every piece of a droplet but one,
the root, then has a parent link by which it got its final id, so these links form a spanning tree.
Replaying the exchanges backwards sums the pieces' sizes into the roots. Only neighbours exchange
pieces.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import pi, prod

import numpy as np
from mpi4py import MPI

from parch.diagnostics.droplet_kernels import count_labels, label_regions
from parch.spectral.axis import Ring
from parch.spectral.blocks import CHUNK_POINTS, chunks, pieces
from parch.spectral.grid import AXES
from parch.spectral.transform import Transform

_LABEL, _COUNT = np.dtype(np.int32), np.dtype(np.int64)
_ROOT = -1  # the parent link of a piece that has no parent


@dataclass(frozen=True)
class _Links:
    """A batch of links in one direction along an axis. Both ranks list them in the same order."""

    ring: Ring
    leaving: np.ndarray  # this rank's pieces that touch the neighbour ahead
    reached: np.ndarray  # this rank's pieces that the neighbour behind touches
    axis: int
    # Added to the indices of the neighbours ahead and behind, to unwrap the periodic boundary.
    wraps: tuple[int, int]

    def carry(self, values: np.ndarray) -> np.ndarray:
        """Send a value for each of `leaving` ahead, and receive one for each of `reached`."""
        received = np.empty(len(self.reached), values.dtype)
        ahead = self.ring.ahead if len(self.leaving) else MPI.PROC_NULL
        behind = self.ring.behind if len(self.reached) else MPI.PROC_NULL
        Ring(self.ring.comm, ahead, behind).pass_on(values, received)
        return received

    def reversed(self) -> "_Links":
        return _Links(self.ring.reversed(), self.reached, self.leaving, self.axis, self.wraps[::-1])


def droplet_sizes(
    transform: Transform, field: np.ndarray, level: float, above: bool
) -> Iterator[np.ndarray]:
    """The number of points in each droplet, in batches, with every droplet on exactly one rank.

    Droplets are regions of φ > level if `above`, or else of φ ≤ level. `field` is overwritten.
    """
    _, sizes, parent_links, exchanges = _spanning_trees(transform, field, level, above)
    _sum_into_roots(exchanges, parent_links, sizes)
    return (
        sizes[1:][batch][parent_links[1:][batch] == _ROOT] for batch in chunks([len(sizes) - 1])
    )


def droplet_table(
    transform: Transform, field: np.ndarray, level: float, above: bool
) -> dict[str, np.ndarray]:
    """Each droplet's volume, radius and centre of mass, on all ranks, the largest first."""
    grid, (labels, sizes, parent_links, exchanges) = (
        transform.grid,
        _spanning_trees(transform, field, level, above),
    )
    moments = np.zeros((grid.ndim, len(sizes)), _COUNT)
    for part in pieces(labels.shape):
        inside = np.nonzero(labels[part])
        for total, indices, own, block in zip(moments, inside, part, transform.block, strict=True):
            np.add.at(total, labels[part][inside], indices + own.start + block.start)
    _sum_into_roots(exchanges, parent_links, sizes, moments)
    roots = 1 + np.flatnonzero(parent_links[1:] == _ROOT)
    sizes, *sums = np.hstack(transform.comm.allgather(np.vstack([sizes[roots], moments[:, roots]])))
    volumes = sizes * (grid.volume / grid.points)
    table = {"volume": volumes, "radius": radius_of(volumes, grid.ndim)}
    for name, axis, total in zip(AXES, grid.axes, sums[::-1], strict=False):
        table[name] = axis.points[0] + axis.spacing * (total % (sizes * axis.size) / sizes)
    order = np.lexsort((table["y"], table["x"], -volumes))
    return {name: column[order] for name, column in table.items()}


def radius_of(volume: np.ndarray, ndim: int) -> np.ndarray:
    """The radius of a disc or ball of this volume."""
    return (volume / (pi if ndim == 2 else 4 * pi / 3)) ** (1 / ndim)


def _spanning_trees(
    transform: Transform, field: np.ndarray, level: float, above: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[_Links]]:
    """The points' labels, each piece's size and parent link, and the exchanges in their order."""
    *_, length = shape = (prod(field.shape[:-2]), *field.shape[-2:])
    most_runs, places = prod(shape[:-1]) * -(-length // 2), np.empty(length + 1, np.uint32)
    words = -(-field.size // _LABEL.itemsize)
    # The flags come first, in case the buffer cannot hold both. A new array of parents costs little
    # memory, since a pattern touches only a few of its pages.
    flags, parents = transform.borrow_arrays(_LABEL, (words,), (most_runs + 1,))
    inside = flags.view(bool)[: field.size].reshape(field.shape)
    (np.greater if above else np.less_equal)(field, level, out=inside)
    labels = field.reshape(-1).view(_LABEL)[: field.size].reshape(field.shape)
    regions = label_regions(
        inside.view(np.uint8).reshape(shape), labels.reshape(shape), parents, places
    )
    count = regions + 1  # label 0 is the outside
    batches = [
        links for axis in range(labels.ndim) for links in _links_along(transform, labels, axis)
    ]
    sizes, ids, parent_links = transform.borrow_arrays(_COUNT, *[(count,)] * 3)
    sizes[:], parent_links[:] = 0, _ROOT
    count_labels(labels.reshape(-1, length), sizes, places)
    first_id = transform.comm.scan(count) - count
    for batch in chunks([count]):
        ids[batch] = np.arange(batch.start, batch.stop) + first_id
    rounds = _spread_ids(transform.comm, batches, ids, parent_links)
    return labels, sizes, parent_links, batches * rounds


def _links_along(transform: Transform, labels: np.ndarray, axis: int) -> list[_Links]:
    """The batches of links along one axis: first the forward ones, and then their reverses."""
    ring, last_pieces, first_pieces = transform.ring(axis), [], []
    first, last = (labels[(slice(None),) * axis + (end,)] for end in (0, -1))
    for part in pieces(last.shape):
        following = np.zeros(first[part].shape, _LABEL)
        ring.reversed().pass_on(first[part], following)
        touching = (last[part] > 0) & (following > 0)
        pairs = np.unique(last[part][touching].astype(_COUNT) << 32 | following[touching])
        last_pieces.append((pairs >> 32).astype(_LABEL))
        met = ring.comm.sendrecv(pairs.astype(_LABEL), ring.ahead, source=ring.behind)
        first_pieces.append(np.empty(0, _LABEL) if met is None else met)  # None at a wall
    leaving, reached = np.concatenate(last_pieces), np.concatenate(first_pieces)
    starts = range(0, max(len(leaving), len(reached)), CHUNK_POINTS)
    parts = [slice(start, start + CHUNK_POINTS) for start in starts]
    own, size = transform.block[axis], transform.grid.field_shape[axis]
    wraps = size * (own.stop == size), -size * (own.start == 0)
    forwards = [_Links(ring, leaving[part], reached[part], axis, wraps) for part in parts]
    return forwards + [links.reversed() for links in forwards]


def _spread_ids(
    comm: MPI.Intracomm, batches: list[_Links], ids: np.ndarray, parent_links: np.ndarray
) -> int:
    """Give every piece the least id of its droplet, and count the rounds that changed an id.

    Links are numbered in the order of their use, through all rounds. `parent_links` receives the
    number of the link that last lowered each piece's id.
    """
    rounds = links_so_far = 0
    while True:
        has_changed = False
        for links in batches:
            offered = links.carry(ids[links.leaving])
            better = np.flatnonzero(offered < ids[links.reached])
            np.minimum.at(ids, links.reached[better], offered[better])
            better = better[offered[better] == ids[links.reached[better]]]
            parent_links[links.reached[better]] = links_so_far + better
            links_so_far += len(offered)
            has_changed |= len(better) > 0
        if not comm.allreduce(has_changed):
            return rounds
        rounds += 1


def _sum_into_roots(
    exchanges: list[_Links],
    parent_links: np.ndarray,
    sizes: np.ndarray,
    moments: Iterable[np.ndarray] = (),
) -> None:
    """Add the pieces' sizes, and their sums of indices in `moments`, up the trees to the roots.

    A piece got its final id before it passed that id to its children. So in the reverse order, it
    has all its children's sums before it sends its own to its parent.
    """
    links_so_far = sum(len(links.reached) for links in exchanges)
    for links in reversed(exchanges):
        links_so_far -= len(links.reached)
        is_parent = parent_links[links.reached] == links_so_far + np.arange(len(links.reached))
        returned = links.reversed().carry(sizes[links.reached] * is_parent)
        np.add.at(sizes, links.leaving, returned)
        for axis, total in enumerate(moments):
            theirs = links.reversed().carry(total[links.reached] * is_parent)
            wrap = links.wraps[0] if axis == links.axis else 0
            np.add.at(total, links.leaving, theirs + wrap * returned)
