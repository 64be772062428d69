"""What the report says about real runs. Figures are built but not drawn, which is quick."""

import csv
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import parch
from parch.postprocess.ensembles import FitOptions
from parch.postprocess.report.coarsening import growth_section
from parch.postprocess.report.droplets import droplets_section, size_distribution
from parch.postprocess.report.groups import group_runs
from parch.postprocess.report.page import SECTIONS
from parch.postprocess.report.parts import Illustration, Text
from parch.postprocess.report.sweeps import sweep_section
from tests.helpers import CHECKOUT, formula_case, small_case

RADII = {(16, 16): 6, (48, 16): 6, (16, 48): 6, (48, 48): 10}


def words(parts):
    return " ".join(part.words for part in parts if isinstance(part, Text))


def numbers(parts, name):
    (figure,) = (p.figure for p in parts if isinstance(p, Illustration) and p.name == name)
    figure.save_numbers(Path("numbers.csv"))
    return list(csv.DictReader(Path("numbers.csv").read_text().splitlines()))


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """Ten times the mobility is the same run in a tenth of the time."""
    folder = tmp_path_factory.mktemp("sweep")
    study = {"grid_shape": [48, 48], "time_tolerance": 1e-2, "output_snapshots": []}
    for mobility, seed, end in ((10, 1, 40), (10, 2, 30), (10, 3, 1), (1, 1, 400), (1, 2, 300)):
        changes = {"model_mobility": mobility, "initial_seed": seed, "time_end": end}
        changes["analysis_times"] = {"every": 50 / mobility}
        parch.solve(small_case(**study, **changes), folder / f"{mobility}-{seed}", quiet=True)
    return sorted(folder.iterdir(), reverse=True)


@pytest.fixture(scope="module")
def discs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("discs") / "run"
    terms = [f"tanh(({r} - sqrt((x-{x})**2 + (y-{y})**2))/sqrt(2))" for (x, y), r in RADII.items()]
    case = formula_case(
        " + ".join([*terms, "3"]), grid_shape=[64, 64], time_end=8, analysis_times=[1, 2, 4, 8]
    )
    parch.solve(case, folder, quiet=True)
    return folder


def test_seeds_of_unequal_length_are_averaged_as_far_as_they_go(sweep):
    slow, fast = groups = group_runs(sweep)
    assert [group.label for group in groups] == ["mobility = 1", "mobility = 10"]
    assert (slow.time[-1], fast.time[-1], fast.seeds) == (300, 30, [2, 1])
    said = words(growth_section(groups))
    assert "10-3 is left out" in said
    assert "mobility = 10: the average ends at t = 30," in said
    assert "Use a larger box" in said
    assert "bicontinuous" in said
    assert not list(droplets_section(groups))


def test_the_rate_is_plotted_against_the_key_that_differs(sweep):
    groups = group_runs(sweep, FitOptions(window=(10, 300)))
    slow, fast = numbers(sweep_section(groups), "sweep-model-mobility")
    assert (slow["model.mobility"], fast["model.mobility"]) == ("1", "10")
    tables = [parch.open_run(folder).statistics for folder in sweep if folder.name[:2] == "1-"]
    rates = [np.polyfit(t["time"][1:7], t["length_k1"][1:7] ** 3, 1)[0] for t in tables]
    assert float(slow["rate"]) == pytest.approx(np.mean(rates))
    assert float(slow["rate_error"]) == pytest.approx(12.7062 * np.ptp(rates) / 2, rel=1e-5)
    assert float(fast["rate"]) / float(slow["rate"]) == pytest.approx(10, rel=0.1)
    assert "your window holds times" in words(growth_section(groups))


def test_droplets_that_have_not_ripened_are_counted_but_not_fitted(discs):
    groups = group_runs([discs])
    assert (groups[0].fit("length_k1"), groups[0].rate("length_k1")) == (None, None)
    assert "no window is left" in words(growth_section(groups))
    parts = list(droplets_section(groups))
    assert "Lifshitz" in words(parts)
    last, field = numbers(parts, "droplets")[3], np.asarray(parch.open_run(discs).snapshots[-1])
    areas = (field > 0).reshape(2, 32, 2, 32).sum(axis=(1, 3))
    assert last["droplets"] == "4"
    assert float(last["radius3"]) == pytest.approx(np.sqrt(areas / np.pi).mean() ** 3)
    scaled, density = size_distribution(groups[0], 0)
    shares = density * (scaled[1] - scaled[0])
    for radius, share in ((6, 0.75), (10, 0.25)):
        assert shares[abs(scaled - radius / 7) < 0.2].sum() == pytest.approx(share)


def test_the_bins_of_the_sizes_do_not_grow_with_the_number_of_droplets(discs, monkeypatch):
    (group,) = group_runs([discs])
    few, (volumes, counts) = size_distribution(group, 0), group.curves("droplet_counts", 1)
    monkeypatch.setattr(group, "curves", lambda *_: (volumes, counts * 10**5))
    tracemalloc.start()
    many, peak = size_distribution(group, 0), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(many, few)
    assert peak < 10**5


def test_single_droplets_are_plotted_once_the_snapshots_are_analysed(discs, cli):
    shutil.copytree(discs, "run")
    assert "parch analyse run" in words(droplets_section(group_runs([Path("run")])))
    cli("analyse", "run")
    rows = numbers(droplets_section(group_runs([Path("run")])), "tracks")
    first, last = (float(row["radius"]) for row in rows if row["series"] == "droplet 1")
    rates = [(float(r["radius"]), float(r["growth_rate"])) for r in rows if r["growth_rate"]]
    assert first == pytest.approx(10, abs=0.01) and len(rates) == 4
    assert max(rates) == pytest.approx(((first + last) / 2, (last - first) / 8))

    # An earlier release's table has no ids, and an earlier run's is not of these droplets.
    table, case = Path("run/analysis/droplets.csv"), Path("run/case.toml")
    case.write_text((text := case.read_text()).replace("epsilon = 1.0", "epsilon = 1.1"))
    assert "parch analyse run" in words(droplets_section(group_runs([Path("run")])))
    case.write_text(text)
    table.write_text("time,volume,radius,x,y\n8.0,113.0,6.0,16.0,16.0\n")
    assert "parch analyse run" in words(droplets_section(group_runs([Path("run")])))
    assert parch.open_run("run").droplets["radius"] == 6 and cli("check", "run/analysis")[0] == 0


def test_a_window_with_no_times_is_named(discs, cli):
    groups = group_runs([discs], FitOptions(window=(100, np.inf)))
    assert "run from 1 to 8" in words(growth_section(groups))
    assert "the earlier first" in cli("report", discs, "--window", 5, 1)[2]


def test_every_section_takes_a_run_of_format_1_beside_a_new_one(discs):
    groups = group_runs([CHECKOUT / "tests/fixtures/format-1", discs], FitOptions(window=(0, 10)))
    parts = [part for section in SECTIONS.values() for part in section(groups)]
    assert len({row["series"] for row in numbers(parts, "energy")}) == 2
