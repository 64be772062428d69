"""Reading a file's field onto the ranks of a run.

Both kinds of source give this rank's block of the field in two ways: `as_stored` at the file's own
resolution, and `on_grid` resampled spectrally to the run's grid.
"""

from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from math import prod
from pathlib import Path

import numpy as np

from parch.case.case import DTYPES, Case
from parch.case.fields import Initial
from parch.io.checkpoints import Checkpoint
from parch.io.damage import Damaged
from parch.io.importing.formats.detect import open_array
from parch.io.importing.inspection import find_field, naming_file
from parch.io.importing.stored import choose
from parch.spectral.blocks import Block
from parch.spectral.decomposition import decompose, extents
from parch.spectral.field import Field
from parch.spectral.grid import Grid
from parch.spectral.handover import DOING, Held, hand_over, shifted
from parch.spectral.resample import Modes, block_of, field_of_spectrum, spectrum_of_field
from parch.spectral.transform import Transform
from parch.stepping.store import stored_name
from parch.support.errors import InputError
from parch.support.parallel import together
from parch.support.progress import done

LEAST_WINDOW = 2**20  # values


class ArraySource:
    """A field in any array format, read in parts by all ranks if possible, or else by rank 0."""

    def __init__(
        self, case: Case, initial: Initial, transform: Transform, open_files: ExitStack
    ) -> None:
        self._initial, self._transform, comm = initial, transform, transform.comm
        path, name = Path(initial.file), initial.dataset
        found = None
        with together(comm, DOING), naming_file(initial.file):
            if comm.rank == 0:
                stored = open_files.enter_context(open_array(path, name))
                self._stored, view = find_field(case, initial, stored)
                found = view, self._stored.in_parts
        self._view, self._in_parts = comm.bcast(found)
        self.shape: tuple[int, ...] = self._view.shape
        with together(comm, DOING), naming_file(initial.file):
            if comm.rank > 0 and self._in_parts:
                self._stored = open_files.enter_context(open_array(path, name))

    def as_stored(self) -> Held:
        transform = self._transform
        block = block_of(transform, self.shape, len(self.shape) - 1)
        if not self._in_parts:
            block = tuple(slice(0, size if transform.comm.rank == 0 else 0) for size in self.shape)

        def read(part: Block) -> np.ndarray:
            done(part[0].start / extents(block)[0])
            with naming_file(self._initial.file):
                return self._view.read(self._stored, shifted(part, block))

        if self._in_parts and self._stored.is_chunked:
            most = max(LEAST_WINDOW, prod(transform.block_shape))
            return Held(block, _through_window(read, extents(block), most))
        return Held(block, read)

    def on_grid(self) -> Held:
        transform, new = self._transform, self._transform.grid.field_shape
        if self.shape != new:
            return field_of_spectrum(transform, self._modes, self.shape[-1], new)
        if self._in_parts or transform.comm.size == 1:
            return self.as_stored()
        with together(transform.comm, DOING):
            mine = np.empty(transform.block_shape)
        hand_over(transform.comm, transform.comm, self.as_stored(), transform.block, mine)
        return Held(transform.block, mine.__getitem__)

    def _modes(self) -> Modes:
        field, on_root = self.as_stored(), not self._in_parts
        return spectrum_of_field(self._transform, field, self.shape, on_root=on_root)


def _through_window(
    read: Callable[[Block], np.ndarray], shape: tuple[int, ...], most: int
) -> Callable[[Block], np.ndarray]:
    """Wrap `read` so that it reads about `most` values at a time, and serves parts from those.

    Each read decompresses every HDF5 chunk that it touches, so many small reads would be slow.
    """
    held, window = range(0), np.empty(0)

    def read_part(part: Block) -> np.ndarray:
        nonlocal held, window
        start, stop = part[0].start, part[0].stop
        if start not in held or stop - 1 not in held:
            held = range(start, min(max(stop, start + most // prod(shape[1:])), shape[0]))
            window = np.empty(0)  # free the old window before the next is read
            window = read((slice(held.start, held.stop), *(slice(0, n) for n in shape[1:])))
        return window[start - held.start : stop - held.start, *part[1:]].copy()

    return read_part


class CheckpointSource:
    """A field in a checkpoint, of whose Fourier coefficients each rank reads a block.

    If the checkpoint or the run has walls, their bases may differ, so the coefficients are first
    transformed to grid values.
    """

    def __init__(
        self, case: Case, initial: Initial, transform: Transform, checkpoint: Checkpoint
    ) -> None:
        self._initial, self._transform, self._checkpoint = initial, transform, checkpoint
        self._grid = Grid.of(checkpoint.state["settings"])
        self._real = DTYPES[checkpoint.state["settings"]["grid.precision"]]
        self.shape, self._has_walls = self._grid.field_shape, self._grid.walls or case.grid.walls
        # The number of points along x that the modes stand for, which tells of a Nyquist mode.
        self._nx = self.shape[-1] if self._has_walls else self._grid.axes[0].mode_count

    def as_stored(self) -> Held:
        if self._has_walls:
            return self._values()
        return field_of_spectrum(self._transform, self._modes, self._nx, self.shape)

    def on_grid(self) -> Held:
        new = self._transform.grid.field_shape
        return field_of_spectrum(self._transform, self._modes, self._nx, new)

    def _values(self) -> Held:
        like, comm = self._transform.decomposition, self._transform.comm
        split = decompose(self._grid, comm.size, [like.outer, like.inner])
        with closing(Transform(comm, split, self._real)) as own:
            with together(comm, DOING):
                modes = np.empty((own.columns, own.column_length), own.complex)
                values = np.empty(own.block_shape, own.real)
            self._read(own.modes, modes)
            own.plan()
            return Held(own.block, Field(own, modes, values).values().__getitem__)

    def _modes(self) -> Modes:
        if self._has_walls:
            return spectrum_of_field(self._transform, self._values(), self.shape, on_root=False)
        comm, shape = self._transform.comm, self._grid.spectrum_shape[::-1]
        block = block_of(self._transform, shape, 0)[::-1]
        with together(comm, DOING):
            modes = np.empty(extents(block), np.result_type(self._real, np.complex64))
        self._read(block, modes)
        return modes.T, shape

    def _read(self, block: Block, modes: np.ndarray) -> None:
        """Read a block of coefficients. A mixture's field is a linear combination of spectra."""
        comm, mixing = self._transform.comm, self._checkpoint.state.get("mixing")
        read = partial(self._checkpoint.read, comm, self._grid.spectrum_shape, block)
        try:
            if not mixing:
                return read(modes)
            with together(comm, DOING):
                modes[...], component = 0, np.empty_like(modes)
            name = choose(dict.fromkeys(mixing, (2, 2)), self._initial.dataset)
            for number, factor in enumerate(mixing[name]):
                if factor:
                    read(component, stored_name("spectrum", number))
                    modes += np.multiply(component, factor, out=component)
        except Damaged as error:  # it is raised on all ranks
            raise InputError(f"initial.file: {error}") from None
