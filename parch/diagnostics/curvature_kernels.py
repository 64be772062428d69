"""The curvature of a level set, by central differences where it crosses the edges of the grid.

Fields are indexed [z, y, x], and a 2D field is a single plane. `per_length` is (1/h_z, 1/h_y,
1/h_x). The differences are taken of artanh(u), where u is φ scaled to about ±1 in the two phases.
That function has the level sets of φ, but is nearly linear across a tanh profile, which removes
most of the truncation error.
"""

from math import copysign, log, sqrt
from typing import NamedTuple

import numpy as np

from parch.diagnostics.interface_kernels import BATCH
from parch.support.compiler.jit import inlined, kernel, subroutine

WORK_SHAPE = 30, BATCH  # for each point, a stencil of 3×3×3 values and three scratch values
LARGEST_SQUARE = 1.2  # the u² beyond which `_artanh` is linear
# Indices 9z + 3y + x into the stencil. The differences do not use its eight corners.
_CENTRE = 13
_PLACES = (_CENTRE, 1, 3, 4, 5, 7, 9, 10, 11, 12, 14, 15, 16, 17, 19, 21, 22, 23, 25)


class Profile(NamedTuple):
    """The scaling u = `scale`·(φ − `level`): about 1 in the majority phase, −1 in the minority."""

    level: float
    scale: float


class CurvatureBins(NamedTuple):
    """Histograms of area by curvature. Bin n from the middle is centred on unit·sinh(n·step)."""

    unit: float
    step: float
    mean: np.ndarray
    principal: np.ndarray  # indexed [least, greatest], and empty in 2D


@kernel
def smooth(flat: np.ndarray, step: int, side: float, centre: float, results: np.ndarray) -> None:
    """Apply the filter (side, centre, side) in place, along the axis whose stride is `step`.

    Each result replaces the first of its three values. So the field moves back by one point along
    that axis, and the last two points are meaningless. The results pass through the scratch array
    `results`, since a loop whose output overlaps its input would not vectorise.
    """
    for start in range(0, len(flat) - 2 * step, len(results)):
        behind, here, ahead = flat[start:], flat[start + step :], flat[start + 2 * step :]
        count = min(len(results), len(ahead))
        for n in range(count):
            results[n] = side * (behind[n] + ahead[n]) + centre * here[n]
        for n in range(count):
            behind[n] = results[n]


@kernel
def bin_curvatures(
    values: np.ndarray,
    profile: Profile,
    per_length: np.ndarray,
    axis: int,
    edges: np.ndarray,
    bins: CurvatureBins,
    points: np.ndarray,
    work: np.ndarray,
) -> None:
    """Add to `bins` the points at which φ = level on some of the grid's edges along `axis`.

    `edges[:, n]` is the start, stop and step along axis n of the edges' first ends. `points` and
    `work` are scratch arrays.
    """
    flat, row = values.reshape(-1), values.shape[2]
    strides = values.shape[1] * row if len(values) > 1 else 0, row, 1
    ahead, level, found = np.uint64(strides[axis]), profile.level, 0
    for z in range(edges[0, 0], edges[1, 0], edges[2, 0]):
        for y in range(edges[0, 1], edges[1, 1], edges[2, 1]):
            for x in range(edges[0, 2], edges[1, 2], edges[2, 2]):
                point = np.uint64(z * strides[0] + y * row + x)
                points[np.uint64(found)] = point
                found += (flat[point] > level) != (flat[point + ahead] > level)
                if found == BATCH:
                    _add_points(flat, strides, points, profile, per_length, axis, bins, work)
                    found = 0
    _add_points(flat, strides, points[:found], profile, per_length, axis, bins, work)


@subroutine
def _add_points(
    flat: np.ndarray,
    strides: tuple[int, int, int],
    points: np.ndarray,
    profile: Profile,
    per_length: np.ndarray,
    axis: int,
    bins: CurvatureBins,
    work: np.ndarray,
) -> None:
    """Bin the curvature on a batch of cut edges, whose first ends are `points` in `flat`.

    The stencils around both ends of an edge are interpolated linearly to the crossing.
    """
    stencil, near, far, fractions = work[:27], work[27], work[28], work[29]
    areas, means, deviations = near, far, fractions  # reused after the stencil is filled
    ahead, count, (level, scale) = strides[axis], len(points), profile
    for place in _PLACES:  # the centre comes first, and locates the crossing on its edge
        z, y, x = place // 9 - 1, place // 3 % 3 - 1, place % 3 - 1
        offset, out = z * strides[0] + y * strides[1] + x, stencil[place]
        if z and not strides[0]:
            continue
        for n in range(count):
            near[n] = flat[np.uint64(points[n] + offset)]
            far[n] = flat[np.uint64(points[n] + offset + ahead)]
        for n in range(count):
            near[n] = _artanh(scale * (near[n] - level))
            far[n] = _artanh(scale * (far[n] - level))
        if place == _CENTRE:
            for n in range(count):
                fractions[n] = near[n] / (near[n] - far[n])
        for n in range(count):
            out[n] = near[n] + fractions[n] * (far[n] - near[n])
    _curvatures(stencil.reshape(-1), count, per_length, axis, areas, means, deviations)
    for n in range(count):
        if not areas[n] > 0:
            continue
        if strides[0]:
            least, greatest = means[n] - deviations[n], means[n] + deviations[n]
            bins.principal[_bin(least, bins), _bin(greatest, bins)] += areas[n]
        bins.mean[_bin(means[n] if strides[0] else 2 * means[n], bins)] += areas[n]


