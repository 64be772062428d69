from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
import xarray

import parch
from tests.helpers import sets, small_case
from tests.reference import philox_field


def test_the_run_folder():
    summary = parch.solve(small_case(output_snapshots=[0, 1 / 3, 20]), "out", quiet=True)
    run = parch.open_run("out")
    header = "step,time,dt,energy,volume,rate,kappa,phi_min,phi_max\n"
    assert Path("out/history.csv").read_text().startswith(header)
    assert run.summary == summary
    assert summary["evaluations"] > summary["steps"] + summary["rejected"]
    assert run.history["energy"][-1] == summary["energy"]
    assert np.diff(run.history["time"]) == pytest.approx(run.history["dt"][1:])
    with h5py.File("out/snapshots/phi_000001.h5") as file:
        assert (file.attrs["time"], file.attrs["format_version"]) == (1 / 3, 4)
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


def test_a_snapshot_is_an_array_and_every_curve_can_be_read():
    parch.solve(small_case(time_end=1, analysis_times=[0, 1]), "out", quiet=True)
    run = parch.open_run("out")
    np.testing.assert_array_equal(np.asarray(run.snapshots[0]), philox_field([24, 20]))
    assert np.array(run.snapshots[0], "f4").dtype == "f4"
    with h5py.File("out/statistics.h5") as file:
        curves = {name for name in file if not file[name].is_scale} - {"checksum"}
    assert all(run.curve(name)[2].shape == (2, len(run.curve(name)[1])) for name in curves)
    assert run.curve("mode_counts")[2].sum(axis=1).tolist() == [24 * 20 - 1] * 2


@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
def test_files_may_be_open_elsewhere_in_the_process(locking):
    parch.solve(small_case(time_end=1), "out", quiet=True)
    run = parch.open_run("out")
    phi = run.snapshots[0].to_xarray()
    assert phi[0, 0] == philox_field([24, 20])[0, 0]
    with h5py.File(run.snapshots[0].path, locking=locking) as file:
        np.testing.assert_array_equal(run.snapshots[0], file["phi"])
        np.testing.assert_array_equal(
            phi.isel(x=[3, 1], y=[0, 5]), file["phi"][:][[0, 5]][:, [3, 1]]
        )
    with xarray.open_dataset("out/statistics.h5", engine="h5netcdf") as curves:
        np.testing.assert_array_equal(run.curve("histogram")[2], curves["histogram"])


@pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="only Linux counts the bytes read")
def test_a_slice_in_x_reads_only_its_own_values():
    parch.solve(small_case(time_end=0, grid_shape=[256, 24, 20], analysis_times=[]), "out")
    snapshot = parch.open_run("out").snapshots[0]
    before = psutil.Process().io_counters().read_chars
    values = snapshot[::1, ::1, 7]
    assert psutil.Process().io_counters().read_chars - before < snapshot.path.stat().st_size / 20
    np.testing.assert_array_equal(values, philox_field([256, 24, 20])[..., 7])


def test_a_long_run_rewrites_neither_its_index_nor_its_curves():
    files, every = set(), {"every": 1}

    def note(simulation):
        files.add(Path("out/fields.xdmf").stat().st_ino)
        return simulation.latest.time > 5

    case = small_case(time_end=8, output_snapshots=every, analysis_times=every)
    parch.solve(case, "out", on_step=note, quiet=True)
    assert len(files) == 1
    Path("link.h5").hardlink_to("out/statistics.h5")
    parch.solve(case, "out", quiet=True)
    assert Path("link.h5").samefile("out/statistics.h5")
    assert parch.open_run("out").curve("histogram")[0].tolist() == list(range(9))
