"""The area and the topology of a level set, by marching tetrahedra.

Fields are indexed [z, y, x]. A 2D field is a single plane, which is its own neighbour along z.
`per_length` is proportional to (1/h_z, 1/h_y, 1/h_x).
"""

from math import sqrt

import numpy as np

from parch.support.compiler.jit import inlined, kernel, subroutine

# Cut cells are collected in batches of this size, so that the arithmetic on them vectorises. It is
# not a power of two, so that the rows of a batch fall on different cache sets.
BATCH = 136


@kernel
def measure_cells(
    values: np.ndarray,
    level: float,
    scale: float,
    per_length: np.ndarray,
    code_counts: np.ndarray,
    codes: np.ndarray,
    cut: np.ndarray,
    corners: np.ndarray,
) -> float:
    """The area of φ = level per cell volume, summed over all cells.

    Bit z + 2y + 4x of a cell's code says whether that corner is above the level. `code_counts`
    counts the cells that the level cuts, by their code. Areas are computed in the field's
    precision, so `scale`·(φ − level) must be of order 1 to avoid underflow. `codes`, `cut` and
    `corners` are scratch arrays.
    """
    deep, cells = int(len(values) > 1), values.shape[2] - 1
    total, queued = 0.0, 0
    for z in range(len(values) - deep):
        for y in range(values.shape[1] - 1):
            a, b = values[z, y], values[z + deep, y]
            c, d = values[z, y + 1], values[z + deep, y + 1]
            for x in range(cells + 1):
                codes[x] = (
                    (a[x] > level) | (b[x] > level) << 1 | (c[x] > level) << 2 | (d[x] > level) << 3
                )
            found = np.uint32(0)
            for x in range(cells):  # lists the cut cells without an unpredictable branch
                cut[found] = x
                found = np.uint32(found + (0 < codes[x] + codes[x + 1] < 30))
            for x in cut[:found]:
                beyond = np.uint32(x + 1)
                code_counts[np.uint8(codes[x] | codes[beyond] << 4)] += 1
                for corner, row in enumerate((a, b, c, d)):
                    corners[corner * BATCH + queued] = row[x]
                    corners[(corner + 4) * BATCH + queued] = row[beyond]
                queued += 1
                if queued == BATCH:
                    total += _area_of_cells(corners, queued, level, scale, per_length)
                    queued = 0
    return total + _area_of_cells(corners, queued, level, scale, per_length)


@subroutine
def _area_of_cells(
    corners: np.ndarray, count: int, level: float, scale: float, per_length: np.ndarray
) -> float:
    """The area per cell volume, summed over the first `count` cells of a batch.

    A cell is split into six tetrahedra, one for each path along its edges from corner 0 to corner
    7, and φ is linear in each.
    """
    for n in range(len(corners)):
        corners[n] = scale * (corners[n] - level)
    total, zero = 0.0, level - level  # a literal 0 would turn single precision into double
    for first in range(3):
        for turn in (1, 2):
            second, third = (first + turn) % 3, (first - turn) % 3
            start, end = corners[:BATCH], corners[7 * BATCH :]
            near, far = corners[(1 << first) * BATCH :], corners[(7 - (1 << third)) * BATCH :]
            u, v, w = per_length[first], per_length[second], per_length[third]
            part = zero
            for n in range(count):
                a, b, c, d = start[n], near[n], far[n], end[n]
                x, y, z = u * (b - a), v * (c - b), w * (d - c)
                part += sqrt(x * x + y * y + z * z) * _third_of_density(a, b, c, d, zero)
            total += part
    return total * 3 / 6


@inlined
def _third_of_density(a: float, b: float, c: float, d: float, zero: float) -> float:
    """p(0)/3, where p is the density of a linear φ in a tetrahedron with these corner values.

    p is the quadratic B-spline with these four knots. By the coarea formula, p(0)·|∇φ| is the area
    of φ = 0 per volume.
    """
    a, b = _in_order(a, b)
    c, d = _in_order(c, d)
    a, c = _in_order(a, c)
    b, d = _in_order(b, d)
    b, c = _in_order(b, c)
    over, under = -(a * c * (d - b) + b * d * (c - a)), (c - a) * (d - b) * (c - b)
    over, under = (a * a, (b - a) * (c - a)) if b > zero else (over, under)
    over, under = (d * d, (d - b) * (d - c)) if c <= zero else (over, under)
    under *= d - a
    density = over / under
    return density if (a <= zero) & (d > zero) & (under > zero) else zero


@inlined
def _in_order(a: float, b: float) -> tuple[float, float]:
    return (a if a < b else b), (a if a > b else b)
