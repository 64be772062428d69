"""What a release has stored opens in every later one."""

import shutil
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import parch
from parch.diagnostics import quantities, statistics
from parch.diagnostics.quantities import CURVES, SCALARS
from tests.helpers import CHECKOUT, small_case
from tests.reference import Reference


def test_format_1_opens_whole_and_resumes():
    shutil.copytree(CHECKOUT / "tests/fixtures/format-1", "old")
    old = parch.open_run("old")
    assert old.summary["status"] == "stopped"
    assert old.history["step"].tolist() == list(range(old.summary["steps"] + 1))
    assert [snapshot.time for snapshot in old.snapshots] == [0, 1]
    assert old.snapshots[1].to_xarray().dims == ("y", "x")
    assert old.views["coarse"][0].shape == (5, 6)
    assert old.curve("structure_factor")[0].tolist() == old.statistics["time"].tolist() == [0, 1]
    case = parch.load_case("old/case.toml")
    assert parch.solve(case, "old", quiet=True)["status"] == "finished"
    parch.solve(case, "new", quiet=True)
    fields = [parch.open_run(folder).snapshots[-1][...] for folder in ("old", "new")]
    np.testing.assert_allclose(*fields, rtol=0, atol=1e-9)


def test_what_an_earlier_release_never_measured_is_nan(monkeypatch, cli):
    case = small_case(time_end=3, analysis_times={"every": 1})
    parch.solve(case, "new", quiet=True)
    with monkeypatch.context() as earlier:
        earlier.delitem(CURVES, "correlation")
        for module in (statistics, quantities):
            earlier.setattr(module, "SCALARS", tuple(n for n in SCALARS if n != "droplets"))
        parch.solve(case, "old", on_step=lambda run: run.latest.time > 1, quiet=True)
    old, new = parch.open_run("old"), parch.open_run("new")
    assert np.isnan(old.statistics["droplets"]).tolist() == [True, True]
    assert np.isnan(old.curve("correlation")[2]).all()
    with pytest.raises(RuntimeError):  # a job that ends between the new column and its checkpoint
        parch.solve(case, "old", on_step=sys.exit, quiet=True)
    assert cli("check", "old")[0] == 0
    parch.solve(case, "old", quiet=True)
    assert cli("check", "old")[0] == 0
    expected = new.statistics | {name: new.curve(name)[2] for name in CURVES}
    expected["droplets"][:2] = expected["correlation"][:2] = np.nan
    np.testing.assert_equal(old.statistics | {n: old.curve(n)[2] for n in CURVES}, expected)


def test_a_format_1_run_keeps_its_method_under_a_case_that_names_none():
    shutil.copytree(CHECKOUT / "tests/fixtures/format-1", "old")
    case = parch.load_case("old/case.toml", {"method.name": None, "method.parameter": None})
    assert case["method.name"] == "leapfrog"
    summary = parch.solve(case, "old", quiet=True)
    assert (summary["status"], summary["settings"]["method.name"]) == ("finished", "rierk24")


def test_format_2_opens_whole_and_resumes_with_its_velocity(cli):
    shutil.copytree(CHECKOUT / "tests/fixtures/format-2", "old")
    assert cli("check", "old")[0] == 0
    old, case = parch.open_run("old"), parch.load_case("old/case.toml")
    assert (old.summary["status"], case["method.name"]) == ("stopped", "drift")
    assert old.curve("correlation")[0].tolist() == [snapshot.time for snapshot in old.snapshots]
    with h5py.File(next(Path("old/checkpoints").iterdir())) as file:
        now, earlier = (file[name][...].T * 120 for name in ("spectrum", "earlier_spectrum"))
    phi, velocity = np.fft.irfft2(now), np.fft.irfft2(now - earlier) / old.history["dt"][-1]
    seen = []
    parch.solve(case, "old", on_step=lambda run: seen.append((run.latest, run.field())), quiet=True)
    step, found = seen[0]
    stages = Reference([12, 10], [12, 10]).stages(
        case.method, phi, 0, step.dt, step.kappa, velocity
    )
    np.testing.assert_allclose(found, stages[-1], rtol=0, atol=1e-12)
    assert [snapshot.time for snapshot in parch.open_run("old").snapshots] == [0, 1, 2]


def test_a_noisy_run_of_format_2_keeps_its_noise():
    """It began at t = 1, for which a new run has other noise. The energy is that release's."""
    shutil.copytree(CHECKOUT / "tests/fixtures/format-2-noise", "old")
    case = parch.load_case("old/case.toml")
    old, new = (parch.solve(case, folder, quiet=True)["energy"] for folder in ("old", "new"))
    assert old == pytest.approx(12.215427958276019, rel=1e-12)
    assert new != pytest.approx(old, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "steps", "energy"),
    [
        ("format-3", 35, 24.078573353822698),
        ("format-3-mixture", 46, 43.56828355347043),
        ("format-3-one-field", 73, 22.80812124556079),
        ("format-4", 25, 40.12709302092492),
    ],
)
def test_a_later_format_opens_whole_and_resumes_as_its_release_did(name, steps, energy, cli):
    shutil.copytree(CHECKOUT / "tests/fixtures" / name, "old")
    assert cli("check", "old")[0] == 0
    old = parch.open_run("old")
    assert (old.summary["format_version"], old.summary["status"]) == (
        int(name.split("-")[1]),
        "stopped",
    )
    summary = parch.solve(parch.load_case("old/case.toml"), "old", quiet=True)
    assert (summary["steps"], summary["energy"]) == (steps, pytest.approx(energy, rel=1e-11))
    assert cli("check", "old")[0] == 0
    resumed = parch.open_run("old")
    for run in [resumed[field] for field in resumed.fields] or [resumed]:
        assert [snapshot.time for snapshot in run.snapshots] == [0, 4, 8, 12]
        variances = [snapshot[...].var() for snapshot in run.snapshots]
        np.testing.assert_allclose(run.statistics["variance"], variances, rtol=1e-9)
