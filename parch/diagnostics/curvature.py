"""The distribution of curvature over the interface, weighted by area."""

from math import cos, nan, pi, prod

import numpy as np

from parch.diagnostics.curvature_kernels import (
    WORK_SHAPE,
    CurvatureBins,
    Profile,
    bin_curvatures,
    smooth,
)
from parch.diagnostics.halo import strips_with_halo
from parch.diagnostics.interfaces import inverse_spacings
from parch.diagnostics.quantities import CURVATURE_STEP, SCALED_CURVATURES, curvature_edges
from parch.spectral.grid import Grid
from parch.spectral.transform import Transform

# The curvature is sampled at about max(LEAST_SAMPLES, grid points/POINTS_PER_SAMPLE) places. More
# samples would be close neighbours of these, and add little information.
LEAST_SAMPLES, POINTS_PER_SAMPLE = 2**16, 128


def curvature_distributions(
    transform: Transform, field: np.ndarray, profile: Profile, area: float
) -> dict[str, np.ndarray]:
    """The probability densities of the mean curvature and, in 3D, of both principal curvatures.

    Curvatures are divided by the interface's `area` per volume, so that a self-similar pattern has
    the same densities at all times.
    """
    grid, size = transform.grid, len(SCALED_CURVATURES)
    mean, principal = np.zeros(size), np.zeros((size if grid.ndim == 3 else 0, size))
    if area > 0:
        bins = CurvatureBins(area / grid.volume, CURVATURE_STEP, mean, principal)
        _sample(transform, field, profile, _stride(grid, area), bins)
    mean, widths = transform.comm.allreduce(mean), np.diff(curvature_edges())
    total = mean.sum() or nan
    curves = {"curvature_distribution": mean / total / widths}
    if grid.ndim == 3:
        fractions = transform.comm.allreduce(principal) / total
        curves["shape_distribution"] = fractions / np.outer(widths, widths)
    return curves


def _stride(grid: Grid, area: float) -> int:
    """The stride s such that every s-th grid line meets the interface often enough in all."""
    crossings = area / prod(grid.spacing) * sum(grid.spacing) / 2
    wanted = max(LEAST_SAMPLES, grid.points / POINTS_PER_SAMPLE)
    stride = round((crossings / wanted) ** (1 / (grid.ndim - 1)))
    return max(1, min(stride, min(grid.shape) // 8))  # a thin box must keep lines across it


def _sample(
    transform: Transform, field: np.ndarray, profile: Profile, stride: int, bins: CurvatureBins
) -> None:
    """Add to `bins` the interface's crossings with every `stride`-th grid line of each axis."""
    per_length, missing = inverse_spacings(transform.grid), 3 - field.ndim
    work = np.empty(WORK_SHAPE[1], np.int64), np.zeros(WORK_SHAPE)
    reach = int(transform.grid.dealias < 1)  # of the filter
    for corner, strip in strips_with_halo(transform, field, 1 + reach, 2 + reach):
        if reach:
            _remove_ripples(strip, transform.grid.dealias)
        values = strip.reshape(-1, *strip.shape[-2:])
        for axis in range(missing, 3):
            edges = np.array([[0] * 3, [1] * 3, [1] * 3])
            for n, (first, size) in enumerate(zip(corner, strip.shape, strict=True), missing):
                step = 1 if n == axis else stride
                edges[:, n] = 1 + -first % step, size - 2 - 2 * reach, step
            bin_curvatures(values, profile, per_length, axis, edges, bins, *work)


def _remove_ripples(strip: np.ndarray, dealias: float) -> None:
    """Filter out the ripples that a cut-off leaves, which would broaden the distributions.

    The ripples have the wavenumber of the cut-off, at which k·h is θ = π·dealias. Along each axis,
    a filter of three points multiplies the modes by (cos kh − cos θ)/(1 − cos θ), which is 1 for
    long waves and 0 for the ripples. θ is kept at π/2 or more, so that no weight is negative.
    """
    real, side = strip.dtype.type, 0.5 / (1 - cos(pi * max(dealias, 0.5)))
    flat, scratch = strip.reshape(-1), np.empty(1024, real)
    for stride in strip.strides:
        smooth(flat, stride // strip.itemsize, real(side), real(1 - 2 * side), scratch)
