"""The box and its points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, prod
from typing import Any

import numpy as np

from parch.spectral.axis import Axis, RealAxis, WalledAxis
from parch.support.errors import InputError

AXES = "xyz"
WALLS = [f"{name}_{end}" for name in AXES for end in ("min", "max")]
_SIDES = "shape", "length", "origin"


@dataclass(frozen=True)
class Grid:
    """A rectangular box with equally spaced points. Its tuples are in the order x, y[, z].

    Fields are indexed the other way round, [z, y, x]. Spectra are indexed [kx, ky, kz], hold
    only kx ≥ 0, and are scaled so that the first coefficient is the field's mean.
    """

    shape: tuple[int, ...]
    length: tuple[float, ...]
    origin: tuple[float, ...]
    walls: str = ""  # the names of the axes that end in walls, such as "xz"
    dealias: float = 1.0  # if it is below 1, each axis keeps only the modes with |k| < dealias·π/h

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Grid":
        shape, length, origin = (tuple(settings[f"grid.{key}"]) for key in _SIDES)
        walls, dealias = settings.get("grid.walls", ""), settings.get("grid.dealias", 1.0)
        return cls(shape, length, origin, walls, dealias)

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        periodic = RealAxis if "x" in self.walls else Axis
        return tuple(
            (WalledAxis if name in self.walls else periodic)(
                size, length, origin, name == "x", self.dealias
            )
            for name, size, length, origin in zip(
                AXES, self.shape, self.length, self.origin, strict=False
            )
        )

    @cached_property
    def ndim(self) -> int:
        return len(self.shape)

    @cached_property
    def points(self) -> int:
        return prod(self.shape)

    @cached_property
    def volume(self) -> float:
        return prod(self.length)

    @cached_property
    def shortest_side(self) -> float:
        """Axes of two points are ignored, since they only serve to drop a dimension."""
        return min((axis.length for axis in self.axes if axis.size > 2), default=inf)

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        return tuple(axis.spacing for axis in self.axes)

    @cached_property
    def field_shape(self) -> tuple[int, ...]:
        return self.shape[::-1]

    @cached_property
    def spectrum_shape(self) -> tuple[int, ...]:
        return tuple(len(axis.modes) for axis in self.axes)

    @cached_property
    def is_truncated(self) -> bool:
        """Whether there are fewer modes than points."""
        return any(axis.is_truncated for axis in self.axes)

    @cached_property
    def least_k2(self) -> float:
        """|k|² of the longest wave that fits into the box."""
        return (2 * np.pi / max(axis.longest_wave for axis in self.axes)) ** 2

    @cached_property
    def largest_k2(self) -> float:
        """|k|² at the corner of the cut-off, which no kept mode exceeds."""
        return sum((np.pi / axis.mode_spacing) ** 2 for axis in self.axes)

    def by_wall(self, value: Any) -> dict[str, Any]:
        """A table by the names of walls, from such a table or from one value for all of them."""
        own = [wall for wall in WALLS if wall[0] in self.walls]
        table = dict(value) if isinstance(value, Mapping) else dict.fromkeys(own, value)
        if lacking := [wall[0] for wall in table or ["y"] if wall[0] not in self.walls]:
            raise InputError(f'it needs walls, as with grid.walls = "{lacking[0]}"')
        return table

    def place_of(self, wall: str) -> float:
        """The wall's coordinate along its own axis."""
        axis = self.axes[AXES.index(wall[0])]
        return axis.origin + axis.length * wall.endswith("max")

    def coordinates(self, block: Sequence[slice]) -> dict[str, np.ndarray]:
        """x, y[, z] of a block of a field, shaped to broadcast against it."""
        axes = [axis.points[part] for axis, part in zip(self.axes, block[::-1], strict=True)]
        return dict(zip(AXES, np.ix_(*axes[::-1])[::-1], strict=False))
