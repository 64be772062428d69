import json
from pathlib import Path

import pytest

from tests.helpers import launch


@pytest.mark.slow
def test_bench_reports_every_part():
    status, out, err = launch(2, "bench", "64x48", "--repeats=1", "--json")
    assert status == 0, err
    result = json.loads(out)
    assert (result["points"], result["ranks"]) == (3072, 2)
    assert result["ratio"] == pytest.approx(result["stage"] / result["bare"])
    assert all(result[part] > 0 for part in ("transforms", "transfers", "reductions", "floor"))
    assert not list(Path().iterdir())
