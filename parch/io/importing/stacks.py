"""3D fields and time series in text files, where planes and frames follow one another."""

from itertools import accumulate
from math import prod
from operator import mul

import numpy as np

from parch.io.importing.fit import has_proportions
from parch.io.importing.stored import Stored
from parch.spectral.grid import AXES, Grid


def unstacked(text: Stored, grid: Grid, order: str | None, frame: int | None) -> Stored:
    """Reshape rows of text into planes, by the grid's sizes or by the text's empty lines.

    The array is returned unchanged if it is a single 2D field, or if neither rule applies.
    """
    (rows, columns), height = text.shape, _block_height(text)
    if grid.ndim == 2 and frame is None and has_proportions(text.shape, grid):
        return text
    order = order or "zyx"
    sizes = [grid.shape[AXES.index(name)] for name in order if name in AXES[: grid.ndim]]
    if "t" in order[1:]:
        return text
    if min(rows, columns) == 1:
        fits = height in (None, *accumulate(sizes[::-1], mul))
    else:
        fits = columns == sizes[-1] and height in (None, *accumulate(sizes[-2::-1], mul))
    if fits and rows * columns % prod(sizes) == 0:
        shape = sizes if rows * columns == prod(sizes) else [-1, *sizes]
    elif height and columns > 1:
        shape = [-1, height, columns]
    else:
        return text
    return Stored.of(text.whole().reshape(shape))


def _block_height(text: Stored) -> int | None:
    """The number of rows between empty lines or comments, if several blocks all have that many."""
    ends = [*np.flatnonzero(np.diff(text.lines) > 1) + 1, len(text.lines)]
    heights = set(np.diff(ends, prepend=0).tolist())
    return max(heights) if len(ends) > 1 and len(heights) == 1 and heights != {1} else None
