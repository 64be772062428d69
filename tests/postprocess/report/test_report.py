import re
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image

import parch
from parch.io.tables import read_table
from parch.postprocess.plots.fields import Picture
from parch.postprocess.report.groups import group_runs
from tests.helpers import finish, formula_case, python_on, small_case, start

HOSTILE = "<script>$\\frac{ & co"


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    study = {"grid_shape": [128, 128], "time_end": 900, "time_tolerance": 1e-2}
    for seed in (1, 2):
        case = small_case(initial_seed=seed, output_snapshots={"per_decade": 1}, **study)
        parch.solve(case, folder / f"seed-{seed}", quiet=True)
    cube = formula_case("sin(x) + y/50 - z/20", grid_shape=[8, 10, 12], time_end=2)
    parch.solve(cube, folder / HOSTILE, quiet=True)
    return folder


@pytest.mark.slow
def test_seeds_are_averaged_and_other_runs_compared(runs, cli):
    folders = [runs / "seed-1", runs / HOSTILE, runs / "seed-2"]
    seeds, other = group_runs(folders)
    assert (seeds.seeds, len(other.runs)) == ([1, 2], 1)
    assert cli("report", *folders)[0] == 0
    page, fit = Path("report/report.html").read_text(), seeds.fit("length_k1")
    assert 0.25 < fit.exponent < 0.37
    assert f"{fit.exponent:.3f} ± {fit.half_width:.3f}" in page
    assert "no window is left" in page
    assert "<script>" not in page
    assert "&lt;script&gt;" in page
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    for name in ("fields-1", "fields-2", "growth", "scaling-1", "energy", "volume", "timing"):
        assert Path(f"report/{name}.pdf").read_bytes().startswith(b"%PDF")
        assert np.asarray(Image.open(f"report/{name}.png")).std() > 10


def test_a_report_of_a_run_with_nothing_to_show(cli):
    parch.solve(small_case(time_end=0, output_snapshots=[], analysis_times=[]), "bare", quiet=True)
    assert cli("report", "bare")[0] == 0
    assert "has no statistics" in Path("bare/report/report.html").read_text()


def test_a_slice_is_the_plane_that_was_asked_for(runs):
    picture = Picture.of(parch.open_run(runs / HOSTILE).snapshots[0], ("y", 3.2))
    z, x = np.ix_(np.arange(12), np.arange(8))
    assert picture.values == pytest.approx(np.sin(x) + 3 / 50 - z / 20)
    assert (list(picture.coordinates), picture.title) == (["z", "x"], "$t$ = 0, $y$ = 3")


def test_large_fields_and_long_histories_are_thinned():
    parch.solve(small_case(grid_shape=[5000, 4], time_end=0), "wide", quiet=True)
    assert Picture.of(parch.open_run("wide").snapshots[0]).values.shape == (4, 1000)
    Path("long.csv").write_text("step\n" + "".join(f"{n}\n" for n in range(300_001)))
    steps = read_table(Path("long.csv"), most_rows=1000)["step"]
    assert len(steps) < 1000
    assert (steps[1], steps[-1]) == (1, 300_000)


@pytest.mark.slow
def test_movies_have_a_frame_for_each_snapshot(runs, cli):
    for name in ("a.gif", "a.mp4"):
        assert cli("movie", runs / "seed-1", "--out", name)[0] == 0
    assert Image.open("a.gif").n_frames == imageio_ffmpeg.count_frames_and_secs("a.mp4")[0] == 4


def test_the_export_for_pfhub(runs, cli):
    assert cli("export", runs / "seed-1", "--out", "free_energy_1a.csv")[0] == 0
    table = read_table(Path("free_energy_1a.csv"))
    assert list(table) == ["time", "free_energy"]
    assert (table["free_energy"] == parch.open_run(runs / "seed-1").history["energy"]).all()


@pytest.mark.parametrize(
    "arguments",
    [
        ["report", "."],
        ["plot", "none.h5"],
        ["plot", "{}", "--slice", "z=1"],
        ["plot", "{}", "--view", "none"],
        ["plot", "{}", "--out", "a.doc"],
        ["movie", "{}", "--out", "a.avi"],
        ["report", "{}", "{}"],
    ],
    ids=" ".join,
)
def test_bad_requests(arguments, runs, cli):
    status, _, err = cli(*(argument.format(runs / "seed-1") for argument in arguments))
    assert (status, err.count("\n")) == (2, 1)


@pytest.mark.slow
def test_reading_plotting_and_planning_start_no_mpi_and_no_compiler(runs):
    script = f"""
import sys
from parch.cli.main import main
run = {str(runs / "seed-1")!r}
plot = ["plot", run, "--time=90", "--out=a.png"]
for command in (["report", {str(runs / HOSTILE)!r}], plot, ["methods"], ["plan"]):
    assert main(command) == 0
assert not {{"mpi4py.MPI", "numba"}} & set(sys.modules)
"""
    status, out, err = finish(start(python_on(0, "-c", script)))
    assert status == 0, err
    assert "t = 100 is a.png" in out


@pytest.mark.slow
def test_a_metastable_mixture_is_not_told_to_run_for_longer(cli):
    parch.solve(small_case(initial_mean=0.6, output_snapshots=[]), "mixed", quiet=True)
    assert cli("report", "mixed")[0] == 0
    page = Path("mixed/report/report.html").read_text()
    assert ("will not nucleate" in page, "Run for longer" in page) == (True, False)


@pytest.mark.slow
def test_python_has_the_fits_and_the_pictures_and_the_page_each_seed(runs, cli):
    run, (both,) = parch.open_run(runs / "seed-2"), group_runs([runs / "seed-1", runs / "seed-2"])
    growth, table = run.growth(window=(100, 900)), run.statistics
    time, length = (table[name][table["time"] >= 100] for name in ("time", "length_k1"))
    assert growth.exponent == pytest.approx(np.polyfit(np.log(time), np.log(length), 1)[0])
    assert growth.rate == pytest.approx(np.polyfit(time, length**3, 1)[0])
    assert run.plot("growth.pdf").axes[0].lines and Path("growth.pdf").exists()
    assert (run.snapshots[-1].plot().axes[0].images[0].get_array() == run.snapshots[-1]).all()
    assert cli("report", runs / "seed-1", runs / "seed-2")[0] == 0
    page = Path("report/report.html").read_text()
    assert all(f">{exponent:.3f}<" in page for exponent in both.fit("length_k1").per_run)
    assert "with 2 seeds an interval means little" in page


@pytest.mark.slow
def test_an_axis_of_two_points_is_no_side_of_the_box():
    parch.solve(
        small_case(grid_shape=[1024, 2], grid_length=[600, 1], time_end=1e6), "a", quiet=True
    )
    assert 0 < parch.open_run("a").growth().exponent < 0.2  # layers coarsen logarithmically


@pytest.mark.slow
def test_a_mobility_varies_whatever_its_formula_calls_phi():
    parch.solve(parch.load_case("fe-cr", {"time.end": 0}), "a", quiet=True)
    assert group_runs([Path("a")])[0].has_variable_mobility


@pytest.mark.slow
def test_faint_noise_is_not_drawn_as_domains(cli):
    case = small_case(grid_shape=[16, 16, 16], time_end=40, output_snapshots=[0, 2, 40])
    parch.solve(case, "a", quiet=True)
    assert cli("report", "a")[0] == 0
    rows = Path("a/report/isosurface.csv").read_text().splitlines()
    assert [row.split(",")[1] for row in rows] == ["time", "40"]
