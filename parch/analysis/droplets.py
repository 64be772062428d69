"""Connected regions, joined across the boundaries of ranks and of the box.

Each rank labels its block, which cuts droplets into pieces, and gives each piece a name of its own.
Names then cross the faces between neighbours, the lesser replacing the greater, until none changes.
That leaves a tree in each droplet, as every piece but one took its last name from another. The same
crossings in reverse carry the sizes to the root. A rank speaks only to its neighbours.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import numpy as np
from mpi4py import MPI

from parch.analysis.droplet_kernels import count_labels, label_regions
from parch.spectral.axis import Ring
from parch.spectral.blocks import CHUNK_POINTS, chunks, pieces
from parch.spectral.transform import Transform

_LABEL, _COUNT = np.dtype(np.int32), np.dtype(np.int64)
_ROOT = -1


@dataclass(frozen=True)
class _Crossing:
    """A batch of links in one direction round a ring. Both ends list them in the same order."""

    ring: Ring
    leaving: np.ndarray  # this rank's pieces that touch the neighbour ahead
    reached: np.ndarray  # those that the neighbour behind touches

    def carry(self, values: np.ndarray) -> np.ndarray:
        """From a value for each of `leaving` to one for each of `reached`."""
        received = np.empty(len(self.reached), values.dtype)
        ahead = self.ring.ahead if len(self.leaving) else MPI.PROC_NULL
        behind = self.ring.behind if len(self.reached) else MPI.PROC_NULL
        Ring(self.ring.comm, ahead, behind).pass_on(values, received)
        return received

    def reversed(self) -> "_Crossing":
        return _Crossing(self.ring.reversed(), self.reached, self.leaving)


def droplet_sizes(
    transform: Transform, field: np.ndarray, level: float, above: bool
) -> Iterator[np.ndarray]:
    """The number of points in each droplet, in batches, with every droplet on exactly one rank.

    The droplets lie above the level or not. Their labels overwrite `field`.
    """
    *_, length = shape = (prod(field.shape[:-2]), *field.shape[-2:])
    most_runs, places = prod(shape[:-1]) * -(-length // 2), np.empty(length + 1, np.uint32)
    words = -(-field.size // _LABEL.itemsize)
    parents, flags = transform.borrow_arrays(_LABEL, (most_runs + 1,), (words,))
    inside = flags.view(bool)[: field.size].reshape(field.shape)
    (np.greater if above else np.less_equal)(field, level, out=inside)
    labels = field.reshape(-1).view(_LABEL)[: field.size].reshape(field.shape)
    regions = label_regions(
        inside.view(np.uint8).reshape(shape), labels.reshape(shape), parents, places
    )
    count = regions + 1  # label 0 is the outside
    crossings = [c for axis in range(labels.ndim) for c in _crossings(transform, labels, axis)]
    sizes, names, sources = transform.borrow_arrays(_COUNT, *[(count,)] * 3)
    sizes[:], sources[:] = 0, _ROOT
    count_labels(labels.reshape(-1, length), sizes, places)
    first_name = transform.comm.scan(count) - count
    for batch in chunks([count]):
        names[batch] = np.arange(batch.start, batch.stop) + first_name
    rounds = _spread_names(transform.comm, crossings, names, sources)
    _collect_sizes(crossings * rounds, sizes, sources)
    return (sizes[1:][batch][sources[1:][batch] == _ROOT] for batch in chunks([count - 1]))


def _crossings(transform: Transform, labels: np.ndarray, axis: int) -> list[_Crossing]:
    """Forwards, and then backwards, along one axis."""
    ring, last_pieces, first_pieces = transform.ring(axis), [], []
    first, last = (labels[(slice(None),) * axis + (end,)] for end in (0, -1))
    for part in pieces(last.shape):
        following = np.empty(first[part].shape, _LABEL)
        ring.reversed().pass_on(first[part], following)
        touching = (last[part] > 0) & (following > 0)
        pairs = np.unique(last[part][touching].astype(_COUNT) << 32 | following[touching])
        last_pieces.append((pairs >> 32).astype(_LABEL))
        first_pieces.append(
            ring.comm.sendrecv(pairs.astype(_LABEL), ring.ahead, source=ring.behind)
        )
    leaving, reached = np.concatenate(last_pieces), np.concatenate(first_pieces)
    starts = range(0, max(len(leaving), len(reached)), CHUNK_POINTS)
    batches = [slice(start, start + CHUNK_POINTS) for start in starts]
    forwards = [_Crossing(ring, leaving[batch], reached[batch]) for batch in batches]
    return forwards + [crossing.reversed() for crossing in forwards]


def _spread_names(
    comm: MPI.Intracomm, crossings: list[_Crossing], names: np.ndarray, sources: np.ndarray
) -> int:
    """Note in `sources` by which link each piece was last renamed, and count the useful rounds."""
    rounds = links_so_far = 0
    while True:
        has_changed = False
        for crossing in crossings:
            offered = crossing.carry(names[crossing.leaving])
            links = np.flatnonzero(offered < names[crossing.reached])
            np.minimum.at(names, crossing.reached[links], offered[links])
            links = links[offered[links] == names[crossing.reached[links]]]
            sources[crossing.reached[links]] = links_so_far + links
            links_so_far += len(offered)
            has_changed |= len(links) > 0
        if not comm.allreduce(has_changed):
            return rounds
        rounds += 1


def _collect_sizes(crossed: list[_Crossing], sizes: np.ndarray, sources: np.ndarray) -> None:
    """A piece had its last name before it passed that on, so its size is complete in its turn."""
    links_so_far = sum(len(crossing.reached) for crossing in crossed)
    for crossing in reversed(crossed):
        links_so_far -= len(crossing.reached)
        is_source = sources[crossing.reached] == links_so_far + np.arange(len(crossing.reached))
        returned = crossing.reversed().carry(sizes[crossing.reached] * is_source)
        np.add.at(sizes, crossing.leaving, returned)
