"""The distributed real FFT, cut open so that work is done on each tile while it is in cache."""

from collections.abc import Callable
from functools import partial
from math import prod

import numpy as np
from mpi4py import MPI
from mpi4py_fft.pencil import Pencil, Subcomm

from parch.parallel import together
from parch.spectral.decomposition import Decomposition, extents
from parch.spectral.exchange import Exchange
from parch.spectral.kernels import BAND, gather, pair_rows, scatter, unpair_rows
from parch.spectral.tiles import Tile, aligned_zeros, cut_into_tiles
from parch.spectral.wisdom import plan_repeatably

# Called with the tile's first column. The modes are in tile.far.
ColumnVisitor = Callable[[int, Tile], None]
# Called with the plane and the tile's first row. Rows alternate between the real and the
# imaginary parts of tile.far.
RowVisitor = Callable[[int, int, Tile], None]


class Transform:
    """Two sweeps that hand a half-transformed field to each other through one buffer.

    The physical sweep finishes an inverse transform, visits the values, and starts a forward
    transform. The spectral sweep finishes that, visits the modes, and starts an inverse one.
    A rank's modes are a matrix of columns, each along the last axis of the spectrum.
    """

    def __init__(self, comm: MPI.Intracomm, decomposition: Decomposition, real: np.dtype) -> None:
        self.comm, self.decomposition, self.grid = comm, decomposition, decomposition.grid
        self.real, self.complex = real, np.result_type(real, np.complex64)
        self.round_off, grid = float(np.finfo(real).eps), self.grid
        self.subcomms = Subcomm(comm, [decomposition.outer, decomposition.inner][: grid.ndim - 1])
        pencil = Pencil(self.subcomms, grid.spectrum_shape[::-1], axis=-1)
        self.block = (*_block_of(pencil)[:-1], slice(0, grid.shape[0]))
        for axis in reversed(range(grid.ndim - 1)):
            pencil = pencil.pencil(axis)
        self.modes = _block_of(pencil)[::-1]
        self.block_shape, self.modes_shape = extents(self.block), extents(self.modes)
        self.columns, self.column_length = prod(self.modes_shape[:-1]), self.modes_shape[-1]
        self._planes, self.rows = prod(self.block_shape[:-2]), self.block_shape[-2]
        # What the forward transform's coefficients must be multiplied with.
        self.scale = 1 / (2 * grid.points)

        k2 = [grid.wavenumbers(axis)[part] ** 2 for axis, part in enumerate(self.modes)]
        self.k2_across, self.k2_along = np.ravel(sum(np.ix_(*k2[:-1]))), k2[-1]
        self.multiplicity = np.repeat(
            grid.multiplicity()[self.modes[0]], prod(self.modes_shape[1:-1])
        )
        self.holds_mean = all(part.start == 0 for part in self.modes)
        self._lay_out_buffer()
        self.plan(None)

    def _lay_out_buffer(self) -> None:
        kx, ky = self.modes[:2]
        if self.grid.ndim == 2:
            self._outer = Exchange(self.subcomms[0], self.block[0], kx, 1, in_place=True)
            self._inner = self._outer
        else:
            self._outer = Exchange(
                self.subcomms[0], self.block[0], ky, self.modes_shape[0], in_place=True
            )
            # A slab's planes are whole, so one at a time passes through a buffer in cache.
            slabs = self.decomposition.inner == 1
            depth = 1 if slabs else self._planes
            self._inner = Exchange(self.subcomms[1], self.block[1], kx, depth, in_place=slabs)
        exchanges = [self._outer] + [self._inner] * (self.decomposition.inner > 1)
        split = max(exchange.row_side_size for exchange in exchanges)
        split += -split % BAND
        with together(self.comm, "allocate the transfer buffer"):
            size = split + max(exchange.column_side_size for exchange in exchanges)
            self._buffer = self._row_buffer = aligned_zeros(size, self.complex)
        for exchange in exchanges:
            exchange.attach(self._buffer, split)
        if self._inner not in exchanges:
            self._row_buffer = aligned_zeros(self._inner.row_side_size, self.complex)
            self._inner.attach(self._row_buffer, len(self._row_buffer))
        reals, row_reals = self._buffer.view(self.real), self._row_buffer.view(self.real)
        # In 3D a band of whole planes would not fit in cache.
        height = BAND if self.grid.ndim == 2 else 1
        self._columns = (reals, self._outer.column_segments, self.columns, height, 0)
        self._along_ky = (reals, self._outer.row_segments, self.modes_shape[0], self.grid.shape[1])
        self._along_y = (row_reals, self._inner.column_segments, self.modes_shape[0], BAND)

    def plan(self, wisdom: str | None) -> None:
        """Make the FFT plans: with an earlier transform's `wisdom`, the very same ones."""
        self.wisdom = plan_repeatably(
            self.comm, self.decomposition, self.complex, self._cut_tiles, wisdom
        )

    def _cut_tiles(self, effort: int) -> None:
        cut = partial(cut_into_tiles, dtype=self.complex, multiple=BAND // 2, effort=effort)
        nx, ny = self.grid.shape[:2]
        self.row_tiles = cut((self.rows + 1) // 2, nx, forward=False)
        self.column_tiles = cut(self.columns, self.column_length, forward=True)
        is_3d = self.grid.ndim == 3
        self.middle_tiles = cut(self.modes_shape[0], ny, forward=False) if is_3d else []

    @property
    def transfer_seconds(self) -> float:
        return sum(exchange.seconds for exchange in {self._outer, self._inner})

    def spectral_sweep(
        self, visit: ColumnVisitor, *, forward: bool = True, inverse: bool = True
    ) -> None:
        if forward:
            self._outer.to_columns()
        for first, tile in self.column_tiles:
            if forward:
                gather(*self._columns, first, tile.near_reals)
                tile.outward()
            visit(first, tile)
            if inverse:
                tile.inward()
                scatter(*self._columns, first, tile.near_reals)
        if inverse:
            self._outer.to_rows()

    def physical_sweep(
        self, visit: RowVisitor, *, inverse: bool = True, forward: bool = True
    ) -> None:
        planes = range(self._planes)
        if self.decomposition.inner == 1:
            for plane in planes:
                if inverse:
                    self._inverse_in_y(plane, 0)
                self._sweep_rows(visit, plane, 0, inverse, forward)
                if forward:
                    self._forward_in_y(plane, 0)
            return
        if inverse:
            for plane in planes:
                self._inverse_in_y(plane, plane)
            self._inner.to_rows()
        for plane in planes:
            self._sweep_rows(visit, plane, plane, inverse, forward)
        if forward:
            self._inner.to_columns()
            for plane in planes:
                self._forward_in_y(plane, plane)

    def _sweep_rows(
        self, visit: RowVisitor, plane: int, held_at: int, inverse: bool, forward: bool
    ) -> None:
        rows = (self._row_buffer, self._inner.row_segments, self.rows, held_at)
        for pair, tile in self.row_tiles:
            if inverse:
                pair_rows(*rows, 2 * pair, tile.near)
                tile.outward()
            visit(plane, 2 * pair, tile)
            if forward:
                tile.inward()
                unpair_rows(*rows, 2 * pair, tile.near)

    def _inverse_in_y(self, plane: int, held_at: int) -> None:
        for first, tile in self.middle_tiles:
            gather(*self._along_ky, plane, first, tile.near_reals)
            tile.outward()
            scatter(*self._along_y, held_at, first, tile.far_reals)

    def _forward_in_y(self, plane: int, held_at: int) -> None:
        for first, tile in self.middle_tiles:
            gather(*self._along_y, held_at, first, tile.far_reals)
            tile.inward()
            scatter(*self._along_ky, plane, first, tile.near_reals)

    def forward(self, field: np.ndarray, spectrum: np.ndarray) -> None:
        """Transform this rank's block of a field into its columns of modes."""
        planes = field.reshape(self._planes, self.rows, -1)

        def load(plane: int, first: int, tile: Tile) -> None:
            rows = planes[plane, first : first + 2 * len(tile.far)]
            tile.far.imag[-1] = rows[-1]
            tile.far.real[:], tile.far.imag[: len(rows) // 2] = rows[::2], rows[1::2]

        def store(first: int, tile: Tile) -> None:
            np.multiply(tile.far, self.scale, out=spectrum[first : first + len(tile.far)])

        self.physical_sweep(load, inverse=False)
        self.spectral_sweep(store, inverse=False)

    def start_inverse(self, spectrum: np.ndarray, *, as_power: bool = False) -> None:
        """Hand modes, or the power of all but the mean, to the next physical sweep."""

        def load(first: int, tile: Tile) -> None:
            modes = spectrum[first : first + len(tile.far)]
            tile.far[:] = modes.real**2 + modes.imag**2 if as_power else modes
            if as_power and first == 0 and self.holds_mean:
                tile.far[0, 0] = 0

        self.spectral_sweep(load, forward=False)

    def finish_inverse(self, field: np.ndarray) -> None:
        planes = field.reshape(self._planes, self.rows, -1)

        def store(plane: int, first: int, tile: Tile) -> None:
            rows = planes[plane, first : first + 2 * len(tile.far)]
            rows[::2], rows[1::2] = tile.far.real, tile.far.imag[: len(rows) // 2]

        self.physical_sweep(store, forward=False)

    def borrow_buffer(self, dtype: np.dtype) -> np.ndarray:
        """The transfer buffer as a block of a field, for use until the next sweep."""
        return self._buffer.view(dtype)[: prod(self.block_shape)].reshape(self.block_shape)

    def from_next_block(self, face: np.ndarray, axis: int) -> np.ndarray:
        """What the periodic neighbour further along this axis of the field passed as `face`."""
        if axis == self.grid.ndim - 1:
            return face
        ring, received = self.subcomms[axis], np.empty(face.shape, face.dtype)
        before, after = (ring.rank - 1) % ring.size, (ring.rank + 1) % ring.size
        ring.Sendrecv(np.ascontiguousarray(face), before, recvbuf=received, source=after)
        return received

    def close(self) -> None:
        self.subcomms.destroy()


def _block_of(pencil: Pencil) -> tuple[slice, ...]:
    return tuple(slice(a, a + n) for a, n in zip(pencil.substart, pencil.subshape, strict=True))
