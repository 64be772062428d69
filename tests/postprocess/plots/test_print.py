"""Units, labels, widths and the numbers beside a figure."""

import csv
import re
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import parch
from parch.postprocess.plots.chart import Chart, DataFigure
from parch.postprocess.plots.look import TIME, Look, Quantity, Unit, number
from parch.postprocess.plots.style import styled
from tests.helpers import formula_case

RATE = Quantity("rate", "rate", length=3, time=-1)


@pytest.fixture(scope="module")
def ramp(tmp_path_factory):
    folder = tmp_path_factory.mktemp("print") / "ramp"
    parch.solve(formula_case("x/100 - y/50", time_end=0), folder, quiet=True)
    return folder


def test_a_picture_has_the_width_the_colours_and_the_numbers_asked_for(ramp, cli):
    flags = ["--width=86mm", "--length-unit=nm=2", "--colour-map=gray", "--limits", -9, -8]
    assert cli("plot", ramp, "--out=a.pdf", *flags) == (0, "The picture of t = 0 is a.pdf\n", "")
    pdf = Path("a.pdf").read_bytes()
    assert float(re.search(rb"/MediaBox \[ 0 0 (\S+)", pdf)[1]) == pytest.approx(86 / 25.4 * 72)
    assert (b"/FontFile2" in pdf, b"/Type3" in pdf) == (True, False)
    header, *rows = csv.reader(Path("a.csv").read_text().splitlines())
    assert header[:4] == ["series", "y (nm)", "x=0", "x=0.5"]
    table = np.array([row[1:] for row in rows], float)
    assert table[:, 1:] == pytest.approx(np.arange(24) / 100 - 2 * table[:, :1] / 50, abs=1e-6)
    assert cli("plot", ramp, "--out=a.png", *flags)[0] == 0
    picture = Image.open("a.png").convert("RGB")
    assert picture.getpixel((picture.width // 2, picture.height // 2)) == (255, 255, 255)


def test_a_table_of_the_users_is_not_overwritten(ramp, cli):
    Path("start.csv").write_text("1,2\n3,4\n")
    assert "start.csv is not a figure's" in cli("plot", ramp, "--out=start.png")[2]
    assert Path("start.csv").read_text() == "1,2\n3,4\n"


def test_a_chart_draws_and_saves_in_the_users_units():
    units = {"length": Unit("nm", 1e-9), "time": Unit("h", 3600)}
    with styled(Look(units=units, labels={"time": "age"})):
        chart = Chart((TIME, RATE, ""), (TIME, Quantity("count", "$N$"), ""))
        rates, counts = chart.panels
        rates.plot("a", [3600, 7200], [1e-27, 2e-27], [1e-28, 1e-28])
        counts.plot("a", [3600, 7200], [5, 4])
        counts.points("b", [1800], [7])
        chart.save_numbers(Path("a.csv"))
    assert (rates.axes.get_xlabel(), rates.axes.get_ylabel()) == ("age (h)", "rate (nm³ h⁻¹)")
    assert rates.axes.lines[0].get_xydata() == pytest.approx(np.array([[1, 3600], [2, 7200]]))
    assert Path("a.csv").read_text().splitlines() == [
        "series,time (h),rate (nm³ h⁻¹),rate_error (nm³ h⁻¹),count",
        "a,1,3600,360,5",
        "a,2,7200,360,4",
        "b,0.5,,,7",
    ]


def test_numbers_are_written_as_in_a_paper():
    written = [number(value, 3) for value in (19953, -2.5e-9, 1e5, 2.1e6, 0)]
    assert written == ["20000", "−2.5×10⁻⁹", "10⁵", "2.1×10⁶", "0"]


@pytest.mark.parametrize(
    "span", [(1e4, 2e4), (19953, 2e4), (16, 2e4), (300, 2e4), (2.1e-9, 1.2e-8), (1e-9, 1e30)]
)
def test_logarithmic_ticks_are_several_and_do_not_touch(span):
    with styled():
        chart = Chart((TIME, RATE, "xy"), (TIME, RATE, ""))
        axes = chart.panels[0].axes
        axes.set(xlim=span, ylim=span)
        chart.draw_without_rendering()
        for axis in (axes.xaxis, axes.yaxis):
            labels = [label for label in axis.get_ticklabels(which="both") if label.get_text()]
            assert len({label.get_text() for label in labels}) == len(labels) >= 2
            boxes = [label.get_window_extent() for label in labels]
            assert not any(one.overlaps(next_one) for one, next_one in pairwise(boxes))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--width=3", "from 60 to 500 mm"),
        ("--length-unit=1e-9", "as nm=1e-9"),
        ("--time-unit=h=0", "not a positive number"),
        ("--label=concentration", "names no axis"),
        (r"--label=phi=$\frac{$", "cannot typeset"),
        ("--colour-map=virdis", "did you mean viridis?"),
        ("--limits 1 1", "the lower one first"),
        ("--limits 0 nan", "no number"),
    ],
)
def test_bad_flags(flags, cause, ramp, cli):
    status, _, err = cli("report", ramp, "--out=report", *flags.split())
    assert (status, err.count("\n"), cause in err, Path("report").exists()) == (2, 1, True, False)


def test_a_label_for_no_axis_draws_a_warning(ramp, cli):
    assert "did you mean phi?" in cli("plot", ramp, "--out=a.svg", "--label=phii=c")[2]


def test_a_name_does_not_become_a_spreadsheets_formula():
    figure = DataFigure(1, 1)
    figure.record("=1+1", {"@x": [-1.0, 2.0], "value": ["-0.5", "-1+A1"]})
    figure.save_numbers(Path("a.csv"))
    assert Path("a.csv").read_text() == "series,'@x,value\n'=1+1,-1,-0.5\n'=1+1,2,'-1+A1\n"
