"""A starting field from a file, brought to the grid and to its range."""

from contextlib import ExitStack

import numpy as np

from parch.case.case import Case
from parch.case.fields import Initial
from parch.io.importing.inspection import find_checkpoint, naming_file
from parch.io.importing.levels import confine, mapped, survey
from parch.io.importing.sources import ArraySource, CheckpointSource
from parch.spectral.blocks import pieces
from parch.spectral.handover import DOING, Held
from parch.spectral.transform import Transform
from parch.support.errors import warn
from parch.support.parallel import together


def read_initial_field(case: Case, initial: Initial, transform: Transform, out: np.ndarray) -> bool:
    """Fill this rank's block of the field, and tell whether it was given as a mask of 0 and 1."""
    comm, ends = transform.comm, initial.range
    origin = f"initial.file = '{initial.file}'"
    with together(comm, DOING), naming_file(initial.file):
        checkpoint = find_checkpoint(case, initial) if comm.rank == 0 else None
    checkpoint = comm.bcast(checkpoint)
    with ExitStack() as open_files:
        source = (
            CheckpointSource(case, initial, transform, checkpoint)
            if checkpoint
            else ArraySource(case, initial, transform, open_files)
        )
        is_resampled = source.shape != case.grid.field_shape
        levels = survey(comm, source.as_stored(), origin) if is_resampled or ends else None
        field = source.on_grid()
        if levels and ends:
            field = mapped(field, levels, ends)
        with together(comm, DOING):
            for part in pieces(out.shape):
                out[part] = field.read(part)
    result = Held(transform.block, out.__getitem__)
    levels = levels or survey(comm, result, origin)
    low, high = sorted(ends or (levels.low, levels.high))
    if low == high:
        out[...] = low  # round-off from resampling would seed unstable modes
    elif is_resampled and case.equation.energy.admits(low, high):
        reached = survey(comm, result, origin)
        if not case.equation.energy.admits(reached.low, reached.high):
            confine(comm, out, low, high)
            if comm.rank == 0:
                warn(
                    f"resampling initial.file overshoots the potential's domain, so the field is "
                    f"held between {low:g} and {high:g}, with its mean kept"
                )
    return levels.is_mask and not ends
