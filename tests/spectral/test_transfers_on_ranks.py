"""Transfers in sections and with fewer bits. With no shared memory, each rank is a node."""

import numpy as np
import pytest
from mpi4py import MPI

from parch.spectral import decomposition as decompositions
from parch.spectral import exchange
from parch.spectral.decomposition import Decomposition
from parch.spectral.grid import Grid
from parch.spectral.kernels import load_rows
from parch.spectral.node import Node
from parch.spectral.sharing import SWITCH
from parch.spectral.transform import Transform
from tests.ranks import PENCILS, SIZE
from tests.spectral.sweeps import check_random_sweeps, check_rounded_sweeps

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD
# Each rank has several bands or planes, and the last is short.
LAYOUTS = [((75, 101), [SIZE]), ((19, 30, 13), [SIZE])]
LAYOUTS += [((26, 41, 7), ranks) for ranks in PENCILS]


@pytest.fixture(params=LAYOUTS, ids=str)
def split(request, monkeypatch):
    monkeypatch.setenv(SWITCH, "0")
    shape, ranks = request.param
    return lambda **more: Decomposition(Grid(shape, shape, (0,) * len(shape), **more), *ranks)


@pytest.fixture
def in_sections(monkeypatch):
    monkeypatch.setattr(decompositions, "SECTION_BYTES", 1)
    monkeypatch.setattr(exchange, "EAGER_BYTES", 2000)
    monkeypatch.setattr(Node, "spans_machines", lambda _: True)


def test_sections_change_no_bit(split, request):
    whole = check_random_sweeps(COMM, split(), turns=12)
    request.getfixturevalue("in_sections")
    assert split().sections(8) > 1 or split().outer == 1
    assert check_random_sweeps(COMM, split(), turns=12) == whole


@pytest.mark.parametrize(
    ("real", "bits", "more"),
    [("f", 16, {}), ("d", 16, {"walls": "xy", "dealias": 0.7}), ("d", 32, {"walls": "y"})],
)
def test_rounding_is_relative_to_each_fields_deviation(split, in_sections, real, bits, more):
    check_rounded_sweeps(COMM, split(**more), np.dtype(real), bits)


def test_an_interrupt_between_sections_is_raised(split, in_sections, monkeypatch):
    transform = Transform(COMM, split(), np.dtype(float))
    transform.plan()

    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(transform._node, "wait", interrupt)
    field = np.zeros(transform.block_shape).reshape(-1, *transform.block_shape[-2:])
    with pytest.raises(KeyboardInterrupt):
        transform.physical_sweep(load_rows, field, inverse=False)
    transform.close()
