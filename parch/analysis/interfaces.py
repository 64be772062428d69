"""The area and the topology of a level set, from the cells of the grid."""

from collections.abc import Iterator
from math import prod

import numpy as np

from parch.analysis.kernels import level_set_density
from parch.model.fields import Block, pieces
from parch.spectral.transform import Transform


def area_and_euler_characteristic(
    transform: Transform, field: np.ndarray, level: float, above: bool
) -> tuple[float, int]:
    """The area of φ = level, and χ of the region above or below it."""
    spacing = transform.grid.spacing[::-1]
    area, euler = 0.0, 0
    for values in _with_next_points(transform, field):
        inside = (values > level) == above
        area += _area(values, inside, spacing, level)
        euler += _euler_characteristic(inside)
    return transform.comm.allreduce(area), transform.comm.allreduce(euler)


def _with_next_points(transform: Transform, field: np.ndarray) -> Iterator[np.ndarray]:
    """Parts of the block, each one point longer along every axis."""
    top, side = transform.borrow_arrays(field.dtype, field[:1].shape, field[:, :1].shape)
    top = transform.from_next_block(field[:1], 0, top)
    if field.ndim == 3:
        side = transform.from_next_block(field[:, :1], 1, side)
        edge = transform.from_next_block(top[:, :1], 1)
    for part in pieces(field.shape):
        values = _with_next_layer(field, top, part)
        if field.ndim == 3:
            planes, rows, line = part
            is_last = rows.stop == field.shape[1]
            sources, row = ((side, edge), 0) if is_last else ((field, top), rows.stop)
            next_row = _with_next_layer(*sources, (planes, slice(row, row + 1), line))
            values = np.concatenate([values, next_row], axis=1)
        yield np.concatenate([values, values[..., :1]], axis=-1)


def _with_next_layer(array: np.ndarray, top: np.ndarray, part: Block) -> np.ndarray:
    layers, *rest = part
    if layers.stop < len(array):
        return array[(slice(layers.start, layers.stop + 1), *rest)]
    return np.concatenate([array[part], top[(slice(None), *rest)]])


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


def _area(
    values: np.ndarray, inside: np.ndarray, spacing: tuple[float, ...], level: float
) -> float:
    some = every = inside
    for axis in range(inside.ndim):
        some, every = np.logical_or(*_ends(some, axis)), np.logical_and(*_ends(every, axis))
    cells = np.ravel_multi_index(np.nonzero(some & ~every), values.shape)
    strides = [prod(values.shape[axis + 1 :]) for axis in range(values.ndim)]
    # A 2D field is a 3D one that does not change along the third axis.
    in_3d = np.array([*strides, 0][:3]), np.array([*spacing, 1.0][:3])
    return prod(spacing) * level_set_density(values.ravel(), cells, *in_3d, level)


def rehearse(dtype: np.dtype) -> None:
    """Call the kernel with the types of a real run."""
    _area(np.zeros((2, 2), dtype), np.zeros((2, 2), bool), (1.0, 1.0), 0.0)
