import json
import re
import sys

import pytest

import parch
from parch.run import planning
from parch.run.planning import Plan
from parch.spectral.decomposition import decompose, good_neighbours
from tests.helpers import finish, keys, python_on, sets, small_case, start


@pytest.mark.parametrize(
    ("shape", "ranks", "chosen"),
    [
        ([65536, 65536], 4096, "4096 slabs"),
        ([256, 256, 256], 64, "64 slabs"),
        ([8192, 8192, 8192], 65536, "256×256 pencils"),
    ],
)
def test_planning_huge_grids(shape, ranks, chosen, cli):
    status, out, _ = cli("plan", *sets(grid_shape=shape), "--ranks", ranks, "--tasks-per-node=1")
    assert (status, chosen in out, "an estimate" in out) == (0, True, True)
    case = small_case(grid_shape=shape)
    plan = Plan.of(case, ranks)
    assert 40 <= plan.array_bytes * ranks * plan.decomposition.balance / case.grid.points <= 48


def test_the_counts_that_a_refusal_offers_work():
    grid = small_case(grid_shape=[16, 16, 16]).grid
    with pytest.raises(parch.InputError, match="up to 16×9") as caught:
        decompose(grid, 17)
    counts = [int(count) for count in str(caught.value).rpartition(":")[2].split(",")]
    assert [decompose(grid, count).ranks for count in counts] == counts


@pytest.mark.parametrize(("shape", "ranks"), [([4096] * 3, 16384), ([32768] * 2, 1000)], ids=str)
def test_good_counts_fill_whole_nodes(shape, ranks):
    good = good_neighbours(small_case(grid_shape=shape).grid, ranks, 128)
    assert len(good) == 5
    assert {d.ranks % 128 for d in good} == {128 % d.inner for d in good} == {0}


def test_pencils_keep_one_transfer_within_the_nodes(cli):
    huge = [*sets(grid_shape=[8192] * 3), "--ranks", 65536]
    assert "512×128 pencils" in cli("plan", *huge, "--tasks-per-node", 128)[1]
    assert "64 slabs" in cli("plan", *huge[:1], "--ranks", 64, "--tasks-per-node", 32)[1]


def test_the_plan_knows_what_a_node_shares(monkeypatch):
    monkeypatch.setenv("PARCH_OVERLAP", "0")  # which would cut the messages up
    case, field = small_case(grid_shape=[1022, 1024]), 512 * 1024 * 16
    apart, pairs, one_node = (Plan.of(case, 4, per_node) for per_node in (1, 2, 4))
    assert apart.traffic == (2 * 4 * 3, 2 * field * 3 // 4)
    assert pairs.traffic == (2 * 2 * 2, field)  # 2 MiB from node to node make two messages
    assert one_node.traffic == (0, 0)
    assert 4 * (apart.array_bytes - one_node.array_bytes) == field * 3 // 4
    monkeypatch.setenv("PARCH_SHARED_MEMORY", "0")
    assert Plan.of(case, 4, 4) == apart


def test_a_control_group_must_hold_the_interpreters_too(monkeypatch):
    monkeypatch.setattr(planning, "_group_limit", lambda: 100 * 2**20)
    with pytest.raises(parch.InputError, match="but may use 100 MiB"):
        parch.Simulation(small_case())


MEASURE = """
import json, sys, pathlib, parch
from mpi4py import MPI
from parch.selfcheck.bench.memory import peak_bytes_per_point
case = parch.load_case("spinodal", json.loads(sys.argv[1]))
peak = peak_bytes_per_point(case, MPI.COMM_WORLD, pathlib.Path())
if MPI.COMM_WORLD.rank == 0:
    print(peak)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can reset a process's peak")
@pytest.mark.parametrize(("shape", "most"), [([2048, 2048, 2], 50), ([2048, 2048], 40)], ids=str)
def test_the_plan_is_what_a_run_takes(shape, most):
    named = {"grid_shape": shape, "grid_ranks": [2]}
    status, out, err = finish(start(python_on(2, "-c", MEASURE, json.dumps(keys(**named)))))
    assert status == 0, err
    case = parch.load_case("spinodal", keys(**named))
    planned = 2 * (Plan.of(case, 2, 2).memory_per_rank - planning.INTERPRETER_BYTES)
    planned /= case.grid.points
    assert 0.85 * planned < float(out) < min(most, 1.02 * planned)


def seeded(mean):
    start = {"initial_kind": "droplets", "initial_radius": 5, "initial_mean": mean}
    return sets(grid_shape=[100, 100], time_end=0, **start)


@pytest.mark.parametrize(
    ("mean", "advice"),
    [
        (-0.96, r"needs a mean of (\S+),"),
        (0.96, r"needs a mean of (\S+),"),
        (-0.1, r"such as (\S+)"),
    ],
)
def test_plan_refuses_the_droplets_that_run_does_and_the_advice_cures(mean, advice, cli):
    status, _, err = cli("plan", "spinodal", *seeded(mean))
    assert (status, err) == (2, cli("run", "spinodal", *seeded(mean))[2])
    assert "larger box" not in err
    better = seeded(re.search(advice, err)[1])
    assert cli("plan", "spinodal", *better)[0] == cli("run", "spinodal", *better)[0] == 0
