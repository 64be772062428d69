import os
import pty
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

import parch
from tests.support import finish, formula_case, python_on, sets, small_case, start

BOXES = {
    2: {"grid_shape": [7, 5], "grid_length": [14, 2.5], "grid_origin": [-3, 10]},
    3: {"grid_shape": [7, 5, 6], "grid_length": [14, 2.5, 9], "grid_origin": [-3, 10, 0.25]},
}


def read_with_vtk(path, time):
    reader = vtkXdmfReader()
    reader.SetFileName(path)
    reader.UpdateInformation()
    times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    reader.UpdateTimeStep(time)
    image = reader.GetOutputDataObject(0)
    points = np.array([image.GetPoint(n) for n in range(image.GetNumberOfPoints())])
    return times, points.T, vtk_to_numpy(image.GetPointData().GetArray("phi")).copy()


@pytest.mark.parametrize("ndim", [2, 3])
def test_vtk_reads_fields_and_views_at_the_right_places_and_times(ndim):
    times, slope = [0, 0.125, 0.3], "x/100 + y^2/1000" + " - z/70" * (ndim == 3)
    views = {"light": {"times": times, "stride": 2} | ({"slice": {"y": 11}} if ndim == 3 else {})}
    case = formula_case(slope, output_snapshots=times, output_views=views, **BOXES[ndim])
    parch.solve(case, "out", quiet=True)
    run = parch.open_run("out")
    for index, series in (("", run.snapshots), ("views/light/", run.views["light"])):
        found, (x, y, z), phi = read_with_vtk(f"out/{index}fields.xdmf", 0.0)
        assert list(found) == times
        assert phi == pytest.approx(x / 100 + y**2 / 1000 - z / 70, abs=1e-7)
        later = read_with_vtk(f"out/{index}fields.xdmf", 0.3)[2]
        np.testing.assert_array_equal(later, series[2][...].ravel())


def test_the_run_folder():
    summary = parch.solve(small_case(output_snapshots=[0, 1 / 3, 20]), "out", quiet=True)
    run = parch.open_run("out")
    header = "step,time,dt,energy,volume,rate,kappa,phi_min,phi_max\n"
    assert Path("out/history.csv").read_text().startswith(header)
    assert run.summary == summary
    assert summary["evaluations"] >= 3 * (summary["steps"] + summary["rejected"])
    assert run.history["energy"][-1] == summary["energy"]
    assert np.diff(run.history["time"]) == pytest.approx(run.history["dt"][1:])
    with h5py.File("out/snapshots/phi_000001.h5") as file:
        assert (file.attrs["time"], file.attrs["format_version"]) == (1 / 3, 1)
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


def test_looking_at_the_field_does_not_change_the_run():
    plain = parch.solve(small_case(), "plain", quiet=True)
    watched = parch.solve(small_case(), "watched", on_step=lambda run: run.statistics(), quiet=True)
    assert watched["energy"] == plain["energy"]


def test_a_row_that_is_still_being_written_is_not_read():
    steps = parch.solve(small_case(time_end=1), "out", quiet=True)["steps"]
    with Path("out/history.csv").open("a") as history:
        history.write("999,1.5,0.")
    assert parch.open_run("out").history["step"][-1] == steps


@pytest.mark.parametrize(
    ("named", "expected"),
    [
        ({"grid_shape": [96, 96], "time_end": 80}, []),
        ({"grid_shape": [64, 64], "grid_length": 128, "time_end": 80}, ["resolve", "too coarse"]),
        ({"grid_shape": [32, 32], "time_end": 300}, ["size of the box"]),
    ],
)
def test_warnings_that_protect_the_science(named, expected, cli):
    status, _, err = cli(*sets(**named))
    assert status == 0
    assert all(word in line for word, line in zip(expected, err.splitlines(), strict=True))


@pytest.mark.parametrize(("connect", "has_bar"), [(pty.openpty, True), (os.pipe, False)])
def test_a_bar_on_a_terminal_and_lines_in_a_log(connect, has_bar):
    endless = sets(time_end=1e6, time_control="fixed", time_dt=0.1)
    reader, writer = connect()
    job = start(python_on(2, "-m", "parch", *endless), stdout=writer)
    os.close(writer)
    shown = b""
    while (b" left" if has_bar else b" left\n") not in shown:
        shown += (more := os.read(reader, 4096))
        assert more, shown
    job.send_signal(signal.SIGUSR1)
    while b"Stopped" not in shown:
        shown += (more := os.read(reader, 4096))
        assert more, shown
    assert finish(job)[0] == 75
    os.close(reader)
    assert b"% |" in shown if has_bar else b"|" not in shown