@inlined
def _artanh(u: float) -> float:
    """The Padé approximant u(15 − 4u²)/(15 − 9u²), continued linearly before its pole."""
    square = u * u if u * u < LARGEST_SQUARE else LARGEST_SQUARE
    return u * (15 - 4 * square) / (15 - 9 * square)


@subroutine
def _curvatures(
    stencil: np.ndarray,
    count: int,
    per_length: np.ndarray,
    axis: int,
    areas: np.ndarray,
    means: np.ndarray,
    deviations: np.ndarray,
) -> None:
    """From stencils of ψ that are centred on ψ = 0, the principal curvatures mean ± deviation.

    They are the eigenvalues of P·∇∇ψ·P/|∇ψ| in the tangent plane, where P = 1 − nnᵀ and n =
    ∇ψ/|∇ψ|. Edges along axis i cut an area A about A·|n_i|·h_i/(cell volume) times. So with the
    weight |n_i|/h_i in `areas`, the three axes add up to a constant times Σn_i²·A = A.
    """
    u, v, w = per_length[0], per_length[1], per_length[2]
    along = u * (axis == 0), v * (axis == 1), w * (axis == 2)
    for n in range(count):
        z, zz = _differences(stencil, n, 9, u)
        y, yy = _differences(stencil, n, 3, v)
        x, xx = _differences(stencil, n, 1, w)
        zy = _mixed_difference(stencil, n, 9, 3) * u * v
        zx = _mixed_difference(stencil, n, 9, 1) * u * w
        yx = _mixed_difference(stencil, n, 3, 1) * v * w
        inverse_slope = 1 / sqrt(x * x + y * y + z * z)
        x, y, z = x * inverse_slope, y * inverse_slope, z * inverse_slope
        # The trace and the determinant of the Hessian within the tangent plane.
        trace = xx * (1 - x * x) + yy * (1 - y * y) + zz * (1 - z * z)
        trace -= 2 * (y * x * yx + z * x * zx + z * y * zy)
        determinant = x * x * (yy * zz - zy * zy) + 2 * y * x * (zx * zy - yx * zz)
        determinant += y * y * (xx * zz - zx * zx) + 2 * z * x * (yx * zy - zx * yy)
        determinant += z * z * (xx * yy - yx * yx) + 2 * z * y * (yx * zx - zy * xx)
        areas[n] = abs(z * along[0] + y * along[1] + x * along[2])
        means[n] = inverse_slope * trace / 2
        deviations[n] = inverse_slope * sqrt(max(trace * trace / 4 - determinant, 0.0))


@inlined
def _differences(stencil: np.ndarray, n: int, step: int, per_length: float) -> tuple[float, float]:
    """The first and second central differences along one axis, where the centre's value is 0."""
    ahead, behind = stencil[(_CENTRE + step) * BATCH + n], stencil[(_CENTRE - step) * BATCH + n]
    return (ahead - behind) * per_length / 2, (ahead + behind) * per_length**2


@inlined
def _mixed_difference(stencil: np.ndarray, n: int, one: int, other: int) -> float:
    """The central difference for the mixed derivative along two axes, at unit spacings."""
    alike = (
        stencil[(_CENTRE + one + other) * BATCH + n] + stencil[(_CENTRE - one - other) * BATCH + n]
    )
    unlike = (
        stencil[(_CENTRE + one - other) * BATCH + n] + stencil[(_CENTRE - one + other) * BATCH + n]
    )
    return (alike - unlike) / 4


@inlined
def _bin(curvature: float, bins: CurvatureBins) -> int:
    """The index of a curvature's bin. The two end bins take everything beyond them."""
    last, size = len(bins.mean) - 1, abs(curvature) / bins.unit
    arsinh = copysign(log(size + sqrt(size * size + 1)), curvature)  # math.asinh is slower
    position = arsinh / bins.step + (last + 1) / 2
    return int(min(position, last)) if position > 0 else 0
