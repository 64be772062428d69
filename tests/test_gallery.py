"""Each case of the gallery, in a corner of its box."""

import numpy as np
import pytest

import parch
from tools.studies.gallery import cases

CASES = cases()


def test_the_gallery_is_whole():
    assert len(CASES) == 12


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if not case.names])
def test_the_mixture_separates_into_its_phases(name):
    whole = CASES[name]
    corner = {"grid.shape": [40, 40], "grid.length": 40 * whole.grid.spacing[0]}
    case = parch.load_case(whole, corner)
    summary = parch.solve(case, "run", quiet=True)
    assert all("nears the size of the box" in warning for warning in summary["warnings"])
    run = parch.open_run("run")
    if case.equation.is_steady:
        energy = run.history["energy"]
        assert np.diff(energy).max() <= 1e-12 * np.abs(energy).max()
    field, gap = run.snapshots[-1][...], run.phases["upper"] - run.phases["lower"]
    assert field.min() == pytest.approx(run.phases["lower"], abs=0.15 * gap)
    assert field.max() == pytest.approx(run.phases["upper"], abs=0.15 * gap)
    if not case.equation.traits.reacts:
        assert field.mean() == pytest.approx(run.history["volume"][0] / case.grid.volume, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.names])
def test_a_conserved_field_of_several_separates(name):
    whole = CASES[name]
    # A corner of 40² has no nucleus of PFHub 2a, and evens out.
    corner = {"grid.shape": [80, 80], "grid.length": 80 * whole.grid.spacing[0], "time.end": 300}
    parch.solve(parch.load_case(whole, corner | {"output.snapshots": [300]}), "run", quiet=True)
    run, field = parch.open_run("run"), whole.names[0]
    assert np.ptp(run.snapshots[-1][field]) > 0.8 * np.ptp(whole.spans[field])
    assert np.ptp(run.history[f"volume_{field}"]) < 1e-12 * run.history[f"volume_{field}"][0]
