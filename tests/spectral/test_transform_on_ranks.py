import numpy as np
import pytest
from mpi4py import MPI

from parch.spectral.decomposition import Decomposition
from parch.spectral.grid import Grid
from parch.spectral.transform import Transform

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD


def decompositions(ndim):
    """Every way in which bands, pairs of rows, tiles and blocks can come out uneven."""
    random = np.random.default_rng(ndim)
    for limit in [8] * 20 + [40] * 25:
        shape = tuple(random.integers(2, limit, ndim).tolist())
        grid = Grid(shape, (1.0,) * ndim, (0.0,) * ndim)
        inner = [n for n in range(1, COMM.size + 1) if COMM.size % n == 0]
        yield from (d for n in inner if (d := Decomposition(grid, COMM.size // n, n)).fits)


@pytest.mark.parametrize("real", [np.float64, np.float32])
@pytest.mark.parametrize("ndim", [2, 3])
def test_any_shape_transforms_as_in_numpy(ndim, real):
    tolerance, cases = 20 * np.finfo(real).eps, list(decompositions(ndim))
    assert len(cases) > 20
    for decomposition in cases:
        whole = np.random.default_rng(0).uniform(-1, 1, decomposition.grid.field_shape)
        transform = Transform(COMM, decomposition, np.dtype(real))
        transform.plan()
        expected = np.fft.rfftn(whole, norm="forward").T[transform.modes]
        field = whole[transform.block].astype(real)
        spectrum = np.empty((transform.columns, transform.column_length), transform.complex)
        transform.forward(field, spectrum)
        assert np.abs(spectrum.ravel() - expected.ravel()).max() < tolerance, decomposition.grid
        field[:] = np.nan
        transform.start_inverse(spectrum)
        transform.finish_inverse(field)
        assert np.abs(field - whole[transform.block]).max() < tolerance, decomposition.grid
        transform.close()
