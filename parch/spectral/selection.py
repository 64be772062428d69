"""The points of a grid that a snapshot stores."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from parch.spectral.grid import AXES, Grid


@dataclass(frozen=True)
class Selection:
    """Every `stride`-th point, in the whole box or on the plane nearest to one coordinate."""

    grid: Grid
    dtype: np.dtype
    stride: int = 1
    plane: dict[str, float] = field(default_factory=dict)
    fields: dict[str, list[float]] = field(default_factory=dict)  # a mixture's, with their spans

    @cached_property
    def indices(self) -> dict[str, range]:
        """The chosen indices along each axis, in the field's order."""
        chosen = {}
        for axis in reversed(range(self.grid.ndim)):
            name, size = AXES[axis], self.grid.shape[axis]
            chosen[name] = range(0, size, self.stride)
            if name in self.plane:
                at = self.grid.axes[axis].nearest(self.plane[name])
                chosen[name] = range(at, at + 1)
        return chosen

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(chosen) for chosen in self.indices.values())

    def coordinates(self, name: str) -> np.ndarray:
        return self.grid.axes[AXES.index(name)].points[self.indices[name]]
