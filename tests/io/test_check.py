import os
import shutil
from pathlib import Path

import h5py
import pytest

import parch
from tests.helpers import CHECKOUT, small_case
from tests.io.harm import flip_a_bit


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    views = {"coarse": {"times": [0, 1], "stride": 2}}
    case = small_case(time_end=1, output_views=views, analysis_times=[0, 0.5, 1])
    parch.solve(case, folder, quiet=True)
    return folder


def change_the_time(path):
    with h5py.File(path, "r+") as file:
        file.attrs["time"] = 2.0


HARMS = [
    ("snapshots/phi_000001.h5", lambda path: flip_a_bit(path, "phi", 999)),
    ("snapshots/phi_000001.h5", lambda path: flip_a_bit(path, "x", 9)),
    ("snapshots/phi_000001.h5", change_the_time),
    ("snapshots/phi_000001.h5", lambda path: os.truncate(path, 3000)),
    ("snapshots/phi_000000.h5", Path.unlink),
    ("views/coarse/phi_000000.h5", lambda path: flip_a_bit(path, "phi", 3)),
    ("checkpoints/*", lambda path: flip_a_bit(path, "spectrum", 801)),
    ("checkpoints/*", lambda path: flip_a_bit(path, "state", 12)),
    ("checkpoints/*", Path.unlink),
    ("statistics.h5", lambda path: flip_a_bit(path, "histogram", 1500)),
    ("statistics.h5", lambda path: flip_a_bit(path, "time", 8)),
    ("statistics.h5", lambda path: flip_a_bit(path, "mode_counts", 8)),
    ("statistics.h5", Path.unlink),
    ("statistics.csv", lambda path: flip_a_bit(path, position=-4)),
    ("history.csv", lambda path: flip_a_bit(path, position=-4)),
    ("history.csv", lambda path: os.truncate(path, 200)),
    ("fields.xdmf", lambda path: os.truncate(path, 200)),
    ("summary.json", lambda path: os.truncate(path, 200)),
    ("case.toml", lambda path: path.write_text("[grid")),
]


def test_a_whole_run_passes(whole, cli):
    status, out, err = cli("check", whole)
    assert (status, err) == (0, "")
    assert "8 file(s) match" in out
    assert cli("check", ".")[0] == 2


@pytest.mark.parametrize(("name", "harm"), HARMS)
def test_the_damaged_file_alone_is_named(name, harm, whole, cli):
    shutil.copytree(whole, "run")
    (path,) = Path("run").glob(name)
    harm(path)
    status, _, err = cli("check", "run")
    assert (status, "1 file(s)" in err, str(path) in err) == (1, True, True), err


def test_extending_a_run_does_not_hide_damage(whole, cli):
    shutil.copytree(whole, "run")
    flip_a_bit(Path("run/statistics.h5"), "histogram", 1500)
    flip_a_bit(Path("run/history.csv"), position=-4)
    parch.solve(small_case(time_end=2, analysis_times=[2]), "run", quiet=True)
    err = cli("check", "run")[2]
    assert "statistics.h5 is damaged (wrong checksum at t = 0.5)" in err
    assert "history.csv is damaged" in err


def test_format_1_is_checked_as_far_as_it_can_be_also_once_it_has_new_files(cli):
    shutil.copytree(CHECKOUT / "tests/fixtures/format-1", "old")
    status, out, _ = cli("check", "old")
    assert (status, "1 file(s) match" in out, "snapshots (3)" in out) == (0, True, True)
    parch.solve(parch.load_case("old/case.toml"), "old", quiet=True)
    status, out, _ = cli("check", "old")
    assert (status, "snapshots (3)" in out, "statistics" in out) == (0, True, False)
    os.truncate("old/snapshots/phi_000000.h5", 4000)
    assert cli("check", "old")[0] == 1
