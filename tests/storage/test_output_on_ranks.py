import numpy as np
import pytest

import parch
from tests.reference import philox_field
from tests.support import small_case

pytestmark = pytest.mark.mpi


def test_snapshots_and_views_hold_every_ranks_block(layout, shared):
    views = {"coarse": {"times": [0], "stride": 4}}
    phi = philox_field(layout["grid_shape"])
    if phi.ndim == 3:
        views["side"] = {"times": [0], "slice": {"y": 5 * 0.7}, "stride": 2, "precision": "double"}
    parch.solve(small_case(time_end=0, output_views=views, **layout), shared, quiet=True)
    run = parch.open_run(shared)
    np.testing.assert_array_equal(run.snapshots[0][...], phi)
    coarse = run.views["coarse"][0]
    np.testing.assert_array_equal(coarse[...], phi[(slice(None, None, 4),) * phi.ndim].astype("f4"))
    assert coarse.coordinates["x"][:2] == pytest.approx([0, 3.6])
    if phi.ndim == 3:
        np.testing.assert_array_equal(run.views["side"][0][...], phi[::2, 5, ::2])
        assert run.views["side"][0].plane == {"y": pytest.approx(3.5)}
