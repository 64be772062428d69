"""Isosurfaces as users ask for them."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import parch
from parch.io.snapshots import Snapshot
from parch.postprocess.plots.isosurface.figure import Isosurface
from parch.postprocess.plots.style import styled
from tests.helpers import formula_case, small_case

NM = 1e-9
CENTRE, RADIUS = np.array([40, -4, 18]), 6  # in nm
VIEWS = {"coarse": {"times": [0], "stride": 2}, "floor": {"times": [0], "slice": {"z": 0}}}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    distance = "sqrt((x*1e9 - 40)**2 + (y*1e9 + 4)**2 + (z*1e9 - 18)**2)"
    hole = formula_case(
        f"tanh(({distance} - 6)/2)",
        grid_shape=[40, 48, 24],
        grid_length=[40 * NM, 24 * NM, 30 * NM],
        grid_origin=[10 * NM, -12 * NM, 0],
        model_epsilon=NM,
        time_end=0,
        output_views=VIEWS,
    )
    parch.solve(hole, folder / "hole", quiet=True)
    views = {"sparse": {"times": [40], "stride": 4}}
    mixture = small_case(
        grid_shape=[24, 20, 16], time_end=40, output_snapshots=[0, 20, 40], output_views=views
    )
    parch.solve(mixture, folder / "mixture", quiet=True)
    return folder


def is_surface(image):
    """Whether each pixel is golden."""
    return np.asarray(image)[..., 0].astype(int) - np.asarray(image)[..., 2] > 25


@pytest.mark.slow
@pytest.mark.parametrize(
    ("angles", "view"), [((-90, 0), None), ((0, 0), "coarse"), ((-90, 90), None)], ids=str
)
def test_a_ball_stands_where_the_numbers_on_the_axes_say(runs, angles, view):
    run = parch.open_run(runs / "hole")
    series = run.views[view] if view else run.snapshots
    with styled():
        figure = Isosurface.of(series, angles=angles).figure(series)
        figure.savefig("a.png", dpi=figure.dpi)
    (axes,), ball = figure.axes, is_surface(Image.open("a.png"))[::-1]
    assert axes.get_title() == r"$t$ = 0, $\phi$ < 0"
    seen, ticks = np.array(ndimage.center_of_mass(ball))[::-1] + 0.5, []
    for text in axes.texts:  # an axis's numbers, and then its label
        place = axes.transData.transform(text.xy)
        if not text.get_text().endswith("$ (10⁻⁹)"):
            ticks.append([*place, float(text.get_text().replace("−", "-"))])
            continue
        *places, values = np.transpose(ticks)
        along, ticks = np.ptp(places, axis=1).argmax(), []
        scale, offset = np.polyfit(places[along], values, 1)
        assert scale * seen[along] + offset == pytest.approx(
            CENTRE["xyz".index(text.get_text()[1])], abs=0.1
        )
        assert scale * np.sqrt(ball.sum() / np.pi) == pytest.approx(RADIUS, abs=0.1)
    assert sum(text.get_text().endswith("(10⁻⁹)") for text in axes.texts) == 2


@pytest.mark.slow
def test_the_level_lies_between_the_phases_and_not_amid_the_values():
    settings = {"model_potential": "flory-huggins", "model_chi": 3, "grid_shape": [8, 8, 8]}
    for name, times in {"measured": [0], "unmeasured": []}.items():
        case = formula_case("0.4 + 0.3*sin(pi*x/4)", time_end=0, analysis_times=times, **settings)
        parch.solve(case, name, quiet=True)
        assert Isosurface.of(parch.open_run(name).snapshots).condition == "> 0.5"
    shutil.copy("measured/snapshots/phi_000000.h5", "alone.h5")
    assert Isosurface.of([Snapshot(Path("alone.h5"))]).level == pytest.approx(0.4)


@pytest.mark.slow
def test_a_uniform_field_is_an_empty_box():
    parch.solve(formula_case("0.3", grid_shape=[8, 6, 2], time_end=0), "flat", quiet=True)
    series = parch.open_run("flat").snapshots
    for level in (None, 0.3):
        with styled():
            (axes,) = Isosurface.of(series, level).figure(series).axes
        assert "nowhere" in axes.get_title()
        assert not axes.images[0].get_array().any()


@pytest.mark.slow
def test_plot_gives_a_slice_unless_asked_and_saves_what_it_shows(runs, cli):
    assert "--isosurface" in cli("plot", runs / "hole", "--out=a.png")[1]
    assert "z = 1.5×10⁻⁸" in Path("a.csv").read_text()
    flags = "--corner=2e-8", "--level=0.5", "--length-unit=nm=1e-9", "--width=60mm"
    assert cli("plot", runs / "hole", *flags, "--out=a.pdf")[::2] == (0, "")
    (row,) = csv.DictReader(Path("a.csv").read_text().splitlines())
    assert (row["series"], row["x_low (nm)"], row["x_high (nm)"]) == ("phi < 0.5", "10", "30")


@pytest.mark.slow
def test_a_corner_is_called_one_and_a_sparse_view_is_warned_of(runs):
    run = parch.open_run(runs / "mixture")
    with styled():
        figure = Isosurface.of(run.snapshots, corner=7).empty_figure(1)
    assert [text.get_text() for text in figure.texts] == ["a corner: 6.7 % of the box"]
    with pytest.warns(parch.ParchWarning, match="smaller stride"):
        Isosurface.of(run.views["sparse"])


@pytest.mark.slow
def test_a_movie_has_a_new_surface_in_each_frame(runs, cli):
    assert cli("movie", runs / "mixture", "--corner=9", "--out=a.gif")[0] == 0
    movie, frames = Image.open("a.gif"), []
    for number in range(movie.n_frames):
        movie.seek(number)
        frames.append(is_surface(movie.convert("RGB")))
    assert len(frames) == 3
    assert np.mean(frames, axis=(1, 2)).min() > 0.05
    assert np.diff(frames, axis=0).mean(axis=(1, 2)).min() > 0.002


@pytest.mark.slow
def test_the_report_shows_the_surface_of_the_finest_field(runs, cli):
    assert cli("report", runs / "hole", "--out=report")[0] == 0
    assert "the surface φ = 0" in Path("report/report.html").read_text()
    assert is_surface(Image.open("report/isosurface.png")).mean() > 0.01
    (row,) = csv.DictReader(Path("report/isosurface.csv").read_text().splitlines())
    assert float(row["x_high"]) == pytest.approx(49 * NM, abs=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--isosurface --view floor", "only a slice"),
        ("--isosurface --slice z=0", "--slice"),
        ("--level 0 --limits -1 1", "--limits"),
        ("--level nan", "no number"),
        ("--corner 0", "positive"),
    ],
)
def test_bad_requests(runs, cli, flags, cause):
    for command in ("plot", "movie"):
        status, _, err = cli(command, runs / "hole", *flags.split())
        assert (status, err.count("\n"), cause in err) == (2, 1, True)
