"""The area and the topology of a level set, from the cells of the grid."""

from functools import cache
from math import prod

import numpy as np

from parch.diagnostics.halo import strips_with_halo
from parch.diagnostics.interface_kernels import BATCH, measure_cells
from parch.spectral.grid import Grid
from parch.spectral.transform import Transform


def area_and_euler_characteristic(
    transform: Transform, field: np.ndarray, level: float, spread: float, above: bool
) -> tuple[float, int]:
    """The area of φ = level, and the Euler characteristic χ of the region above or below it.

    `spread` is max φ − min φ.
    """
    grid, density, code_counts = transform.grid, 0.0, np.zeros(256, np.int64)
    real, row, finest = field.dtype.type, grid.shape[0] + 1, min(grid.spacing)
    scale = real(1 / max(spread, float(np.finfo(real).tiny)))
    per_length = (finest * inverse_spacings(grid)).astype(real)
    work = np.empty(row, np.uint8), np.empty(row, np.uint32), np.zeros(8 * BATCH, real)

    def measure(strip: np.ndarray, code_counts: np.ndarray) -> float:
        values = strip.reshape(-1, *strip.shape[-2:])
        return measure_cells(values, real(level), scale, per_length, code_counts, *work) / finest

    # A wall lies half a cell beyond the last point. Averaging over a halo before and a halo after
    # the block gives the cells across the walls half their weight.
    halos = [(0, 1), (1, 0)] if grid.walls else [(0, 1)]
    for halo in halos:
        for _, strip in strips_with_halo(transform, field, *halo):
            density += measure(strip, code_counts) / len(halos)
    if grid.walls:  # count the codes again, with everything beyond a wall outside the region
        code_counts[:] = 0
        for corner, strip in strips_with_halo(transform, field, 0, 1):
            for n, axis in enumerate(grid.axes[::-1]):
                if axis.has_walls and corner[n] + strip.shape[n] > axis.size:
                    strip.swapaxes(0, n)[-1] = level + (-1 if above else 1) * (spread + abs(level))
            measure(strip, code_counts)
    euler = int(_euler_by_code(grid.ndim) @ (code_counts if above else code_counts[::-1]))
    return prod(grid.spacing) * transform.comm.allreduce(density), transform.comm.allreduce(euler)


@cache
def _euler_by_code(ndim: int) -> np.ndarray:
    """A cell's contribution to χ, by its code, whose bit z + 2y + 4x marks a corner as inside.

    χ = points − edges + faces − cubes, of those that have all their corners inside. Each is counted
    in the cell at whose corner 0 it starts. A cell wholly inside or outside contributes 0.
    """
    codes, euler = np.arange(256), np.zeros(256, np.int64)
    for opposite in range(0, 8, 1 if ndim == 3 else 2):
        corners = sum(1 << corner for corner in range(8) if corner | opposite == opposite)
        euler += (-1) ** opposite.bit_count() * (codes & corners == corners)
    return euler


def inverse_spacings(grid: Grid) -> np.ndarray:
    """(1/h_z, 1/h_y, 1/h_x), so that kernels need not divide. In 2D, h_x stands in for h_z."""
    return 1 / np.array([*grid.spacing, grid.spacing[0]][2::-1])
