"""The transform under a cut-off, against NumPy on the box and its mirror images."""

import numpy as np
import pytest
from mpi4py import MPI

from parch.spectral.decomposition import Decomposition
from parch.spectral.field import Field
from parch.spectral.grid import AXES, Grid
from parch.spectral.transform import Transform
from tests.reference import Reference

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD


def decompositions(ndim):
    random = np.random.default_rng(ndim)
    for number in range(48):
        shape = tuple(random.integers(2, 40 if number % 4 else 10, ndim).tolist())
        walls = "".join(axis for axis in AXES[:ndim] if random.random() < 0.4)
        dealias = random.choice([2 / 3, 0.5, 0.3, 0.8, 0.95])
        grid = Grid(shape, tuple(random.uniform(1, 2, ndim)), (0.0,) * ndim, walls, dealias)
        inner = [n for n in range(1, COMM.size + 1) if COMM.size % n == 0]
        yield from (d for n in inner if (d := Decomposition(grid, COMM.size // n, n)).fits)


def truncated_and_laplacian(grid, values):
    for axis in grid.walls:
        values = np.concatenate([values, np.flip(values, ~AXES.index(axis))], ~AXES.index(axis))
    shape = values.shape[::-1]
    reference = Reference(shape, np.multiply(shape, grid.spacing), dealias=grid.dealias)
    box = tuple(map(slice, grid.field_shape))
    return reference.truncated(values)[box], reference.apply(-reference.k2, values)[box]


@pytest.mark.parametrize("real", [np.float64, np.float32])
@pytest.mark.parametrize("ndim", [2, 3])
def test_a_field_keeps_exactly_the_modes_below_the_cut_off(ndim, real, monkeypatch):
    cases, tolerance = list(decompositions(ndim)), 20 * float(np.finfo(real).eps)
    assert len(cases) > 20
    for number, decomposition in enumerate(cases):
        monkeypatch.setenv("PARCH_SHARED_MEMORY", "1" if number % 3 else "0")
        grid, transform = decomposition.grid, Transform(COMM, decomposition, np.dtype(real))
        transform.plan()
        whole = np.random.default_rng(number).uniform(-1, 1, grid.field_shape)
        expected, laplacian = truncated_and_laplacian(grid, whole)
        spectrum = np.empty((transform.columns, transform.column_length), transform.complex)
        field = Field(transform, spectrum, whole[transform.block].astype(real))
        field.adopt()
        assert np.abs(field.values() - expected[transform.block]).max() < tolerance, grid

        values = whole[transform.block].astype(real)
        change = transform.truncate(values)
        assert np.abs(values - expected[transform.block]).max() < tolerance, grid
        assert change == pytest.approx(np.abs(whole - expected).max(), abs=tolerance), grid

        power = COMM.allreduce(transform.multiplicity @ (np.abs(spectrum) ** 2).sum(axis=1))
        assert power == pytest.approx(np.mean(expected**2), abs=tolerance), grid

        q = transform.q.across[:, None] + transform.q.along
        if len(transform.q.split):
            q[:, 1::2] += transform.q.split[:, None]
        with field.borrow():
            spectrum.view(real)[:] *= -q
        error = field.values() - laplacian[transform.block] / grid.largest_k2
        assert np.abs(error).max() < tolerance, grid
        transform.close()


@pytest.mark.parametrize(
    ("size", "dealias", "walls", "highest"),
    [(96, 2 / 3, "", 31), (96, 2 / 3, "y", 63), (100, 0.56, "", 27), (97, 2 / 3, "", 32)],
)
def test_a_mode_exactly_at_the_cut_off_is_dropped(size, dealias, walls, highest):
    y = Grid((8, size), (1.0, 1.0), (0.0, 0.0), walls, dealias).axes[1]
    assert y.wavenumbers.max() * y.longest_wave / (2 * np.pi) == pytest.approx(highest)
