import gc
import resource
from contextlib import contextmanager, nullcontext
from pathlib import Path

import numpy as np
import psutil
import pytest
from mpi4py import MPI

import parch
from parch.run.planning import Plan
from parch.spectral.decomposition import Decomposition
from parch.spectral.grid import Grid
from parch.spectral.node import Node, obstacle_to_sharing
from parch.spectral.sharing import SWITCH
from parch.spectral.transform import Transform
from parch.support.errors import noting_warnings
from tests.helpers import small_case
from tests.spectral.sweeps import check_random_sweeps

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD
IS_LAST = COMM.rank == COMM.size - 1


@contextmanager
def limited(kind, most):
    before = resource.getrlimit(kind)
    resource.setrlimit(kind, (most, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(kind, before)


def test_sweeps_and_loans_in_any_order_give_the_same_bits_shared_or_not(layout, monkeypatch):
    decomposition = Decomposition(small_case(**layout).grid, *layout["grid_ranks"])
    shared = check_random_sweeps(COMM, decomposition, turns=40)
    monkeypatch.setenv(SWITCH, "0")
    assert check_random_sweeps(COMM, decomposition, turns=40) == shared


def test_the_plan_counts_what_ranks_send_if_they_share_nothing(layout, monkeypatch):
    monkeypatch.setenv(SWITCH, "0")
    plan = Plan.of(small_case(**layout), COMM.size, COMM.size)
    transform = Transform(COMM, plan.decomposition, np.dtype(float))
    transform.close()
    (section,) = transform._sections
    sides = [side for one in (section.outer, section.inner) if one for side in one._all_at_once]
    sent = [count for _, (counts, _) in sides for count in counts if count]
    assert plan.traffic == (COMM.allreduce(len(sent)), COMM.allreduce(16 * sum(sent)))
    largest = COMM.allreduce(transform.columns * transform.column_length, MPI.MAX)
    assert plan.decomposition.largest_blocks()[-1] == largest


def test_a_rank_reads_what_its_neighbours_wrote_and_the_memory_goes_with_its_users():
    def mapped():
        return Path("/proc/self/maps").read_text().count("memfd:parch")

    node = Node(COMM)
    whole, mine = node.zeros(800 * COMM.size, np.dtype(float), weight=1)
    mine[:] = COMM.rank
    node.wait()
    node.close()
    np.testing.assert_array_equal(whole, np.arange(COMM.size).repeat(800))
    before = mapped()
    del whole, mine
    assert COMM.size == 1 or mapped() < before


def test_one_rank_turns_sharing_off_for_all(monkeypatch):
    assert obstacle_to_sharing(COMM) is None
    if IS_LAST:
        monkeypatch.setenv(SWITCH, "0")
    assert SWITCH in obstacle_to_sharing(COMM)
    node = Node(COMM)
    assert node.comm.size == 1
    node.close()
    if IS_LAST:
        monkeypatch.setenv(SWITCH, "no")
    with pytest.raises(parch.InputError, match="PARCH_SHARED_MEMORY must be 0 or 1, not 'no'"):
        parch.Simulation(small_case())


def test_all_fall_back_if_the_shared_file_cannot_be_made(ranks_3d):
    decomposition = Decomposition(Grid((12, 21, 7), (1.0,) * 3, (0.0,) * 3), *ranks_3d)
    expected = check_random_sweeps(COMM, decomposition, turns=4)
    limit = limited(resource.RLIMIT_FSIZE, 4096) if COMM.rank == 0 else nullcontext()
    with noting_warnings() as warnings, limit:
        assert check_random_sweeps(COMM, decomposition, turns=4) == expected
    is_told = COMM.rank == 0 and COMM.size > 1
    assert ["File too large; the ranks copy" in text for text in warnings] == [True] * is_told


def test_all_fail_together_if_one_has_no_room_for_any_buffer():
    # A part of this is larger than any free space that the allocator may hold already.
    decomposition = Decomposition(Grid((512, 512, 256), (1.0,) * 3, (0.0,) * 3), COMM.size)
    gc.collect()
    most = psutil.Process().memory_info().vms + 2**23
    limit = limited(resource.RLIMIT_AS, most) if IS_LAST else nullcontext()
    with limit, pytest.raises(parch.ParchError, match="transfer buffer: out of memory"):
        Transform(COMM, decomposition, np.dtype(float))


def test_closing_waits_for_no_other_rank():
    """A rank that fails alone closes its simulation before it can end the job."""
    simulation = parch.Simulation(small_case())
    if IS_LAST:
        simulation.close()
    COMM.Barrier()
    if not IS_LAST:
        assert simulation.latest.time == 0
        simulation.close()
