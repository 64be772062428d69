"""How a grid is split among ranks, into slabs or pencils, and what each split costs.

The blocks are those of mpi4py-fft, but found by arithmetic, so that planning needs no MPI.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import gcd, isqrt, log, log2, prod

import numpy as np

from parch.spectral.grid import Grid
from parch.spectral.sharing import is_on
from parch.support.errors import InputError

# The cost of an evaluation, relative to that on slabs. Pencils transpose twice as often, which
# costs less if the second transpose stays within nodes. Each peer of a rank adds a message.
PENCILS, PENCILS_WITHIN_NODES, PER_PEER = 1.3, 1.15, 5e-4
# Longer messages are split among a node's ranks: latency no longer counts, and one core is slow.
MESSAGE_BYTES = 2**20
# Transfers overlap the physical sweep in up to so many sections, if messages stay this long.
MOST_SECTIONS, SECTION_BYTES = 8, 2**17
OVERLAP_SWITCH = "PARCH_OVERLAP"
# Their messages are cut to this size, which Open MPI sends over TCP without waiting for an answer.
# That answer would queue behind the other end's own data, and the link would idle.
EAGER_BYTES = 60_000
SECTION_ROWS = 8  # the least in 2D, where the buffer stores so many rows together


def block_range(size: int, parts: int, index: int) -> slice:
    """Part `index` of `size` items: the first parts take one more each, as in mpi4py-fft."""
    quotient, remainder = divmod(size, parts)
    start = index * quotient + min(index, remainder)
    return slice(start, start + quotient + (index < remainder))


def extents(block: Sequence[slice]) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in block)


def messages_between(size: np.ndarray | int, ranks: np.ndarray | int) -> np.ndarray:
    """The number of messages for `size` bytes between two nodes: at most one for each rank."""
    return np.minimum(-(-size // MESSAGE_BYTES), ranks)


@dataclass(frozen=True)
class Decomposition:
    """A process grid of `outer` × `inner` ranks, which is slabs if `inner` is 1.

    In 2D, `outer` splits y among the points and kx among the modes. In 3D, `outer` splits z and ky,
    and `inner` splits y and kx.
    """

    grid: Grid
    outer: int
    inner: int = 1

    @property
    def ranks(self) -> int:
        return self.outer * self.inner

    @property
    def fits(self) -> bool:
        """Whether every rank has a part of the field and of the spectrum."""
        outer, inner = _limits(self.grid)
        return self.outer <= outer and self.inner <= inner

    def __str__(self) -> str:
        if self.inner > 1:
            return f"{self.outer}×{self.inner} pencils"
        return "1 slab" if self.outer == 1 else f"{self.outer} slabs"

    @property
    def columns(self) -> int:
        """The most lines of modes along the spectrum's last axis that a rank has."""
        kx, ky, *_ = self.grid.spectrum_shape
        if self.grid.ndim == 2:
            return _ceil(kx, self.outer)
        return _ceil(kx, self.inner) * _ceil(ky, self.outer)

    @property
    def points(self) -> int:
        """The most points that a rank has."""
        x, y, *z = self.grid.shape
        return x * (_ceil(y, self.inner) * _ceil(z[0], self.outer) if z else _ceil(y, self.outer))

    def largest_blocks(self) -> tuple[int, int, int]:
        """The most complex numbers on a rank: in its rows, in the outer transpose, and as modes."""
        modes, points = self.grid.spectrum_shape, self.grid.shape
        rows, spectrum = self.points // points[0] * modes[0], self.columns * modes[-1]
        if self.grid.ndim == 2:
            return rows, self.columns * points[1], spectrum
        return rows, _ceil(points[2], self.outer) * modes[1] * _ceil(modes[0], self.inner), spectrum

    @property
    def balance(self) -> float:
        """The mean load over the largest load: 1 is perfect."""
        total = sum(Decomposition(self.grid, 1).largest_blocks())
        return total / self.ranks / sum(self.largest_blocks())

    def neighbours(self, per_node: int) -> tuple[int, int]:
        """How many of a rank's outer and inner peers are on its node, at least."""
        if per_node >= self.ranks:
            return self.outer, self.inner
        inner = gcd(per_node, self.inner)
        return gcd(per_node // inner, self.outer) if inner == self.inner else 1, inner

    def sections(self, precision_bytes: int, per_node: int = 1) -> int:
        """Into how many sections each rank cuts its block, so that transfers overlap the sweep."""
        if not is_on(OVERLAP_SWITCH):
            return 1
        (messages, size), _ = self._transposes(precision_bytes, per_node)
        units = self.grid.shape[-1] // self.outer // (SECTION_ROWS if self.grid.ndim == 2 else 1)
        return max(1, min(MOST_SECTIONS, units, size // max(messages, 1) // SECTION_BYTES))

    def traffic(self, precision_bytes: int, per_node: int = 1) -> tuple[int, int]:
        """The messages and bytes between nodes, for one inverse and one forward transform."""
        sections, messages, size = self.sections(precision_bytes, per_node), 0, 0
        for whole, moved in self._transposes(precision_bytes, per_node):
            pieces = _ceil(moved, whole * sections * EAGER_BYTES) if whole and sections > 1 else 1
            messages, size = messages + 2 * whole * sections * pieces, size + 2 * moved
        return messages, size

    def _transposes(self, precision_bytes: int, per_node: int) -> Iterator[tuple[int, int]]:
        """The messages and bytes of the outer and of the inner transpose, if sent whole."""
        modes, (outer, inner) = self.grid.spectrum_shape, self.neighbours(per_node)
        points = self.grid.shape
        # Each transpose: its ranks, those on a node, the two axes' sizes, and all its numbers.
        transposes = [
            (self.outer, outer, points[-1], modes[-2], prod(modes[:-1]) * points[-1]),
            (self.inner, inner, points[1], modes[0], modes[0] * prod(points[1:])),
        ]
        for parts, near, joined, split, numbers in transposes:
            kept = sum(
                _span(joined, parts, first, near) * _span(split, parts, first, near)
                for first in range(0, parts, near)
            )
            moved = 2 * precision_bytes * (numbers - numbers // (joined * split) * kept)
            pairs = self.ranks // (outer * inner) * (parts // near - 1)
            yield pairs and pairs * int(messages_between(moved // pairs, outer * inner)), moved


def decompose(
    grid: Grid, ranks: int, wanted: Sequence[int] | None = None, per_node: int = 1
) -> Decomposition:
    """The `wanted` process grid, or the cheapest for nodes of `per_node` consecutive ranks."""
    outer, inner = _limits(grid)
    size = "×".join(map(str, grid.shape)) + (" dealiased" if grid.is_truncated else "")
    limits = f"1 to {outer} slabs" + (f", or pencils up to {outer}×{inner}" if inner > 1 else "")
    if wanted is not None:
        chosen = Decomposition(grid, *wanted)
        if chosen.ranks != ranks:
            raise InputError(
                f"grid.ranks = {list(wanted)} needs {chosen.ranks} ranks, but there are {ranks}; "
                f'start {chosen.ranks}, or set it to "auto"'
            )
        if not chosen.fits:
            raise InputError(f"grid.ranks = {list(wanted)}: a {size} grid takes {limits}")
        return chosen
    best = _best(grid, ranks, per_node)
    if best is None:
        counts = ", ".join(str(near.ranks) for near in good_neighbours(grid, ranks, per_node))
        raise InputError(
            f"{ranks} ranks cannot share a {size} grid, which takes {limits}; "
            f"counts that work well: {counts}"
        )
    return best


def good_neighbours(
    grid: Grid, ranks: int, per_node: int = 1, count: int = 5
) -> list[Decomposition]:
    """The cheapest decompositions with about this many ranks, on one node or on whole nodes."""
    ranks = min(ranks, prod(_limits(grid)))
    reach = min(ranks // 2 + 1, max(500, 8 * per_node))
    near = range(max(1, ranks - reach), ranks + reach + 1)
    whole = (n for n in near if n % per_node == 0 or max(n, ranks) <= per_node)
    candidates = [*filter(None, (_best(grid, n, per_node) for n in whole))]
    if not candidates and per_node > 1:
        return good_neighbours(grid, ranks, 1, count)

    def merit(d: Decomposition) -> float:
        is_round = log2(gcd(d.ranks, 64)) / 150
        return is_round - log(_cost(d, per_node)) - abs(d.ranks / ranks - 1) / 10

    return sorted(sorted(candidates, key=merit)[-count:], key=lambda d: d.ranks)


def _best(grid: Grid, ranks: int, per_node: int = 1) -> Decomposition | None:
    small = [n for n in range(1, isqrt(ranks) + 1) if ranks % n == 0]
    pairs = [pair for n in small for pair in ((ranks // n, n), (n, ranks // n))]
    fitting = [d for d in (Decomposition(grid, *pair) for pair in pairs) if d.fits]
    return min(
        fitting, key=lambda d: _cost(d, per_node) + PER_PEER * (d.outer + d.inner), default=None
    )


def _cost(d: Decomposition, per_node: int) -> float:
    """That of an evaluation on all ranks together, relative to perfectly balanced slabs."""
    within_nodes = per_node < d.ranks and per_node % d.inner == 0  # inner peers are adjacent
    stage = 1.0 if d.inner == 1 else PENCILS_WITHIN_NODES if within_nodes else PENCILS
    return stage / d.balance


def _limits(grid: Grid) -> tuple[int, int]:
    """The largest `outer` and `inner` that leave no rank without points or modes."""
    modes, points = grid.spectrum_shape, grid.shape
    return min(modes[-2], points[-1]), 1 if grid.ndim == 2 else min(modes[0], points[1])


def _span(size: int, parts: int, first: int, count: int) -> int:
    """The number of items in `count` consecutive parts, from part `first` on."""
    return block_range(size, parts, first + count - 1).stop - block_range(size, parts, first).start


def _ceil(size: int, parts: int) -> int:
    return -(-size // parts)
