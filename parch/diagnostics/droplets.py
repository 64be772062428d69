"""Droplets: connected regions, joined across the boundaries of ranks and of the periodic box.

Each rank labels its own block, which cuts droplets into pieces. Two pieces that touch across a face
of a block are linked, and a `Forest` of those links adds up each droplet in one piece, its root.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import prod

import numpy as np
from mpi4py import MPI

from parch.diagnostics.droplet_kernels import count_labels, label_regions
from parch.diagnostics.forest import LABEL_BITS, Forest
from parch.diagnostics.quantities import radius_of
from parch.diagnostics.volumes import surface_volumes
from parch.spectral.blocks import chunks, pieces
from parch.spectral.grid import AXES
from parch.spectral.transform import Transform
from parch.support.parallel import together
from parch.support.routing import deal, numbered

_LABEL, _COUNT = np.dtype(np.int32), np.dtype(np.int64)
_CELL = 2**20  # volumes are added as integers in this part of a cell, so that no order matters


@dataclass(frozen=True)
class Droplets:
    """A field's droplets, numbered from 0 by falling size, in the same way on any ranks.

    Droplet n has row n // size of `columns` and `sizes`, on rank n % size.
    """

    comm: MPI.Intracomm
    columns: dict[str, np.ndarray]  # the volume, the radius, and the centre's x, y[, z]
    sizes: np.ndarray  # in points
    labels: np.ndarray  # of the points in this rank's block; 0 is the outside
    numbers: np.ndarray  # of the droplet that each label is a piece of

    @property
    def own_numbers(self) -> np.ndarray:
        """Those of this rank's rows."""
        return self.comm.rank + self.comm.size * np.arange(len(self.sizes))

    def gathered(self) -> dict[str, np.ndarray]:
        """The columns of all droplets on every rank, the largest first."""
        whole = np.hstack(self.comm.allgather(np.array([*self.columns.values()])))
        table = dict(zip(self.columns, whole, strict=True))
        order = np.lexsort((table["y"], table["x"], -table["volume"]))
        return {name: column[order] for name, column in table.items()}


def droplet_sizes(
    transform: Transform, field: np.ndarray, level: float, above: bool
) -> Iterator[np.ndarray]:
    """The number of points in each droplet, in batches, with every droplet on exactly one rank.

    Droplets are regions of φ > level if `above`, or else of φ ≤ level. `field` is overwritten.
    """
    labels, length = field.reshape(-1).view(_LABEL)[: field.size], field.shape[-1]
    count = _label(transform, field, level, above, labels)
    forest = Forest(transform.comm, _links(transform, labels.reshape(field.shape), wraps=False))
    (sizes,) = transform.borrow_arrays(_COUNT, (count,))
    sizes[:] = 0
    count_labels(labels.reshape(-1, length), sizes, np.empty(length + 1, np.uint32))
    forest.reduce(sizes)
    sizes[forest.descendants] = 0
    return (sizes[1:][batch][sizes[1:][batch] > 0] for batch in chunks([count - 1]))


def find_droplets(transform: Transform, field: np.ndarray, level: float, above: bool) -> Droplets:
    """The same regions as in `droplet_sizes`, with their volumes and centres. `field` is kept."""
    comm, grid = transform.comm, transform.grid
    with together(comm, "list the droplets"):
        labels = np.empty(field.shape, _LABEL)
    count = _label(transform, field, level, above, labels)
    forest = Forest(comm, _links(transform, labels, wraps=True))
    firsts, sizes, moments = _survey(transform, labels, count)
    volumes, is_inside = sizes * _CELL, np.greater if above else np.less_equal
    for points, cells in surface_volumes(transform, field, level, is_inside):
        np.add.at(volumes, labels[points], np.rint(cells * _CELL).astype(_COUNT) - _CELL)
    shifts, windings = np.zeros((2, count, grid.ndim), _COUNT)
    forest.broadcast(shifts, with_shifts=True)
    moments += sizes[:, None] * shifts
    np.add.at(windings, forest.loops[:, 0], forest.loops[:, 1:] != 0)
    sums = np.column_stack([sizes, volumes, moments, windings])
    forest.reduce(sums)
    forest.reduce(firsts, np.minimum)
    roots, numbers = np.setdiff1d(np.arange(1, count), forest.descendants), np.full(count, -1)
    numbers[roots] = numbered(comm, -sums[roots, 0], firsts[roots])
    forest.broadcast(numbers)

    sizes, volumes, *along = deal(comm, sums[roots], numbers[roots]).T
    volumes = np.maximum(volumes, 1) * (grid.volume / grid.points / _CELL)
    columns = {"volume": volumes, "radius": radius_of(volumes, grid.ndim)}
    for n, (name, axis) in enumerate(zip(AXES, grid.axes, strict=False), 1):
        index = along[grid.ndim - n] % (sizes * axis.size) / sizes
        columns[name] = np.where(along[-n], np.nan, axis.points[0] + axis.spacing * index)
    return Droplets(comm, columns, sizes, labels, numbers)


