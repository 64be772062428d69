"""The distributed real FFT, cut open so that work is done on each line while it is in cache."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from math import prod

import numpy as np
from mpi4py import MPI
from mpi4py_fft.pencil import Pencil, Subcomm

from parch.spectral.axis import Ring
from parch.spectral.copies import BAND, Lines, Rows, Tile
from parch.spectral.decomposition import Decomposition, extents
from parch.spectral.exchange import AWAY, HOME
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
from parch.spectral.sections import Gate, Section, columns_in
from parch.spectral.tiles import column_tile_width, make_tile
from parch.spectral.wisdom import plan_repeatably
from parch.support.errors import ParchError, warn
from parch.support.parallel import together

SECTIONS_AHEAD = 2  # that are on their way to a sweep. More gain nothing, and MPI must buffer them


class Transform:
    """A real FFT over all ranks, as two sweeps with a global transpose between them.

    The *physical sweep* finishes an inverse transform, lets a kernel work on the values at the
    points, and starts a forward transform. The *spectral sweep* finishes that, lets a kernel work
    on the modes, and starts the next inverse transform. In between, the half-transformed field lies
    in the *transfer buffer*. Call `plan` before the first sweep.

    The physical sweep makes all transfers, with `bits` to a real unless that is None. Whole
    transforms, as for output, always send all bits.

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
        self.bits: int | None = None
        self._gate = Gate()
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

    @property
    def spans_nodes(self) -> bool:
        """Whether anything is sent. Without shared memory, each rank counts as a node."""
        return len(self._node.sizes) > 1

    def _lay_out_buffer(self) -> None:
        node, count = self._node, 1
        if node.spans_machines():  # within one, a transfer is a copy by the cores themselves
            with together(self.comm):
                count = self.decomposition.sections(self.real.itemsize, int(node.sizes.min()))
            count = self.comm.allreduce(count, MPI.MIN)
        self._sections = [
            Section(self.subcomms, node, self.block, self.modes, self.layers, number, count)
            for number in range(count)
        ]
        *starts, size = np.cumsum([0, *(section.size for section in self._sections)]).tolist()
        self._buffer, self._own_part = node.zeros(size, self.complex, prod(self.block_shape))
        for section, start in zip(self._sections, starts, strict=True):
            section.attach(self._buffer, start)
        # The kernels read these, which are those of the section that they have reached.
        self._tables = [table.copy() for table in self._sections[0].tables]
        self._transfers = self.spans_nodes or self.decomposition.inner > 1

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
            Lines(along_columns, self._buffer, columns_in(self._sections, n), self.columns, band)
            for n in range(self.layers)
        ]
        self.physical_side, self.spectral_side = self.physical_sides[0], self.spectral_sides[0]

    def _planes_of(self, layer: int, tile: Callable[[int, int], Tile]) -> Planes:
        buffer, (outer, *inner) = self._buffer, (table[layer] for table in self._tables)
        along_x, across = tile(BAND // 2, 0), self.modes_shape[0]
        x = self.grid.axes[0]
        sizes = self.rows, x.mode_count if x.has_walls else x.size
        if self.grid.ndim == 2:
            middle, rows = None, Rows(along_x, buffer, outer, *sizes, 0, True)
        elif inner:
            home, away = inner
            middle = MiddleAxis(tile(1, 1), buffer, across, outer, home)
            rows = Rows(along_x, buffer, away, *sizes, self.rows, True)
        else:
            along_y, whole = tile(across, 1), np.array([[0, 0, across]])
            middle, pitch = (
                MiddleAxis(along_y, buffer, across, outer, whole[:0]),
                along_y.lines.shape[1],
            )
            rows = Rows(along_x, along_y.lines.ravel(), whole, *sizes, pitch, False)
        return Planes(self._planes, rows, middle, self._gate.state)

    @property
    def transfer_seconds(self) -> float:
        """The time spent so far in messages, and in waiting for the node's other ranks."""
        exchanges = (own for section in self._sections for own in (section.outer, section.inner))
        return sum(part.seconds for part in (self._node, *exchanges) if part)

    def spectral_sweep(
        self,
        kernel: Callable[..., None],
        *arguments: object,
        derivative: int | None = None,
    ) -> None:
        """Call `kernel(spectral_side, *arguments)` between the two transposes.

        If the kernel returns a first derivative, `derivative` names the axis. A real basis then
        switches to that of the derivative, until the next spectral sweep has fetched the result.
        """
        self._take_buffer()
        for axis, plans in self._real_plans:
            plans[False].choose(derivative=axis == derivative)
        kernel(self.spectral_side, *arguments)
        for axis, plans in self._real_plans:
            plans[True].choose(derivative=axis == derivative)
        self._node.wait()

    def physical_sweep(
        self,
        kernel: Callable[..., None],
        *arguments: object,
        inverse: bool = True,
        forward: bool = True,
        jointly: bool = False,
        exact: bool = False,
    ) -> None:
        """Call `kernel(physical_side, *arguments)`, or with the sides of all layers if `jointly`.

        Pass `inverse=False` if the kernel fetches no rows, and `forward=False` if it returns none.
        """
        self._take_buffer()
        side = self.physical_sides if jointly else self.physical_side
        if self._transfers:
            steps = self._section_by_section(
                inverse, forward, jointly, None if exact else self.bits
            )
            self._gate.run(steps, kernel, side, *arguments)
        else:
            kernel(side, *arguments)
            self._node.wait()

    def _section_by_section(
        self, inverse: bool, forward: bool, jointly: bool, bits: int | None
    ) -> Iterator[int]:
        """The transfers around a physical sweep, which works on a section at each `yield`.

        Meanwhile the later sections arrive, and the earlier ones leave. Slabs transform each plane
        in y when the kernel reaches it. Pencils do so here, since a transpose lies between y and x.
        """
        incoming = iter(self._sections if inverse else ())
        for section in islice(incoming, SECTIONS_AHEAD):
            section.outer.start(HOME, bits)
        for section in self._sections:
            for table, own in zip(self._tables, section.tables, strict=True):
                table[:] = own
            if inverse:
                section.outer.finish()
            if following := next(incoming, None):
                following.outer.start(HOME, bits)
            if inverse and section.inner:
                self._transform_in_y(section.span, jointly, forward=False)
                section.inner.start(AWAY, bits)
                section.inner.finish()
            yield section.end
            self._node.wait()
            if forward and section.inner:
                section.inner.start(HOME, bits)
                section.inner.finish()
                self._transform_in_y(section.span, jointly, forward=True)
            if forward:
                section.outer.start(AWAY, bits)
        for section in self._sections if forward else ():
            section.outer.finish()

    def _transform_in_y(self, planes: range, jointly: bool, *, forward: bool) -> None:
        for side in self.physical_sides[: self.layers if jointly else 1]:
            for plane in planes:
                transform_in_y(side.middle, plane, forward)
        self._node.wait()

    def _take_buffer(self) -> None:
        self.is_primed = False
        if self._is_borrowed:  # a neighbour may still need what it borrowed
            self._node.wait()
            self._is_borrowed = False

    def forward(self, field: np.ndarray, spectrum: np.ndarray) -> None:
        """Transform this rank's block of a field into its columns of modes."""
        self.physical_sweep(load_rows, self._in_planes(field), inverse=False, exact=True)
        self.spectral_sweep(store_columns, spectrum, self.scale)

    def start_inverse(self, spectrum: np.ndarray, *, as_power: bool = False) -> None:
        """Start the inverse transform of û, or of |û|² without the mean if `as_power`."""
        drop_mean = as_power and self.holds_mean
        self.spectral_sweep(load_columns, spectrum, as_power, drop_mean)

    def start_inverses(self, spectra: Sequence[np.ndarray]) -> None:
        """Start the inverse transforms of one spectrum for each layer."""

        def load_all(_first: Lines) -> None:
            for side, spectrum in zip(self.spectral_sides, spectra, strict=True):
                load_columns(side, spectrum, False, False)

        self.spectral_sweep(load_all)

    def finish_inverse(self, field: np.ndarray) -> None:
        self.physical_sweep(store_rows, self._in_planes(field), forward=False, exact=True)

    def truncate(self, field: np.ndarray) -> float:
        """Remove the waves beyond the cut-off in place. Return the largest change at any point."""
        planes, change = self._in_planes(field), np.zeros(1)
        self.physical_sweep(load_rows, planes, inverse=False, exact=True)
        self.spectral_sweep(pass_columns)
        self.physical_sweep(replace_rows, planes, self.scale, change, forward=False, exact=True)
        return self.comm.allreduce(float(change[0]), MPI.MAX)

    def _in_planes(self, field: np.ndarray) -> np.ndarray:
        return field.reshape(self._planes, self.rows, -1)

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
