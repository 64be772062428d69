"""Spheres that lie at random and do not overlap, placed by all ranks together.

This is random sequential addition, largest first. The box is cut into tiles that depend on the case
alone, and each has its own spheres and random numbers, so the rank that fills it does not matter.
Tiles that do not touch are filled at the same time, and then tell their neighbours. Each adds only
a part of its spheres in a turn, so that none crowds the others' borders.

Vectors are (z, y, x), in 2D too, and are measured from the first grid point. A sphere is a row of
its centre and its radius.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from parch.physics.seeding_kernels import place
from parch.spectral.decomposition import block_range
from parch.spectral.grid import AXES, Grid
from parch.support.parallel import together
from parch.support.routing import Route

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

    from parch.spectral.transform import Transform

# Up to this many spheres, the box is one tile. Another limit would change stored runs' starts.
MOST_IN_ONE_TILE = 10**5
LEAST_PER_TILE, LEAST_DIAMETERS = 2**13, 4  # a tile's spheres, and its side over the largest one
TURNS, TRIALS_PER_SPHERE, BATCH = 8, 200, 2**16
DOING = "seed droplets"


class Tiling:
    """The tiles for `count` spheres, of which the largest has a radius near `largest`.

    Tile n belongs to rank n % size. `streams` has the random numbers of this rank's tiles.
    """

    def __init__(self, comm: Intracomm, grid: Grid, count: int, largest: float, seed: int) -> None:
        self._comm, self._grid, self._count = comm, grid, count
        self._box = np.array([*grid.length, largest][2::-1])
        self._has_walls = np.array([name in grid.walls for name in AXES[::-1]])
        self._start = -np.array([*grid.spacing, 0][2::-1]) / 2 * self._has_walls
        self._pitch = (grid.volume / count) ** (1 / grid.ndim)
        side = max(self._pitch * LEAST_PER_TILE ** (1 / grid.ndim), 2 * largest * LEAST_DIAMETERS)
        pairs = (self._box // (2 * side)).astype(int) * (count > MOST_IN_ONE_TILE)
        self._shape = np.maximum(2 * pairs, 1)  # even, so that a chequerboard fits round the box
        self._sides, self.size = self._box / self._shape, prod(self._shape.tolist())
        self.streams = {
            tile: np.random.Generator(np.random.Philox(key=seed, counter=[0, 0, 0, tile]))
            for tile in range(comm.rank, self.size, comm.size)
        }

    def numbers(self, tile: int) -> np.ndarray:
        """Those of a tile's spheres, among all."""
        part = block_range(self._count, self.size, tile)
        return np.arange(part.start, part.stop)

    def centres(self, radii: Mapping[int, np.ndarray]) -> dict[int, np.ndarray] | None:
        """Place each tile's spheres, whose radii must fall, or return None on all ranks."""
        comm, turns = self._comm, TURNS if self.size > 1 else 1
        margin = 2 * comm.allreduce(max((own[0] for own in radii.values()), default=0.0), max)
        if margin > self._sides[-self._grid.ndim :].min():
            return None
        placed, foreign = ({tile: np.empty((0, 4)) for tile in radii} for _ in range(2))
        colours = list(product(*(range(min(count, 2)) for count in self._shape)))
        for turn in range(turns):
            for colour in colours[:: -1 if turn % 2 else 1]:
                news, has_jammed = [np.empty((0, 5))], False
                with together(comm, DOING):
                    for tile in (n for n in radii if tuple(self._index(n) % 2) == colour):
                        due = radii[tile][block_range(len(radii[tile]), turns, turn)]
                        known = np.vstack([placed[tile], foreign[tile]])
                        added = self._added(tile, known, due, margin)
                        if has_jammed := len(added) < len(due):
                            break
                        placed[tile] = np.vstack([placed[tile], added])
                        news += self._for_neighbours(tile, added, margin)
                if comm.allreduce(has_jammed):
                    return None
                rows = np.vstack(news)
                rows = Route(comm, rows[:, 4].astype(int) % comm.size).send(rows)
                for tile in np.unique(rows[:, 4]).astype(int).tolist():
                    foreign[tile] = np.vstack([foreign[tile], rows[rows[:, 4] == tile, :4]])
        return {tile: spheres[:, :3] for tile, spheres in placed.items()}

    def _index(self, tile: int) -> np.ndarray:
        return np.array(np.unravel_index(tile, self._shape))

    def _added(self, tile: int, known: np.ndarray, due: np.ndarray, margin: float) -> np.ndarray:
        """Spheres of the radii `due` in a tile, apart from the `known`. Too few if it jams."""
        index, first, end = self._index(tile), len(known), len(known) + len(due)
        # The kernel's box is periodic, so it must hold the neighbours' spheres on both sides.
        window = self._sides + 2 * margin * (self._shape > 1)
        cell = max(2 * known[:, 3].max(initial=due.max(initial=0)), self._pitch)
        radii, centres = np.zeros(end), np.zeros((end, 3))
        cells = np.full(np.maximum(window // cell, 1).astype(int), -1), np.empty(end, int)
        placed = place(known[:, :3].copy(), 0, radii, window, centres, *cells)  # as points, all fit
        radii[:] = np.append(known[:, 3], due)
        at_walls = self._has_walls * np.array([index == 0, index == self._shape - 1])
        batches = 1 + TRIALS_PER_SPHERE * len(self.numbers(tile)) // BATCH
        for _ in range(batches if len(due) else 0):
            below, above = at_walls * radii[placed]
            trials = self.streams[tile].random((BATCH, 3)) * self._sides
            trials *= (1 - (below + above) / self._sides) * [self._grid.ndim == 3, 1, 1]
            trials += below + (self._start + index * self._sides)
            before, placed = placed, place(trials, placed, radii, window, centres, *cells)
            if placed in (before, end):
                break
        return np.column_stack([centres, radii])[first:placed]

    def _for_neighbours(self, tile: int, new: np.ndarray, margin: float) -> Iterator[np.ndarray]:
        """The spheres near each adjacent tile, as that one sees them, with its number."""
        index = self._index(tile)
        within = new[:, :3] - (self._start + index * self._sides)
        is_near = {-1: within < margin, 1: within > self._sides - margin}
        for steps in product(*((-1, 0, 1) if count > 1 else (0,) for count in self._shape)):
            wraps, other = np.divmod(index + steps, self._shape)
            if any(steps) and not wraps[self._has_walls].any():
                near = new[np.all([is_near[s][:, n] for n, s in enumerate(steps) if s], axis=0)]
                number = np.full(len(near), np.ravel_multi_index(other, self._shape))
                yield np.column_stack([near[:, :3] - wraps * self._box, near[:, 3], number])


def sent_to_blocks(transform: Transform, spheres: np.ndarray, beyond: float) -> np.ndarray:
    """All ranks' spheres that come within `beyond` of this rank's block, with any more columns."""
    comm, grid = transform.comm, transform.grid
    corners = np.array(comm.allgather([part.start for part in transform.block[:-1]]))
    blocks = np.zeros(len(spheres), int)
    for column, axis, own in zip(range(3 - grid.ndim, 2), grid.axes[::-1], corners.T, strict=False):
        starts, reach = np.unique(own), spheres[:, 3] + beyond + axis.spacing
        ends = ((spheres[:, column] + [[-1], [1]] * reach) // axis.spacing).astype(int)
        wraps, indices = np.divmod(ends, axis.size)
        first, last = wraps * len(starts) + np.searchsorted(starts, indices, "right") - 1
        copies = np.minimum(last - first + 1, len(starts))
        along = np.repeat(first + copies - np.cumsum(copies), copies) + np.arange(copies.sum())
        spheres = np.repeat(spheres, copies, axis=0)
        blocks = np.repeat(blocks, copies) * len(starts) + along % len(starts)
    return Route(comm, np.lexsort(corners.T[::-1])[blocks]).send(spheres)
