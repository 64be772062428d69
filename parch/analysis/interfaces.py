"""The area and the topology of a level set, from the cells of the grid."""

from __future__ import annotations

from collections.abc import Iterator
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from parch.model.fields import chunks

if TYPE_CHECKING:
    from parch.spectral.transform import Transform


def area_and_euler_characteristic(
    transform: Transform, field: np.ndarray, level: float, above: bool
) -> tuple[float, int]:
    """The area of φ = level, and χ of the region above or below it."""
    spacing = transform.grid.spacing[::-1]
    area, euler = 0.0, 0
    for values in _with_next_points(transform, field):
        inside = (values > level) == above
        area += _area(values, inside, spacing)
        euler += _euler_characteristic(inside)
    return transform.comm.allreduce(area), transform.comm.allreduce(euler)


def _with_next_points(transform: Transform, field: np.ndarray) -> Iterator[np.ndarray]:
    """Chunks of the block, each one point longer along every axis."""
    top = transform.from_next_block(field[:1], 0)
    if field.ndim == 3:
        side = transform.from_next_block(np.concatenate([field[:, :1], top[:, :1]]), 1)
    for part in chunks(field.shape):
        longer = slice(part.start, part.stop + 1)
        values = field[longer] if part.stop < len(field) else np.concatenate([field[part], top])
        if field.ndim == 3:
            values = np.concatenate([values, side[longer]], axis=1)
        yield np.concatenate([values, values[..., :1]], axis=-1)


def _ends(array: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """The values at both ends of all edges along an axis."""
    before = (slice(None),) * axis
    return array[(*before, slice(-1))], array[(*before, slice(1, None))]


def _euler_characteristic(inside: np.ndarray, axis: int = 0) -> int:
    """Points − edges + faces − cubes, of those whose corners are all inside."""
    if axis == inside.ndim:
        return int(np.count_nonzero(inside))
    near, far = _ends(inside, axis)
    return _euler_characteristic(near, axis + 1) - _euler_characteristic(near & far, axis + 1)


def _area(values: np.ndarray, inside: np.ndarray, spacing: tuple[float, ...]) -> float:
    """Edges that cross the surface measure its projections |n_a|dA, and Σ|n_a|·|n_a|dA = dA."""
    some = every = inside
    for axis in range(inside.ndim):
        some, every = np.logical_or(*_ends(some, axis)), np.logical_and(*_ends(every, axis))
    cells = np.ravel_multi_index(np.nonzero(some & ~every), values.shape)
    offsets = np.ravel_multi_index(tuple(np.indices((2,) * values.ndim)), values.shape)
    corners = offsets[..., None] + cells
    phi, is_inside = values.take(corners).astype(float), inside.take(corners)
    over_edges = tuple(range(values.ndim))
    slopes, projections = [], []
    for axis, h in enumerate(spacing):
        slopes.append(np.abs(np.diff(phi, axis=axis).mean(over_edges)) / h)
        projections.append(np.diff(is_inside, axis=axis).mean(over_edges) * prod(spacing) / h)
    steepness = np.linalg.norm(slopes, axis=0)
    normals = np.array(slopes) / np.where(steepness > 0, steepness, 1)
    return float((normals * projections).sum())
