"""Kernels that time parts of a stage: sweeps without arithmetic, and FFTs without copies."""

from parch.spectral.copies import Tile
from parch.spectral.kernels import (
    Planes,
    fetch_rows,
    inward,
    outward,
    return_rows,
)
from parch.support.compiler.jit import kernel


@kernel
def pass_rows(planes: Planes) -> None:
    for plane in range(planes.total):
        for row in range(0, planes.rows.total, 2):
            fetch_rows(planes, plane, row)
            return_rows(planes, plane, row)


@kernel
def repeat_transforms(tile: Tile, count: int) -> None:
    for _ in range(count):
        outward(tile, 0)
        inward(tile, 0)
