"""analysis.derived and analysis.exact, from the case to the stored run and its pictures."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import parch
from parch.postprocess.plots.isosurface.figure import Isosurface
from parch.postprocess.plots.style import styled
from parch.postprocess.report.coarsening import growth_figure
from parch.postprocess.report.gallery import fields_section
from parch.postprocess.report.groups import group_runs
from parch.postprocess.report.page import SECTIONS
from parch.run.branching import branch_of
from tests.helpers import CHECKOUT, formula_case, keys, mixture, small_case

WALL = {"Wall": "1 - phi^2"}
pytestmark = pytest.mark.filterwarnings("ignore:.*nears the size")


def spans(case):
    return {name: own.span for name, own in case.derived.items()}


def test_the_span_is_the_range_of_the_formula_where_the_free_energy_exists():
    derived = {"c": "1 - a - b", "ab": "a*b", "r": {"formula": "a/b", "span": [9, 0]}}
    assert spans(mixture(analysis_derived=derived)) == {"c": [0, 1], "ab": [0, 0.25], "r": [0, 9]}
    wells = small_case(model_minima=[0.2, 0.8], analysis_derived={"percent": "100*phi"})
    assert spans(wells) == {"percent": [20, 80]}


def test_a_name_keeps_its_letter_case_and_may_be_that_of_a_constant():
    changes = {"constants.Ni": "1 - a - b", "analysis.derived.Ni": "Ni"}
    case = parch.load_case(mixture(), changes | {"analysis.derived.Ni.span": [0, 0.5]})
    Path("case.toml").write_text(case.to_toml())
    assert spans(parch.load_case("case.toml")) == {"Ni": [0, 0.5]}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"analysis.derived": {"A": "1 - b"}}, "the name A is taken"),
        ({"analysis.derived": {"c": "a", "C": "b"}}, "the name C is taken"),
        ({"analysis.derived": {"x": "a"}}, "the name x is taken"),
        ({"analysis.derived": {"../c": "a"}}, "a name is a letter"),
        ({"analysis.derived": "1 - a - b"}, "name up to 8 formulas"),
        ({"analysis.derived.c": "1 - a - d"}, "the name d is unknown"),
        ({"analysis.derived.c": "x"}, "give a formula in a, b"),
        ({"analysis.derived.c": "log(-a)"}, "constant, or not finite"),
        ({"analysis.derived.c.span": [0, 1]}, "beside its formula"),
        ({"analysis.exact": "sin(x)"}, "name the field"),
        ({"analysis.exact.c": "sin(x)"}, "there is no field c"),
        ({"analysis.exact.a": "b*sin(x)"}, "the coordinates and t alone"),
        ({"analysis.exact.a": "sin(z)"}, "the name z is unknown"),
    ],
)
def test_bad_formulas_are_refused(changes, words):
    with pytest.raises(parch.ParchError, match=words):
        parch.load_case(mixture(), changes)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """The same run, with and without a derived field."""
    folder = tmp_path_factory.mktemp("derived")
    for name, derived in (("with", WALL), ("without", None)):
        parch.solve(case_of(analysis_derived=derived), folder / name, quiet=True)
    return folder


def case_of(**named):
    times = {"analysis_times": [20, 40, 60], "output_snapshots": [20, 40, 60], "time_end": 60}
    return small_case(**times | named)


def test_it_is_measured_and_read_but_not_stored_and_leaves_the_run_as_it_is(stored, cli):
    run, plain = parch.open_run(stored / "with"), parch.open_run(stored / "without")
    np.testing.assert_equal(run.history, plain.history)
    np.testing.assert_equal({n: run.statistics[n] for n in plain.statistics}, plain.statistics)
    with h5py.File(run.snapshots[-1].path) as file:
        assert set(file) == {"phi", "x", "y"}
    wall, values = run["Wall"], [1 - snapshot[...] ** 2 for snapshot in plain.snapshots]
    np.testing.assert_array_equal([snapshot.to_xarray() for snapshot in wall.snapshots], values)
    np.testing.assert_allclose(run.statistics["variance_Wall"], np.var(values, axis=(1, 2)))
    power = wall.curve("structure_factor")[2] @ wall.curve("mode_counts")[2][0]
    np.testing.assert_allclose(power, 480 * wall.statistics["variance"])
    np.testing.assert_equal(wall.statistics["separation"], plain.statistics["separation"])
    assert (run.derived, run.phases, cli("check", run.path)[0]) == (["Wall"], plain.phases, 0)


def test_a_resume_adds_keeps_and_does_not_redefine(stored, cli):
    def resume(end, **named):
        parch.solve(case_of(**named), "a", on_step=lambda run: run.latest.time > end, quiet=True)

    resume(20)
    resume(40, analysis_derived=WALL, analysis_exact="0")
    for change in (
        {"analysis_derived": {"Wall": "phi^2"}},
        {"analysis_derived": {"Wall": {"formula": "1-phi^2", "span": [0, 2]}}},
        {"analysis_exact": "1"},
    ):
        with pytest.raises(parch.ParchError, match="its statistics are of analysis"):
            resume(60, **change)
    resume(60)
    run, whole = parch.open_run("a"), parch.open_run(stored / "with")["Wall"]
    for read in (lambda own: own.statistics["length_k1"], lambda own: own.curve("histogram")[2]):
        assert np.isnan(read(run["Wall"])[0]).all()
        np.testing.assert_array_equal(read(run["Wall"])[1:], read(whole)[1:])
    largest = [np.abs(snapshot[...]).max() for snapshot in run.snapshots]
    np.testing.assert_array_equal(run.statistics["error_max"], [np.nan, *largest[1:]])
    assert cli("check", "a")[0] == 0
    (group,) = group_runs([Path("a")], name="Wall")
    assert group.time.tolist() == [40, 60]
    np.testing.assert_array_equal(group.curves("histogram", 60)[1], whole.curve("histogram")[2][2:])


@pytest.mark.slow
def test_a_stored_run_gains_it_by_analyse_and_a_branch_by_its_case(stored, cli):
    shutil.copytree(stored / "without", "a")
    assert cli("plot", "a", "--field", "Wall")[0] == 2
    assert cli("analyse", "a", "--set", "analysis.derived.Wall=1 - phi^2")[0] == 0
    found, expected = (parch.open_run(path)["Wall"] for path in ("a/analysis", stored / "with"))
    np.testing.assert_allclose(found.statistics["length_k1"], expected.statistics["length_k1"])
    assert (found.droplets["time"] == 60).sum() == expected.statistics["droplets"][-1] > 0
    for source in ("a", "a/snapshots/phi_000002.h5"):
        assert cli("plot", source, "--field", "Wall", "--out", "wall.png")[0] == 0
        drawn = np.genfromtxt("wall.csv", delimiter=",", skip_header=1)[:, -24:]
        np.testing.assert_allclose(drawn, expected.snapshots[-1], atol=1e-5)

    changes = keys(time_end=80, analysis_times=[70, 80], analysis_derived={"d": "phi^3"})
    parch.solve(branch_of(Path("a"), None, changes | {"analysis.exact": "0"}), "b", quiet=True)
    groups = group_runs([Path("b")], name="d")
    assert groups[0].time.tolist() == [70, 80] and growth_figure(groups)
    names = {getattr(part, "name", "") for section in SECTIONS.values() for part in section(groups)}
    assert {"derived-d", "scaling", "curvature"} <= names


def test_an_overwritten_run_does_not_take_the_formulas_of_its_old_analysis(stored, cli):
    shutil.copytree(stored / "without", "a")
    cli("analyse", "a", "--set", "analysis.derived.u=-phi")
    assert "u" in parch.open_run("a").snapshots[0].derived
    parch.solve(small_case(time_end=0, initial_mean=0.3), "a", overwrite=True, quiet=True)
    with pytest.raises(parch.InputError, match="has no field u"):
        parch.open_run("a").snapshots[0]["u"]


def test_a_formula_that_is_not_finite_loses_only_its_own_statistics():
    case = small_case(time_end=1, analysis_times=[0, 1], analysis_derived={"d": "log(phi)"})
    with pytest.warns(parch.ParchWarning, match="analysis.derived.d is not finite") as warned:
        assert parch.solve(case, "a", quiet=True)["status"] == "finished"
    run = parch.open_run("a")
    assert len(warned) == 1 and np.isfinite(run.statistics["variance"]).all()
    assert np.isnan(run.statistics["variance_d"]).all()
    assert np.isfinite(run["d"].snapshots[0].plot().axes[0].images[0].get_clim()).all()


@pytest.mark.slow
def test_the_parts_and_the_isosurface_of_a_formula_in_the_coordinates():
    box = {
        "grid_shape": [6, 6, 8],
        "time_end": 0,
        "analysis_derived": {"d": "phi + x + 10*y + 100*z"},
    }
    parch.solve(formula_case("sin(pi*x/2)", analysis_times=[], **box), "a", quiet=True)
    (snapshot,) = parch.open_run("a")["d"].snapshots
    z, y, x = np.ix_(range(8), range(6), range(6))
    expected = np.sin(np.pi * x / 2) + x + 10 * y + 100 * z
    np.testing.assert_allclose(snapshot[2, :2, [1, 3]], expected[2, :2][:, [1, 3]])
    np.testing.assert_allclose(snapshot[..., 1], expected[..., 1])
    surface = Isosurface.of([snapshot])
    assert surface.level == pytest.approx(expected.max() / 2)
    read = surface.region.read(snapshot, surface.level)
    np.testing.assert_allclose(read.T + surface.level, expected, atol=1e-4)
    with styled():
        assert "isosurface-d" in {part.name for part in fields_section(group_runs([Path("a")]))}


@pytest.mark.slow
def test_a_run_of_format_3_resumes_with_both_keys(cli):
    shutil.copytree(CHECKOUT / "tests/fixtures/format-3", "old")
    case = parch.load_case("old/case.toml", keys(analysis_derived=WALL, analysis_exact="0"))
    assert parch.solve(case, "old", quiet=True)["energy"] == pytest.approx(24.078573353822698)
    run = parch.open_run("old")
    assert run.statistics["variance_Wall"][-1] == pytest.approx(np.var(run["Wall"].snapshots[-1]))
    assert cli("check", "old")[0] == 0
