"""The box and its points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, prod

import numpy as np

from parch.spectral.axis import Axis

AXES = "xyz"


@dataclass(frozen=True)
class Grid:
    """The tuples are in the order x, y[, z].

    Fields are indexed the other way round, [z, y, x]. Spectra are indexed [kx, ky, kz], hold
    only kx ≥ 0, and are scaled so that the first coefficient is the field's mean.
    """

    shape: tuple[int, ...]
    length: tuple[float, ...]
    origin: tuple[float, ...]

    @cached_property
    def axes(self) -> tuple[Axis, ...]:
        sides = zip(self.shape, self.length, self.origin, strict=True)
        return tuple(Axis(*side, is_halved=n == 0) for n, side in enumerate(sides))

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
        """An axis of two points is no side: it only makes a problem one-dimensional."""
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
    def least_k2(self) -> float:
        return (2 * np.pi / max(self.length)) ** 2

    @cached_property
    def largest_k2(self) -> float:
        return sum((np.pi / h) ** 2 for h in self.spacing)

    def coordinates(self, block: Sequence[slice]) -> dict[str, np.ndarray]:
        """x, y[, z] of a block of a field, shaped to broadcast against it."""
        axes = [axis.points[part] for axis, part in zip(self.axes, block[::-1], strict=True)]
        return dict(zip(AXES, np.ix_(*axes[::-1])[::-1], strict=False))
