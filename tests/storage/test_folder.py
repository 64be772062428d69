from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import parch
from tests.support import sets, small_case


def test_the_run_folder():
    summary = parch.solve(small_case(output_snapshots=[0, 1 / 3, 20]), "out", quiet=True)
    run = parch.open_run("out")
    header = "step,time,dt,energy,volume,rate,kappa,phi_min,phi_max\n"
    assert Path("out/history.csv").read_text().startswith(header)
    assert run.summary == summary
    assert summary["evaluations"] >= 2 * (summary["steps"] + summary["rejected"])
    assert run.history["energy"][-1] == summary["energy"]
    assert np.diff(run.history["time"]) == pytest.approx(run.history["dt"][1:])
    with h5py.File("out/snapshots/phi_000001.h5") as file:
        assert (file.attrs["time"], file.attrs["format_version"]) == (1 / 3, 2)
        row = run.history["time"].tolist().index(1 / 3)
        assert file["phi"][...].max() == run.history["phi_max"][row]
    phi = run.snapshots[-1].to_xarray()
    assert phi.sel(x=5.0, y=3.0) == run.snapshots[-1][3, 5]
    assert phi.time == 20
    with xarray.open_dataset("out/statistics.h5", engine="h5netcdf") as curves:
        assert curves["structure_factor"].dims == ("time", "k")
        assert curves["time"].values.tolist() == run.statistics["time"].tolist()


def test_the_stored_case_repeats_the_run(cli):
    assert cli(*sets(grid_shape=[12, 9], time_end=5), "--out", "first")[0] == 0
    assert cli("first/case.toml", "--out", "second")[0] == 0
    assert Path("first/history.csv").read_text() == Path("second/history.csv").read_text()


def test_a_row_that_is_still_being_written_is_not_read():
    steps = parch.solve(small_case(time_end=1), "out", quiet=True)["steps"]
    with Path("out/history.csv").open("a") as history:
        history.write("999,1.5,0.")
    assert parch.open_run("out").history["step"][-1] == steps
