"""Fixtures for the tests on several ranks."""

import pytest
from mpi4py import MPI

SIZE = MPI.COMM_WORLD.size
PENCILS = {1: [], 2: [[1, 2]], 3: [[1, 3]], 4: [[2, 2]]}.get(SIZE, [])
# Odd and even sizes, uneven blocks, and more rows than a band.
LAYOUTS = [([15, 37], [SIZE]), ([18, 7], [SIZE]), ([9, 10, 13], [SIZE])]
if SIZE == 4:  # they crawl on two cores, and are needed for pencils that are split both ways
    LAYOUTS = [([18, 7], [SIZE])]
LAYOUTS += [([12, 21, 7], ranks) for ranks in PENCILS]


@pytest.fixture(params=LAYOUTS, ids=str)
def layout(request):
    """Keys for a grid with unequal spacings, on one process grid."""
    shape, ranks = request.param
    length = [n * h for n, h in zip(shape, (0.9, 0.7, 1.1), strict=False)]
    return {"grid_shape": shape, "grid_length": length, "grid_ranks": ranks}


@pytest.fixture(params=[[SIZE], *PENCILS], ids=str)
def ranks_3d(request):
    return request.param


@pytest.fixture
def shared(tmp_path):
    """A folder that is the same on all ranks."""
    return MPI.COMM_WORLD.bcast(tmp_path)
