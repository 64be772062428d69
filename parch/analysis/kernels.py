"""The area of a level set, by marching tetrahedra."""

from math import sqrt

import numpy as np

from parch.compiler.jit import kernel

# A cell's six tetrahedra: the paths along its edges from corner 0 to corner 7, as orders of axes.
_PATHS = ((0, 1, 2), (0, 2, 1), (1, 0, 2), (1, 2, 0), (2, 0, 1), (2, 1, 0))


@kernel
def level_set_density(
    values: np.ndarray, cells: np.ndarray, strides: np.ndarray, spacing: np.ndarray, level: float
) -> float:
    """Σ area/volume over cells, for φ linear on each tetrahedron. `values` is flat.

    By the coarea formula the area in a tetrahedron is its volume, times |∇φ|, times the
    probability density of φ at the level, which is a quadratic B-spline on the corners' values.
    """
    total = 0.0
    for cell in cells:
        for i, j, k in _PATHS:
            a = values[cell] - level
            b = values[cell + strides[i]] - level
            c = values[cell + strides[i] + strides[j]] - level
            d = values[cell + strides[i] + strides[j] + strides[k]] - level
            slopes = (b - a) / spacing[i], (c - b) / spacing[j], (d - c) / spacing[k]
            a, b, c, d = min(a, b), max(a, b), min(c, d), max(c, d)
            a, c, b, d = min(a, c), max(a, c), min(b, d), max(b, d)
            b, c = min(b, c), max(b, c)
            if not a <= 0 < d:
                continue
            if b > 0:
                spline = a / (b - a) * a / (c - a)
            elif c <= 0:
                spline = d / (d - b) * d / (d - c)
            else:
                spline = -(a / (c - a) * c + b / (d - b) * d) / (c - b)
            steepness = sqrt(slopes[0] ** 2 + slopes[1] ** 2 + slopes[2] ** 2)
            total += steepness * 3 * spline / (d - a) / len(_PATHS)
    return total
