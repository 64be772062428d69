import re

import pytest

from parch.run.planning import Plan
from parch.spectral import packing_kernels
from tests.helpers import planned, sets, small_case

LARGE = *sets(grid_shape=[32768, 32768]), "--ns-per-point=10"


def transfer_seconds(rows):
    return float(re.search(r"(\S+) s of it", rows["time per step"])[1])


@pytest.mark.parametrize(
    ("words", "nodes", "bandwidth"),
    [
        ("--ranks 1024", 8, 25),
        ("--ranks 192", 2, 25),
        ("--nodes 4 --tasks-per-node 64 --node-bandwidth 12.5", 4, 12.5),
        ("--ranks 256 --tasks-per-node 64 --bandwidth 0.5", 4, 32),
        ("--ranks 16 --bandwidth 0.5", 16, 0.5),
    ],
)
@pytest.mark.parametrize("shares", "01")
def test_the_ranks_of_a_node_share_its_link(words, nodes, bandwidth, shares, cli, monkeypatch):
    """In each of two transposes, a node keeps one part in `nodes` of its part of the field."""
    monkeypatch.setenv("PARCH_SHARED_MEMORY", shares)
    sent = 2 * 8 * 32768**2 / nodes * (1 - 1 / nodes)
    rows = planned(cli, *LARGE, *words.split(), "--latency=1e-3", "--ns-per-point=1e-3")
    assert transfer_seconds(rows) == pytest.approx(sent / (1e9 * bandwidth), rel=0.05)
    assert ("assumed" in rows["nodes"]) == ("--tasks-per-node" not in words)


@pytest.mark.parametrize(
    ("words", "verdict"),
    [
        ("--nodes 1", "more nodes would not help, unless you take about 16"),
        ("--nodes 8", "8 nodes gain little or nothing over 1, if 64"),
        ("--nodes 32", None),
        ("--nodes 128", "too small to split"),
        ("--nodes 1 --node-bandwidth 0.1", "more nodes would not help$"),
        ("--nodes 1 --node-bandwidth 1000", None),
    ],
)
def test_it_says_when_more_nodes_would_not_help(words, verdict, cli):
    rows = planned(cli, *LARGE, *words.split())
    assert re.search(verdict, rows["scaling"]) if verdict else "scaling" not in rows


def test_the_table_has_the_time_that_each_count_gets_when_asked_for(cli):
    table = re.findall(r"^ +(\d+) +(\S+) s", planned(cli, *LARGE, "--nodes=8")["whole nodes"], re.M)
    assert [int(nodes) for nodes, _ in table] == [1, 2, 4, 8, 16, 32]
    for nodes, seconds in table:
        assert f"about {seconds} s" in planned(cli, *LARGE, "--nodes", nodes)["time per step"]


def test_fewer_bits_are_counted_and_advised_where_they_are_safe_and_pay(cli):
    def rows(nodes=8, **named):
        return planned(cli, *LARGE, "--nodes", nodes, *sets(**named))

    case = small_case(grid_shape=[1022, 1024], grid_transfer_bits=16)
    reals = 2 * 1024 * 1024 * 3 // 4
    assert Plan.of(case, 4).traffic[1] == 2 * reals + 8 * reals // packing_kernels.BLOCK
    exact, packed = rows(), rows(grid_transfer_bits=16)
    before, after = (float(own["time per step"].split()[1]) for own in (exact, packed))
    bits, gain = re.search(r"bits = (\d+).* about (\S+) times", exact["fewer bits"]).groups()
    assert (bits, float(gain)) == ("16", pytest.approx(before / after, rel=0.06))
    assert "bits = 32" in rows(time_tolerance=1e-5)["fewer bits"]
    assert not any("fewer bits" in own for own in (packed, rows(1), rows(model_noise=0.01)))
    assert "need all bits" in rows(grid_transfer_bits=16, time_tolerance=1e-5)["fewer bits"]


def test_a_job_that_does_not_fit_is_offered_whole_nodes(cli):
    status, _, err = cli("job", *sets(grid_shape=[512, 512]), "--nodes=6", "--tasks-per-node=48")
    assert (status, err.rpartition(":")[2].strip()) == (2, "144, 192, 240")
