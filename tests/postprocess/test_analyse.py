"""parch analyse."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import parch
from parch.diagnostics.quantities import CURVES
from parch.io.importing.formats import hdf5
from tests.helpers import CHECKOUT, launch, sets, small_case

STORED = {"grid_shape": [40, 32], "time_end": 60, "output_snapshots": [10, 30, 60]}


def contents(folder):
    files = (path for path in Path(folder).rglob("*.*") if "analysis" not in path.parts)
    return {path: path.read_bytes() for path in files}


@pytest.mark.parametrize("ranks", [0, pytest.param(3, marks=pytest.mark.slow)])
def test_snapshots_give_what_the_run_would_have_measured(ranks, cli):
    times = {"analysis_times": [10, 30, 60], "analysis_ages": [30]}
    parch.solve(small_case(**STORED, **times), "live", quiet=True)
    parch.solve(small_case(**STORED, analysis_times=[]), "a", quiet=True)
    before, words = contents("a"), ["analyse", "a", "--set=analysis.ages=[30]"]
    for _ in range(2):
        assert (launch(ranks, *words) if ranks else cli(*words))[0] == 0
    live, later = parch.open_run("live"), parch.open_run("a/analysis")
    for name, column in live.statistics.items():
        np.testing.assert_allclose(later.statistics[name], column, rtol=1e-9, err_msg=name)
    for name in CURVES:
        np.testing.assert_allclose(later.curve(name)[2], live.curve(name)[2], 1e-6, 1e-9)
    droplets = parch.open_run("a").droplets
    assert (droplets["time"] == 60).sum() == live.statistics["droplets"][-1]
    assert contents("a") == before


@pytest.mark.slow
def test_other_programs_fields(cli):
    y, x = np.ix_(0.5 * np.arange(48), 10 + 0.5 * np.arange(64))
    discs = np.array([(1 + np.tanh(r - np.hypot(x - 20, y - 9))) / 2 for r in (4, 6)])
    coordinates = {"time": [2.5, 7.0], "y": y.ravel(), "x": x.ravel()}
    xarray.DataArray(discs, coordinates).to_netcdf("series.nc")
    assert "name its phases" in cli("analyse", "series.nc")[2]
    assert cli("analyse", "series.nc", "--set=model.minima=[0,1]")[::2] == (0, "")
    found = parch.open_run("analysis").droplets
    radii = np.sqrt((discs > 0.5).sum(axis=(1, 2)) / 4 / np.pi)
    expected = [[2.5, 7], [20, 20], [9, 9], [1, 1]]
    np.testing.assert_allclose([found[n] for n in ("time", "x", "y", "id")], expected)
    assert found["radius"] == pytest.approx([4, 6], abs=0.005)
    np.save("b.npy", 2 * discs[0] - 1)
    points = np.stack(np.broadcast_arrays(x, y, 2 * discs[1] - 1), axis=-1).reshape(-1, 3)
    np.savetxt("a.csv", points, delimiter=",", header="x,y,c")
    assert cli("analyse", "a.csv", "b.npy", "--out=two")[0] == 0
    table = parch.open_run("two").statistics
    np.testing.assert_allclose([table["time"], table["droplet_radius"]], [[0, 1], radii[::-1]])
    assert cli("report", "two")[0] == 0


@pytest.mark.parametrize("fixture", ["format-1", "format-2"])
def test_runs_of_earlier_formats(fixture, cli):
    (folder, *_) = (CHECKOUT / "tests/fixtures" / fixture).glob("**/history.csv")
    shutil.copytree(folder.parent, "old")
    assert cli("analyse", "old")[0] == 0
    assert len(parch.open_run("old/analysis").statistics["time"]) > 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["a", "--out=a"], "stays as it is"),
        (["a", "--set=analysis.ages=[20]"], "no field has the time 20"),
        (["a", "--set=model.epsilon=2"], "its own case"),
        (["a/case.toml"], "a/case.toml': line"),
    ],
)
def test_bad_requests(words, message, cli):
    parch.solve(small_case(**STORED), "a", quiet=True)
    before = contents("a")
    status, _, err = cli("analyse", *words)
    assert (status, message in err, contents("a")) == (2, True, before), err


def test_a_new_analysis_of_a_finished_run_is_pointed_here(cli):
    words = sets(grid_shape=[24, 20], time_end=5)
    cli(*words)
    assert "parch analyse" not in cli(*words)[2]
    assert "parch analyse runs/spinodal" in cli(*words, "--set=analysis.ages=[0]")[2]


def write_series(frames):
    with h5py.File("series.h5", "w") as file:
        for number in range(frames):
            file[f"c.{number}"] = (1 - number / 10) * np.cos(np.arange(8) * np.pi / 4) + np.zeros(
                (6, 1)
            )


def test_a_series_is_not_opened_anew_for_each_frame(cli, monkeypatch):
    write_series(5)
    opened, read = [], hdf5.read
    monkeypatch.setattr(hdf5, "read", lambda *file: opened.append(file) or read(*file))
    assert cli("analyse", "series.h5")[0] == 0
    np.testing.assert_allclose(parch.open_run("analysis").history["phi_max"], 1 - np.arange(5) / 10)
    assert len(opened) == 2  # for its times, and for its fields


def test_a_failed_analysis_leaves_the_earlier_one(cli):
    write_series(3)
    assert cli("analyse", "series.h5", "--out=a")[0] == 0
    before = contents("a")
    with h5py.File("series.h5", "r+") as file:
        file["c.2"][0, 0] = np.nan
    assert (cli("analyse", "series.h5", "--out=a")[0], contents("a")) == (2, before)
    assert (cli("analyse", "series.h5", "--out=b")[0], Path("b").exists()) == (2, False)


@pytest.mark.slow
def test_an_analysis_that_is_killed_does_not_pass_for_whole(cli, monkeypatch):
    write_series(3)
    # A copy that is taken between two frames is what a kill would leave.
    lock = shutil.ignore_patterns(".claim")
    with monkeypatch.context() as patch:
        patch.setattr(
            "parch.postprocess.analyse.done",
            lambda part: part > 0.5 and shutil.copytree("a", "killed", ignore=lock),
        )
        cli("analyse", "series.h5", "--out=a")
    for command in ("check", "report"):
        assert "no run folder" in cli(command, "killed")[2]
    assert cli("analyse", "series.h5", "--out=killed")[0] == 0
    assert len(parch.open_run("killed").statistics["time"]) == 3


def test_check_passes_a_sound_analysis_and_no_other(cli):
    write_series(3)
    cli("analyse", "series.h5", "--set=analysis.ages=[1]")
    assert cli("check", "analysis")[::2] == (0, "")
    table = Path("analysis/statistics.csv")
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:-1]))
    Path("analysis/droplets.csv").unlink()
    status, _, err = cli("check", "analysis")
    assert (status, "lacks rows" in err, "droplets.csv is missing" in err) == (1, True, True)
