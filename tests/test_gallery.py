"""Each case of the gallery, in a corner of its box."""

import numpy as np
import pytest

import parch
from tools.studies.gallery import cases

CASES = cases()


def test_the_gallery_is_whole():
    assert len(CASES) == 14


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.equation.theory])
def test_the_mixture_separates_into_its_phases(name):
    whole = CASES[name]
    corner = {"grid.shape": [40, 40], "grid.length": 40 * whole.grid.spacing[0]}
    case = parch.load_case(whole, corner | {"grid.dealias": whole.grid.dealias})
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
def test_a_gradient_of_temperature_gives_each_place_its_phases():
    case = parch.load_case(CASES["gradient"], {"grid.shape": [64, 160]})
    with parch.Simulation(case) as simulation:
        simulation.advance(case.time.end)
        amplitude = np.abs(simulation.field()).max(axis=1)
    phases = np.sqrt(np.maximum(0.8 - case.grid.axes[1].points / 160, 0))
    np.testing.assert_allclose(amplitude[:80], phases[:80], atol=0.1)
    assert amplitude[145:].max() < 0.02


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
    if name == "core-shell":  # b lies between the cores and the solvent
        a, b = (run.snapshots[-1][own][...] for own in "ab")
        assert b[np.abs(a - 0.25) < 0.1].mean() > 2 * max(b[a > 0.8].mean(), np.median(b[a < 0.05]))
