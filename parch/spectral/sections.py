"""Sections of a rank's block, some of which are transferred while a sweep works on another."""

import ctypes
from collections.abc import Callable, Generator, Iterator, Sequence

import numpy as np
from mpi4py import MPI

from parch.spectral.blocks import Block
from parch.spectral.copies import BAND
from parch.spectral.decomposition import block_range, extents
from parch.spectral.exchange import AWAY, HOME, Exchange
from parch.spectral.node import Node

NEVER = 2**62
_CALLBACK = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


class Section:
    """Section `number` of `count`: a `span` of the block's rows in 2D, or of its planes in 3D.

    It has its own transposes, and two parts of the transfer buffer. The outer transpose goes from
    the first part to the second, and the inner one from the second to the first. The transforms in
    y lead from one to the other. Slabs need no inner transpose, since each rank has whole planes.
    """

    def __init__(
        self,
        subcomms: Sequence[MPI.Intracomm],
        node: Node,
        block: Block,
        modes: Block,
        layers: int,
        number: int,
        count: int,
    ) -> None:
        (length, rows, *_), (kx, ky, *_), is_flat = extents(block), modes, len(block) == 2
        unit, self._count = BAND if is_flat else 1, count
        units = block_range(-(-length // unit), count, number)
        self.span = range(length)[unit * units.start : unit * units.stop]
        self.end = self.span.stop * (1 if is_flat else rows)  # in rows, over all planes
        self._kx, self._rows, self._depth = kx, rows, 1 if is_flat else kx.stop - kx.start
        home = slice(block[0].start + self.span.start, block[0].start + self.span.stop)
        split, means = (kx, _means_in_bands) if is_flat else (ky, self._means_in_planes)
        self.outer = Exchange(subcomms[0], node, home, split, self._depth, layers, means)
        self.inner, first, second = None, self.outer.home_size, self.outer.away_size
        if not is_flat and subcomms[1].size > 1:
            self.inner = Exchange(
                subcomms[1], node, kx, block[1], len(self.span), layers, self._means_in_lines
            )
            first, second = max(first, self.inner.away_size), max(second, self.inner.home_size)
        self._first = first + -first % BAND
        self.size = self._first + second + -second % BAND

    def attach(self, buffer: np.ndarray, start: int) -> None:
        """Take `size` numbers of the buffer, and work out the `tables` for the physical sweep.

        Those are the segments of the outer transpose at home, and of the inner one at home and
        away. Their offsets are shifted, since a kernel counts from the start of the whole block.
        """
        self.outer.attach(buffer, start, start + self._first, self._count)
        layouts = [(self.outer.segments[HOME], self._depth)]
        if self.inner:
            self.inner.attach(buffer, start + self._first, start, self._count)
            layouts += zip(self.inner.segments, (self._depth, self._rows), strict=True)
        self.tables = [segments.copy() for segments, _ in layouts]
        for table, (_, lines) in zip(self.tables, layouts, strict=True):
            table[..., 0] -= self.span.start * lines * table[..., 2]

    def _means_in_planes(self, z: range, ky: range) -> np.ndarray:
        return np.arange(len(z) * (self._kx.start == ky.start == 0)) * self._depth * len(ky)

    def _means_in_lines(self, kx: range, y: range) -> np.ndarray:
        planes = np.arange(len(self.span) * (kx.start == 0))
        return np.add.outer(planes * len(kx) * len(y), np.arange(len(y))).ravel()


def _means_in_bands(y: range, kx: range) -> np.ndarray:
    band, row = np.divmod(np.arange(len(y) * (kx.start == 0)), BAND)
    return band * BAND * len(kx) + row


def columns_in(sections: Sequence[Section], layer: int) -> np.ndarray:
    """The segments that hold one field's columns, for the spectral sweep."""
    return np.concatenate([section.outer.segments[AWAY][layer] for section in sections])


class Gate:
    """Lets a compiled sweep call back between sections, so that no kernel need know of them.

    `state` holds the row at which the sweep must next call, and the address to call.
    """

    def __init__(self) -> None:
        self.state = np.array([NEVER, 0])

    def run(self, steps: Iterator[int], kernel: Callable[..., None], *arguments: object) -> None:
        """Run a kernel. Each of the `steps` makes rows ready for it, and yields where those end."""
        failures: list[BaseException] = []
        guarded = self._guarded(steps, failures)
        next(guarded)
        callback = _CALLBACK(guarded.send)
        self.state[1] = ctypes.cast(callback, ctypes.c_void_p).value
        try:
            if not failures:
                kernel(*arguments)
        finally:
            self.state[0] = NEVER
        for _ in guarded:
            pass
        if failures:
            raise failures[0]

    def _guarded(self, steps: Iterator[int], failures: list) -> Generator[None, object, None]:
        """ctypes would swallow an exception. A generator resumes inside its `try`, so it catches
        even an interrupt that came while the kernel ran.
        """
        try:
            for self.state[0] in steps:
                yield
        except (Exception, KeyboardInterrupt, SystemExit) as error:
            failures.append(error)
            self.state[0] = NEVER
            yield
