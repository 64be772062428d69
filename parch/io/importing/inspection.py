"""Finding the field in a file, which is done on rank 0."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import h5py

from parch.case.case import Case
from parch.case.fields import Initial
from parch.io.checkpoints import Checkpoint
from parch.io.files import open_hdf5
from parch.io.importing import fit
from parch.io.importing.axes import name_axes, oriented
from parch.io.importing.formats.delimited import is_consecutive
from parch.io.importing.keeping import kept
from parch.io.importing.points import field_of_table
from parch.io.importing.stacks import unstacked
from parch.io.importing.stored import Stored, choose, require_real
from parch.io.importing.view import View, pick_frame, without_repeated_edge
from parch.spectral.grid import Grid
from parch.support.errors import InputError, ParchError, warn


@contextmanager
def naming_file(file: str) -> Iterator[None]:
    """Turn any failure into an `InputError` that names the file. The block must not use MPI."""
    origin = f"initial.file = '{file}'"
    try:
        yield
    except MemoryError:
        raise
    except ParchError as error:
        raise InputError(f"{origin}: {error}") from None
    except Exception as error:  # every format's library has exceptions of its own
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{origin} cannot be read: {cause}") from None


def find_checkpoint(case: Case, initial: Initial) -> Checkpoint | None:
    """Open initial.file if it is a checkpoint of parch's, and otherwise return None."""
    path, grid = Path(initial.file), case.grid
    if not (path.is_file() and h5py.is_hdf5(path)):
        return None
    with open_hdf5(path) as file:
        if "state_checksum" not in file.attrs:
            return None
    checkpoint = Checkpoint.open(path)
    settings, name = checkpoint.state["settings"], initial.dataset
    if mixing := checkpoint.state.get("mixing"):
        choose(dict.fromkeys(mixing, (2, 2)), name)
    elif name not in (None, "phi"):
        return None
    shape = tuple(settings["grid.shape"][::-1])
    if len(shape) != grid.ndim:
        raise InputError(f"its shape is {shape}, but the grid has {grid.ndim} axes")
    for key in (f"initial.{n}" for n in ("axes", "frame") if getattr(initial, n) is not None):
        raise InputError(f"it is a checkpoint, with one field and its own axes; remove {key}")
    box, time = settings["grid.length"], checkpoint.state["time"]
    fit.warn_of_differences(shape, box, time, grid, case.time.start)
    return checkpoint


def find_field(case: Case, initial: Initial, stored: Stored) -> tuple[Stored, View]:
    """Return the array that holds the field, and the view that selects the field from it."""
    grid = case.grid
    name, frame = initial.dataset, initial.frame
    require_real(stored.dtype)
    if stored.is_picture and not initial.range:
        raise InputError(
            "it is a picture; say what its darkest and lightest points stand for, "
            "as in initial.range = [-1, 1]"
        )
    with kept((initial.file, name, grid.shape), partial(_reshaped, initial, grid, stored)) as found:
        stored, order = found
    if name is not None and not stored.is_named:
        raise InputError("it holds a single array with no name; remove initial.dataset")
    names = name_axes(stored, order, grid.ndim)
    whole, time = pick_frame(stored, oriented(stored, names), names, frame)
    fit.require_bounded(whole.shape, grid)
    view = without_repeated_edge(stored, whole, grid)
    box = fit.box_of(stored, view, names)
    if box is None:
        fit.require_plausible(stored, view, names, grid)
    if view != whole:
        warn(f"initial.file repeats its periodic edge, which is dropped to leave {view.shape}")
    fit.warn_of_differences(view.shape, box, time, grid, case.time.start)
    return stored, view


@contextmanager
def _reshaped(initial: Initial, grid: Grid, stored: Stored) -> Iterator[tuple[Stored, str | None]]:
    """A table of points or a text's rows as an array, and the order of axes that applies to it."""
    name, order, frame = initial.dataset, initial.axes, initial.frame
    if table := field_of_table(stored, grid, None if stored.is_named else name, order):
        stored, order = table, None
    if stored.lines:
        for fault in stored.faults.values():
            raise InputError(fault)
        if not stored.columns and is_consecutive(stored.whole()[0]):
            raise InputError("its first row counts the columns; remove it, or start it with #")
        stored = unstacked(stored, grid, order, frame)
    yield stored, order
