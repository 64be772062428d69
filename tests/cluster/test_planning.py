import pytest

import parch
from parch.cluster.planning import Plan
from parch.spectral.decomposition import decompose
from tests.support import sets, small_case


@pytest.mark.parametrize(
    ("shape", "ranks", "chosen"),
    [
        ([65536, 65536], 4096, "4096 slabs"),
        ([256, 256, 256], 64, "64 slabs"),
        ([8192, 8192, 8192], 65536, "256×256 pencils"),
    ],
)
def test_planning_huge_grids(shape, ranks, chosen, cli):
    status, out, _ = cli("plan", *sets(grid_shape=shape), "--ranks", ranks)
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
