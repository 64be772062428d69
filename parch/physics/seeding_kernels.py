"""Kernels that place droplets without overlap, and draw them. Vectors are (z, y, x), in 2D too."""

from math import ceil, floor, sqrt

import numpy as np

from parch.support.compiler.jit import inlined, kernel


@kernel
def place(
    trials: np.ndarray,
    placed: int,
    reach: np.ndarray,
    sides: np.ndarray,
    centres: np.ndarray,
    heads: np.ndarray,
    links: np.ndarray,
) -> int:
    """Try each point of `trials` as the next droplet's centre, and return how many are now placed.

    Droplet n excludes a sphere of radius reach[n], in a periodic box with these `sides`. Neighbours
    are found by linked cells: heads[cell] is the last droplet put in a cell, links[n] is the one
    put there before n, and −1 ends a list.
    """
    for trial in trials:
        if placed < len(reach) and _is_free(
            trial, reach[placed], reach, sides, centres, heads, links
        ):
            cell = _cell(trial, sides, heads)
            links[placed], heads[cell] = heads[cell], placed
            for axis in range(3):
                centres[placed, axis] = trial[axis]
            placed += 1
    return placed


@inlined
def _cell(at: np.ndarray, sides: np.ndarray, cells: np.ndarray) -> tuple[int, int, int]:
    nz, ny, nx = cells.shape
    return (
        int(at[0] / sides[0] * nz) % nz,
        int(at[1] / sides[1] * ny) % ny,
        int(at[2] / sides[2] * nx) % nx,
    )


@kernel
def _is_free(
    at: np.ndarray,
    own: float,
    reach: np.ndarray,
    sides: np.ndarray,
    centres: np.ndarray,
    heads: np.ndarray,
    links: np.ndarray,
) -> bool:
    """Whether a sphere of radius `own` at `at` overlaps none in its cell or the adjacent ones."""
    (nz, ny, nx), (k, j, i) = heads.shape, _cell(at, sides, heads)
    for z in range(k - 1, k - 1 + min(nz, 3)):
        for y in range(j - 1, j - 1 + min(ny, 3)):
            for x in range(i - 1, i - 1 + min(nx, 3)):
                other = heads[z % nz, y % ny, x % nx]
                while other >= 0:
                    square = 0.0
                    for axis in range(3):
                        apart = abs(at[axis] - centres[other, axis])
                        square += min(apart, sides[axis] - apart) ** 2
                    if square < (own + reach[other]) ** 2:
                        return False
                    other = links[other]
    return True


@kernel
def draw(
    out: np.ndarray,
    corner: np.ndarray,
    shape: np.ndarray,
    spacing: np.ndarray,
    centres: np.ndarray,
    radii: np.ndarray,
    profile: np.ndarray,
    tail: float,
) -> None:
    """Add each droplet to the block `out`, which starts at the index `corner` of a periodic grid.

    `profile` is interpolated linearly, and spans the distances R − tail to R + tail from a centre.
    """
    last = len(profile) - 1
    for number in range(len(radii)):
        at, radius = centres[number], radii[number]
        for k in _span(at[0], radius + tail, spacing[0]) if shape[0] > 1 else range(1):
            plane, dz = k % shape[0] - corner[0], k * spacing[0] - at[0]
            if not 0 <= plane < out.shape[0]:
                continue
            for j in _span(at[1], radius + tail, spacing[1]):
                row, dy = j % shape[1] - corner[1], j * spacing[1] - at[1]
                if not 0 <= row < out.shape[1]:
                    continue
                for i in _span(at[2], radius + tail, spacing[2]):
                    depth = sqrt(dz * dz + dy * dy + (i * spacing[2] - at[2]) ** 2) - radius
                    position = min(max((depth + tail) / (2 * tail), 0.0), 1.0) * last
                    below = min(int(position), last - 1)
                    rise = (position - below) * (profile[below + 1] - profile[below])
                    if i % shape[2] < out.shape[2]:
                        out[plane, row, i % shape[2]] += profile[below] + rise


@inlined
def _span(centre: float, reach: float, spacing: float) -> range:
    """The indices of the grid points within `reach` of `centre`, before periodic wrapping."""
    return range(ceil((centre - reach) / spacing), floor((centre + reach) / spacing) + 1)
