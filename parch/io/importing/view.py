"""How a field lies within a stored array."""

from dataclasses import dataclass

import numpy as np

from parch.io.importing.stored import Stored
from parch.spectral.blocks import Block


@dataclass(frozen=True)
class View:
    """The root works this out, and sends it to the ranks that read."""

    axes: tuple[int, ...]  # the stored axes, in the field's order
    indices: tuple[range, ...]  # for each stored axis; the others have one index each

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.indices[axis]) for axis in self.axes)

    def taking(self, axis: int, part: slice) -> "View":
        """With only a part of one stored axis."""
        indices = list(self.indices)
        indices[axis] = indices[axis][part]
        return View(self.axes, tuple(indices))

    def read(self, stored: Stored, block: Block) -> np.ndarray:
        parts = dict(zip(self.axes, block, strict=True))
        indices = [run[parts.get(axis, slice(None))] for axis, run in enumerate(self.indices)]
        values = stored.read(tuple(slice(min(r[0], r[-1]), max(r[0], r[-1]) + 1) for r in indices))
        values = values[tuple(slice(None, None, run.step) for run in indices)]
        others = [axis for axis in range(values.ndim) if axis not in parts]
        return np.asarray(values.transpose(*others, *self.axes)[(0,) * len(others)], float)