def _label(
    transform: Transform, field: np.ndarray, level: float, above: bool, labels: np.ndarray
) -> int:
    """Label the block's pieces from 1 and the outside 0, and return the number of labels."""
    *_, length = shape = (prod(field.shape[:-2]), *field.shape[-2:])
    most_runs, places = prod(shape[:-1]) * -(-length // 2), np.empty(length + 1, np.uint32)
    words = -(-field.size // _LABEL.itemsize)
    # The flags come first, in case the buffer cannot hold both. A new array of parents costs little
    # memory, since a pattern touches only a few of its pages.
    flags, parents = transform.borrow_arrays(_LABEL, (words,), (most_runs + 1,))
    inside = flags.view(np.uint8)[: field.size].reshape(shape)
    (np.greater if above else np.less_equal)(field.reshape(shape), level, out=inside.view(bool))
    return 1 + label_regions(inside, labels.reshape(shape), parents, places)


def _links(transform: Transform, labels: np.ndarray, *, wraps: bool) -> np.ndarray:
    """The ids of each piece and of one that it touches in the next block, as `Forest` takes them.

    With `wraps`, the links across the box's edges get shifts, in points along [z, y, x].
    """
    rank, batches = transform.comm.rank, []
    for axis, size in enumerate(transform.grid.field_shape):
        ring = transform.ring(axis).reversed()
        first, last = (labels[(slice(None),) * axis + (end,)] for end in (0, -1))
        ring.pass_on(np.array([rank]), next_rank := np.array([rank]))
        for part in pieces(last.shape):
            ring.pass_on(first[part], following := np.zeros(first[part].shape, _LABEL))
            touching = (last[part] > 0) & (following > 0)
            own, theirs, _ = label_pairs(last[part][touching], following[touching])
            links = np.zeros((len(own), 2 + wraps * labels.ndim), _COUNT)
            links[:, 0], links[:, 1] = rank << LABEL_BITS | own, next_rank << LABEL_BITS | theirs
            if wraps and transform.block[axis].stop == size:
                links[:, 2 + axis] = size
            batches.append(links)
    return np.vstack(batches)


def label_pairs(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, ...]:
    """The distinct pairs of labels in two arrays, and how often each occurs."""
    pairs, counts = np.unique(first.astype(_COUNT) << LABEL_BITS | second, return_counts=True)
    return *np.divmod(pairs, 2**LABEL_BITS), counts


def _survey(transform: Transform, labels: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Each piece's first point in the whole grid, its number of points, and their indices' sums."""
    grid = transform.grid
    firsts, sizes = np.full(count, grid.points), np.zeros(count, _COUNT)
    moments = np.zeros((grid.ndim, count), _COUNT)
    for part in pieces(labels.shape):
        inside = np.nonzero(labels[part])
        own, corners = labels[part][inside], zip(inside, part, transform.block, strict=True)
        indices = [index + cut.start + block.start for index, cut, block in corners]
        np.minimum.at(firsts, own, np.ravel_multi_index(indices, grid.field_shape))
        for total, values in zip([sizes, *moments], [1, *indices], strict=True):
            np.add.at(total, own, values)
    return firsts, sizes, moments.T
