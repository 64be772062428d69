"""A mixture through everything that surrounds a run."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest

import parch
from tests.helpers import launch, mixture, sets

OUTPUT = {
    "grid_shape": [48, 40],
    "grid_length": [36, 30],
    "time_end": 120,
    "output_snapshots": [0, 60, 120],
    "output_views": {"light": {"times": [120], "stride": 2}},
    "analysis_ages": [60],
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixture")
    parch.solve(mixture(**OUTPUT), folder, quiet=True)
    return parch.open_run(folder)


def test_the_files_have_each_field(whole, cli):
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    history, last = whole.history, whole.snapshots[-1]
    with h5py.File(last.path) as file:
        a, b = file["a"][:], file["b"][:]
    found = [history[column][-1] for column in ("volume_a", "a_min", "b_max")]
    assert found == pytest.approx([a.mean() * 36 * 30, a.min(), b.max()])
    np.testing.assert_array_equal(last.to_xarray()["b"], b)
    np.testing.assert_array_equal(whole["b"].views["light"][0], b[::2, ::2].astype("f4"))
    assert whole.statistics["variance_b"][-1] == pytest.approx(b.var())
    assert whole["a"].statistics["fraction_upper"][-1] == np.mean(a > (a.min() + a.max()) / 2)
    correlation = np.corrcoef(b.ravel(), whole.snapshots[1]["b"][...].ravel())[0, 1]
    assert whole["b"].curve("autocorrelation")[2][-1, 0] == pytest.approx(correlation, abs=1e-6)
    reader = vtkXdmfReader()
    reader.SetFileName(str(whole.path / "fields.xdmf"))
    reader.Update()
    assert {reader.GetPointArrayName(n) for n in range(2)} == {"a", "b"}
    assert cli("check", whole.path)[0] == 0
    assert "fastest wave" in cli("plan", whole.path / "case.toml")[1]


def test_what_would_be_ignored_or_fail_later_is_refused(whole, cli):
    richer = "--set=fields.a.initial.mean=0.7", "--set=time.end=200"
    assert "outside the domain" in cli("plan", whole.path / "case.toml", *richer)[2]
    assert "its parent's fields" in cli(f"--from={whole.path}", "--out=branch", *richer)[2]


@pytest.mark.parametrize("ranks", [0, pytest.param(3, marks=pytest.mark.slow)])
def test_it_resumes_on_any_ranks(ranks, whole, cli):
    parch.solve(mixture(**OUTPUT), "a", on_step=lambda one: one.latest.time > 70, quiet=True)
    words = "a/case.toml", "--out=a"
    assert (launch(ranks, *words) if ranks else cli(*words))[0] == 0
    resumed, tolerance = parch.open_run("a"), 1e-9 if ranks else 0
    for name, column in (whole.statistics | whole.history).items():
        found = (resumed.statistics | resumed.history)[name]
        np.testing.assert_allclose(found, column, 1000 * tolerance, tolerance, err_msg=name)


def test_another_order_of_the_fields_is_another_run(whole):
    settings = whole.settings
    settings["fields.a"] = settings.pop("fields.a")
    with pytest.raises(parch.InputError, match="holds another run"):
        parch.solve(parch.load_case(settings), whole.path)


@pytest.mark.slow
def test_branches_checks_and_pictures(whole, cli):
    assert cli("converge", whole.path)[0] == cli("analyse", whole.path, "--out=again")[0] == 0
    assert json.loads((whole.path / "convergence.json").read_text())["time_error"] < 0.02
    again = parch.open_run("again")["b"]
    assert again.statistics["length_k1"][-1] == pytest.approx(whole.statistics["length_k1_b"][-1])
    assert (again.droplets["time"] == 120).sum() == whole.statistics["droplets_b"][-1]
    finer = sets(grid_shape=[96, 80], time_end=200)
    status, _, err = cli(f"--from={whole.path}", "--out=finer", *finer)
    assert (status, err.count("is resampled spectrally")) == (0, 1)
    assert "of a nears the size of the box" in err
    checkpoint = max((whole.path / "checkpoints").iterdir())
    with parch.Simulation(
        mixture(initial_file=checkpoint, initial_kind="file", **OUTPUT)
    ) as restarted:
        for found in (restarted.field("b"), parch.open_run("finer").snapshots[0]["b"][::2, ::2]):
            np.testing.assert_allclose(found, whole.snapshots[-1]["b"], atol=1e-12)
    for words in (["report"], ["plot", "--out=a.png"], ["plot", "--field=b"], ["movie"]):
        assert cli(*words, "finer")[0] == 0
    figures = {path.stem for path in Path("finer/report").glob("*.png")}
    assert figures > {"fields", "triangle", "growth-a", "scaling-b", "response"}
    triangle = np.genfromtxt("finer/report/triangle.csv", str, delimiter=",")
    mean, phases = (triangle[triangle[:, 0] == n, 1:4].astype(float) for n in ("mean", "phases"))
    np.testing.assert_allclose(mean, [[0.34, 0.32, 0.34]], atol=1e-3)
    assert phases[0, 0] == pytest.approx(whole.history["a_max"][-1], abs=0.04)
    assert "differs in grid.shape." in Path("finer/report/report.html").read_text()


@pytest.mark.parametrize("shown", [[], ["--field=a"]], ids=str)
def test_a_picture_takes_a_fields_label_and_says_if_it_has_no_scale(shown, whole, cli):
    look = "--label=a=solvent", "--limits", 0, 2
    status, _, err = cli("plot", whole.path, "--out=a.svg", *look, *shown)
    assert status == 0
    assert "solvent" in Path("a.svg").read_text()
    assert ("has no colour scale" in err) == (not shown)


@pytest.mark.slow
def test_a_field_that_is_not_conserved_coarsens_as_the_root_of_time(cli):
    model = {
        "model.free_energy": "(eta^2 - 1)^2/4",
        "fields.eta": {"span": [-1, 1], "conserved": False},
    }
    case = mixture(model, grid_shape=[768, 768], grid_length=768, time_end=500)
    parch.solve(case, "a", quiet=True)
    run = parch.open_run("a")["eta"]
    time, area, length = map(
        run.statistics.get, ("time", "interface_density", "length_correlation")
    )
    slope = np.polyfit(np.log(time[time >= 100]), np.log(area[time >= 100]), 1)[0]
    assert slope == pytest.approx(-0.5, abs=0.03)
    _, r, correlation = run.curve("correlation")
    assert np.interp(length[-1], r, correlation[-1]) == pytest.approx(0.5)
    assert cli("report", "a", "--window", 100, 500)[0] == 0
    assert "n − 1/2" in Path("a/report/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("conserved", [True, False])
def test_only_conserved_droplets_are_set_beside_the_theory_of_ripening(conserved, cli):
    discs = {"kind": "expression", "expression": "tanh(3*(cos(pi*x/16) + cos(pi*y/16) - 0.9))"}
    field = {"span": [-1, 1], "conserved": conserved, "initial": discs}
    model = {"model.free_energy": "(u^2 - 1)^2/4", "fields.u": field}
    parch.solve(mixture(model, grid_shape=[128, 128], grid_length=128, time_end=5), "a", quiet=True)
    assert cli("report", "a")[0] == 0
    assert Path("a/report/droplets-u.png").exists()
    assert Path("a/report/sizes-u.png").exists() == conserved


def test_a_field_from_a_file_of_its_own_has_its_minority_and_both_guards():
    def starting_from(path):
        start = {"kind": "file", "file": str(path), "dataset": "a"}
        rare = {"fields_b.initial": {"mean": 0.05, "amplitude": 0}}
        return mixture(**OUTPUT | {"time_end": 1, "fields_a.initial": start}, **rare)

    with h5py.File("own.h5", "w") as file:
        file["a"] = np.where(np.arange(48) % 8 < 2, 0.1, 0.8) + np.zeros((40, 1))
        file["a"][::2, 4] = 0.1
    with parch.Simulation(case := starting_from("own.h5")) as simulation:
        assert simulation.statistics("a").scalars["droplets"] == 6 + 20
    parch.solve(case, "run", quiet=True)
    with pytest.raises(parch.InputError, match="would delete"):
        parch.solve(starting_from("run/snapshots/phi_000000.h5"), "run", overwrite=True)
    with h5py.File("own.h5", "r+") as file:
        file["a"][0, 0] = 0.2
    with pytest.raises(parch.InputError, match="has changed"):
        parch.solve(case, "run")
