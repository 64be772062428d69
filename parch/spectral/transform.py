"""The distributed real FFT, cut open so that work is done on each line while it is in cache."""

from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod

import numpy as np
from mpi4py import MPI
from mpi4py_fft.pencil import Pencil, Subcomm

from parch.spectral.axis import Ring
from parch.spectral.copies import BAND, Lines, Rows, Tile
from parch.spectral.decomposition import Decomposition, extents
from parch.spectral.exchange import Exchange
from parch.spectral.kernels import (
    MiddleAxis,
    Planes,
    Squares,
    load_columns,
    load_rows,
    pass_columns,
    replace_rows,
    store_columns,
    store_rows,
    transform_in_y,
)
from parch.spectral.line_kernels import LinePlan
from parch.spectral.node import Node
from parch.spectral.tiles import column_tile_width, make_tile
from parch.spectral.wisdom import plan_repeatably
from parch.support.errors import ParchError, warn


class Transform:
    """A real FFT over all ranks, as two sweeps with a global transpose between them.

    The *physical sweep* finishes an inverse transform, lets a kernel work on the values at the
    points, and starts a forward transform. The *spectral sweep* finishes that, lets a kernel work
    on the modes, and starts the next inverse transform. In between, the half-transformed field lies
    in the *transfer buffer*. Call `plan` before the first sweep.

    This rank owns the slices `block` of a field and `modes` of a spectrum. It stores its modes as
    a matrix of `columns` lines along the spectrum's last axis, each of `column_length` numbers.

    If the grid has a cut-off, each axis drops its short waves as soon as it is transformed. So they
    take no part in the later axes' transforms, nor in the transposes, and no kernel sees them.

    `layers` fields can pass through at once, and then share their messages. Work on a single field
    uses the first layer.

    The ranks of a node share one buffer, in which a sweep reads and writes its neighbours' data.
    So each sweep ends with a barrier, and all ranks must make the same calls.
    """

    def __init__(
        self, comm: MPI.Intracomm, decomposition: Decomposition, real: np.dtype, layers: int = 1
    ) -> None:
        self.layers = layers
        self.comm, self.decomposition, self.grid = comm, decomposition, decomposition.grid
        self.real, self.complex = real, np.result_type(real, np.complex64)
        self.round_off, grid = float(np.finfo(real).eps), self.grid
        self.subcomms = Subcomm(comm, [decomposition.outer, decomposition.inner][: grid.ndim - 1])
        self.block = _block_of(Pencil(self.subcomms, grid.field_shape, axis=-1))
        self.modes = _block_of(Pencil(self.subcomms, grid.spectrum_shape[::-1], axis=0))[::-1]
        self.block_shape, self.modes_shape = extents(self.block), extents(self.modes)
        self.columns, self.column_length = prod(self.modes_shape[:-1]), self.modes_shape[-1]
        self._planes, self.rows = prod(self.block_shape[:-2]), self.block_shape[-2]
        # A spectral sweep sees unnormalised coefficients, and must multiply them by this.
        self.scale = 1 / (2 * grid.points)

        self.k2_by_axis = [grid.axes[n].wavenumbers[part] ** 2 for n, part in enumerate(self.modes)]
        self.multiplicity = self.by_column(grid.axes[0].weights)
        self.holds_mean = all(part.start == 0 for part in self.modes)
        # A caller sets this to note that the buffer holds its field. Any other use resets it.
        self.is_primed = False
        self._is_borrowed, self._node = False, Node(comm)
        try:
            self._lay_out_buffer()
        except ParchError as error:
            self._node.close()
            if not self._node.any_shares:
                raise
            if comm.rank == 0:
                warn(f"{error}; the ranks copy their data through MPI instead, which is slower")
            self._node = Node(comm, shared=False)
            self._lay_out_buffer()

    @cached_property
    def q(self) -> Squares:
        """|k|²/max|k|² of this rank's modes."""
        largest, x = self.grid.largest_k2, self.grid.axes[0]
        across = np.ravel(sum(np.ix_(*self.k2_by_axis[:-1]))) / largest
        along = self.k2_by_axis[-1] / largest
        split = self.by_column(x.second_wavenumbers**2 - x.signed_wavenumbers**2) / largest
        parts = across, along.repeat(2), split if x.has_walls else split[:0]
        return Squares(*(part.astype(self.real) for part in parts))

    def by_column(self, along_x: np.ndarray) -> np.ndarray:
        """Turn a value for each kx of the grid into a value for each of this rank's columns."""
        return np.repeat(along_x[self.modes[0]], prod(self.modes_shape[1:-1]))

    def _lay_out_buffer(self) -> None:
        """Allocate the transfer buffer, in two parts, and place the transposes in it.

        The outer transpose goes from the first part to the second, and the inner one from the
        second to the first. The transforms in y lead from one to the other. Slabs need no inner
        transpose, since each rank has whole planes.
        """
        node, (kx, ky, *_), across = self._node, self.modes, self.modes_shape[0]
        split, depth = (kx, 1) if self.grid.ndim == 2 else (ky, across)
        self._outer = outer = Exchange(
            self.subcomms[0], node, self.block[0], split, depth * self.layers
        )
        self._inner, first, second = None, outer.home_size, outer.away_size
        if self.decomposition.inner > 1:
            self._inner = Exchange(
                self.subcomms[1], node, kx, self.block[1], self._planes * self.layers
            )
            first, second = max(first, self._inner.away_size), max(second, self._inner.home_size)
        first += -first % BAND
        parts = slice(0, first), slice(first, first + second)
        weight = prod(self.block_shape)
        self._buffer, self._own_part = node.zeros(first + second, self.complex, weight)
        outer.attach(self._buffer, *parts)
        if self._inner:
            self._inner.attach(self._buffer, *parts[::-1])

    def plan(self, wisdom: str | None = None) -> None:
        """Make the FFT plans. An earlier transform's `wisdom` reproduces its very plans."""
        self.wisdom = plan_repeatably(self.comm, self.grid, self.complex, self._make_tiles, wisdom)

    def _make_tiles(self, effort: int) -> None:
        self._plans: list[dict[bool, LinePlan]] = []
        self._real_plans: list[tuple[int, dict[bool, LinePlan]]] = []

        def tile(width: int, number: int) -> Tile:
            axis = self.grid.axes[number]
            made, plans = make_tile(width, axis, self.complex, forward=number > 0, effort=effort)
            self._plans.append(plans)  # a tile holds only their addresses
            self._real_plans += [(number, plans)] if axis.is_real else []
            return made

        band = 1 if self.grid.ndim == 3 else BAND  # a band of whole planes would not fit in cache
        self.physical_sides = tuple(self._planes_of(n, tile) for n in range(self.layers))
        width = column_tile_width(self.grid.shape[-1], band, self.complex)
        along_columns = tile(width, self.grid.ndim - 1)
        self.spectral_sides = [
            Lines(
                along_columns,
                self._buffer,
                self._outer.segments(n, self.layers)[1],
                self.columns,
                band,
            )
            for n in range(self.layers)
        ]
        self.physical_side, self.spectral_side = self.physical_sides[0], self.spectral_sides[0]

    def _planes_of(self, layer: int, tile: Callable[[int, int], Tile]) -> Planes:
        buffer, (outer, _) = self._buffer, self._outer.segments(layer, self.layers)
        along_x, across = tile(BAND // 2, 0), self.modes_shape[0]
        x = self.grid.axes[0]
        sizes = self.rows, x.mode_count if x.has_walls else x.size
        if self.grid.ndim == 2:
            middle, rows = None, Rows(along_x, buffer, outer, *sizes, 0, True)
        elif self._inner:
            home, away = self._inner.segments(layer, self.layers)
            middle = MiddleAxis(tile(1, 1), buffer, across, outer, home)
            rows = Rows(along_x, buffer, away, *sizes, self.rows, True)
        else:
            along_y, whole = tile(across, 1), np.array([[0, 0, across]])
            middle, pitch = (
                MiddleAxis(along_y, buffer, across, outer, whole[:0]),
                along_y.lines.shape[1],
            )
            rows = Rows(along_x, along_y.lines.ravel(), whole, *sizes, pitch, False)
        return Planes(self._planes, rows, middle)

    @property
    def transfer_seconds(self) -> float:
        """The time spent so far in messages, and in waiting for the node's other ranks."""
        return sum(part.seconds for part in (self._node, self._outer, self._inner) if part)

    def spectral_sweep(
        self,
        kernel: Callable[..., None],
        *arguments: object,
        forward: bool = True,
        inverse: bool = True,
        derivative: int | None = None,
    ) -> None:
        """Call `kernel(spectral_side, *arguments)` between the two transposes.

        Pass `forward=False` if the kernel fetches no columns, and `inverse=False` if it returns
        none. If it returns a first derivative, `derivative` names the axis. A real basis then
        switches to that of the derivative, until the next spectral sweep has fetched the result.
        """
        self._take_buffer()
        for axis, plans in self._real_plans:
            plans[False].choose(derivative=axis == derivative)
        if forward:
            self._outer.send_away()
        kernel(self.spectral_side, *arguments)
        for axis, plans in self._real_plans:
            plans[True].choose(derivative=axis == derivative)
        self._node.wait()
        if inverse:
            self._outer.bring_home()

    def physical_sweep(
        self,
        kernel: Callable[..., None],
        *arguments: object,
        inverse: bool = True,
        forward: bool = True,
        jointly: bool = False,
    ) -> None:
        """Call `kernel(physical_side, *arguments)`, or with the sides of all layers if `jointly`.

        Pass `inverse=False` if the kernel fetches no rows, and `forward=False` if it returns none.
        Slabs transform each plane in y when the kernel reaches it. Pencils do so before and after
        the kernel, since a transpose lies between y and x.
        """
        self._take_buffer()
        if self._inner and inverse:
            self._transform_in_y(jointly, forward=False)
            self._inner.send_away()
        kernel(self.physical_sides if jointly else self.physical_side, *arguments)
        self._node.wait()
        if self._inner and forward:
            self._inner.bring_home()
            self._transform_in_y(jointly, forward=True)

    def _transform_in_y(self, jointly: bool, *, forward: bool) -> None:
        for side in self.physical_sides[: self.layers if jointly else 1]:
            for plane in range(self._planes):
                transform_in_y(side.middle, plane, forward)
        self._node.wait()

    def _take_buffer(self) -> None:
        self.is_primed = False
        if self._is_borrowed:  # a neighbour may still need what it borrowed
            self._node.wait()
            self._is_borrowed = False

    def forward(self, field: np.ndarray, spectrum: np.ndarray) -> None:
        """Transform this rank's block of a field into its columns of modes."""
        self.physical_sweep(load_rows, field.reshape(self._planes, self.rows, -1), inverse=False)
        self.spectral_sweep(store_columns, spectrum, self.scale, inverse=False)

    def start_inverse(self, spectrum: np.ndarray, *, as_power: bool = False) -> None:
        """Start the inverse transform of û, or of |û|² without the mean if `as_power`."""
        drop_mean = as_power and self.holds_mean
        self.spectral_sweep(load_columns, spectrum, as_power, drop_mean, forward=False)

    def start_inverses(self, spectra: Sequence[np.ndarray]) -> None:
        """Start the inverse transforms of one spectrum for each layer."""

        def load_all(_first: Lines) -> None:
            for side, spectrum in zip(self.spectral_sides, spectra, strict=True):
                load_columns(side, spectrum, False, False)

        self.spectral_sweep(load_all, forward=False)

    def finish_inverse(self, field: np.ndarray) -> None:
        self.physical_sweep(store_rows, field.reshape(self._planes, self.rows, -1), forward=False)

    def truncate(self, field: np.ndarray) -> float:
        """Remove the waves beyond the cut-off in place. Return the largest change at any point."""
        planes, change = field.reshape(self._planes, self.rows, -1), np.zeros(1)
        self.physical_sweep(load_rows, planes, inverse=False)
        self.spectral_sweep(pass_columns)
        self.physical_sweep(replace_rows, planes, self.scale, change, forward=False)
        return self.comm.allreduce(float(change[0]), MPI.MAX)

    def borrow_arrays(self, dtype: np.dtype, *shapes: tuple[int, ...]) -> list[np.ndarray]:
        """Work arrays in the idle buffer, valid until the next sweep. What does not fit is new."""
        self.is_primed = False
        self._is_borrowed = True
        free, arrays = self._own_part.view(dtype), []
        for shape in shapes:
            if prod(shape) > len(free):
                arrays.append(np.empty(shape, dtype))
            else:
                arrays.append(free[: prod(shape)].reshape(shape))
                free = free[prod(shape) :]
        return arrays

    def ring(self, axis: int) -> Ring:
        """This rank's neighbours along an axis, which is counted in the field's order [z, y, x]."""
        comm = MPI.COMM_SELF if axis == self.grid.ndim - 1 else self.subcomms[axis]
        return self.grid.axes[-1 - axis].ring(comm)

    def close(self) -> None:
        self._node.close()
        self.subcomms.destroy()


def _block_of(pencil: Pencil) -> tuple[slice, ...]:
    return tuple(slice(a, a + n) for a, n in zip(pencil.substart, pencil.subshape, strict=True))
