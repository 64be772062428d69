"""What a release has stored opens in every later one."""

import shutil

import numpy as np

import parch
from tests.support import CHECKOUT


def test_format_1_opens_whole_and_resumes():
    shutil.copytree(CHECKOUT / "tests/fixtures/format-1", "old")
    old = parch.open_run("old")
    assert old.summary["status"] == "stopped"
    assert old.history["step"].tolist() == list(range(old.summary["steps"] + 1))
    assert [snapshot.time for snapshot in old.snapshots] == [0, 1]
    assert old.snapshots[1].to_xarray().dims == ("y", "x")
    assert old.views["coarse"][0].shape == (5, 6)
    assert old.curve("structure_factor")[0].tolist() == old.statistics["time"].tolist() == [0, 1]
    case = parch.load_case("old/case.toml")
    assert parch.solve(case, "old", quiet=True)["status"] == "finished"
    parch.solve(case, "new", quiet=True)
    fields = [parch.open_run(folder).snapshots[-1][...] for folder in ("old", "new")]
    np.testing.assert_allclose(*fields, rtol=0, atol=1e-9)
