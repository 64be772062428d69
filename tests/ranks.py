"""Fixtures for the tests on several ranks."""

import pytest
from mpi4py import MPI

SIZE = MPI.COMM_WORLD.size
PENCILS = {1: [], 2: [[1, 2]], 3: [[1, 3]], 4: [[2, 2]]}.get(SIZE, [])
# Odd and even sizes, uneven blocks, and more rows than a band. Several ranks are slow on two
# cores, so each count takes only some of the shapes.
TALL, FLAT, SOLID = [15, 37], [18, 7], [9, 10, 13]
SLABS = {2: [TALL], 3: [TALL, SOLID], 4: [FLAT]}.get(SIZE, [TALL, FLAT, SOLID])
LAYOUTS = [(shape, [SIZE]) for shape in SLABS]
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
