"""Free energies that depend on the position, and the energy of walls."""

import numba
import numpy as np
import pytest

import parch
from parch.case.automatic_grid import needs_all_modes
from parch.physics.stability import fastest_wave
from tests.helpers import keys
from tests.reference import Reference

LANDAU = {
    "model.potential": "formula",
    "model.free_energy": "phi^4/4 - A*phi^2/2 + V*phi",
    "model.span": [-2, 2],
}


def case_of(model, **named):
    return parch.load_case({"grid.length": [40, 40], "time.end": 100} | model, keys(**named))


def landau(depth, potential=0, **named):
    return case_of(LANDAU, constants_A=depth, constants_V=potential, **named)


@pytest.mark.slow
def test_a_quench_that_enters_late_is_not_missed():
    """The field is uniform and at rest, with ever longer steps, until the front reaches the box."""
    front = "tanh((0.2*(t - 5000) - x)/2)"
    box = {"grid_shape": [64, 2], "grid_length": [48, 1.5], "time_end": 5150}
    case = landau(front, "(t > 5000)*cos(pi*x/24)/50", initial_mean=0.2, initial_amplitude=0, **box)
    truth, x = Reference([64, 2], [48, 1.5]), 0.75 * np.arange(64)

    def at(t):
        depth, potential = np.tanh((0.2 * (t - 5000) - x) / 2), np.cos(np.pi * x / 24) / 50
        truth.slope = lambda phi: phi**3 - depth * phi + (t > 5000) * potential

    (expected,) = truth.implicit(np.full((2, 64), 0.2), [4900, 5150], 1e-6, at)
    with parch.Simulation(case) as simulation:
        simulation.advance(5150)
        assert np.ptp(expected) > 1.5
        assert np.abs(simulation.field() - expected).max() < 0.02


@pytest.mark.slow
def test_a_formula_with_many_parameters_compiles():
    """Python builds a tuple of more than 30 items in another way, which numba barely follows."""
    terms = " + ".join(f"{n}*sin({n}.5*phi)" for n in range(2, 20))
    energy = landau(f"1 + ({terms})/1e4", "y", grid_shape=[4, 4]).equation.energy
    on_rows, at = energy.formulas.locators
    points = np.arange(4.0)
    tables = [energy.formulas.position.table(energy.parameters, axis, points) for axis in "xyz"]
    found = numba.njit(at.__wrapped__)(on_rows((energy.parameters, *tables), 0, 2), 1)
    assert len(found) > 30
    assert found == energy.formulas.at_places(energy.parameters, {"y": 3.0})


def test_forecasts_are_those_of_the_most_unstable_place():
    """The cold spot is far narrower than the spacing of evenly sampled places."""
    box = {"grid_length": [1000, 1000]}
    spot = landau("3*exp(-((x - 333)^2 + (y - 71)^2)/50) - 1", **box)
    alike = landau("2 + t/1e9", **box)
    assert needs_all_modes(spot) and not spot.equation.theory
    assert (spot.grid.shape, spot.grid.dealias) == (alike.grid.shape, 1)
    assert fastest_wave(spot.equation, (0.0,))[0] == pytest.approx(2**2 / 4, rel=0.01)


@pytest.mark.slow
def test_statistics_need_one_threshold_for_the_whole_box():
    stripes = np.ones((40, 1)) * np.tanh(3 * np.sin(np.pi * (np.arange(40) + 0.5) / 10))
    for depth, density in (("1 + x/40", 4 / 40), ("1 - x/20", np.nan)):
        case = landau(depth, "y/100", grid_shape=[40, 40])
        depths = case.constants["A"](x=np.arange(40))
        with parch.Simulation(case, field=stripes) as simulation:
            found = simulation.statistics().scalars
            assert len(simulation.droplets()["volume"]) == (2 if density > 0 else 0)
            assert simulation.latest.kappa == pytest.approx(1.05 * (3 * stripes**2 - depths).max())
        assert found["interface_density"] == pytest.approx(density, nan_ok=True)
        assert np.isnan([found["length_energy"], found["pinning"]]).all()
        assert found["separation"] == pytest.approx(stripes.var() / depths.clip(0).mean(), rel=0.02)
        assert found["length_x"] == pytest.approx(20, rel=0.15)


def test_a_potential_leaves_a_contact_angle_its_meaning():
    named = {"grid_walls": "y", "model_contact_angle": 60, "grid_shape": [40, 40]}
    with_gravity, plain = (landau(1, potential, **named).equation for potential in ("y/50", 0))
    assert with_gravity.further_curvature == pytest.approx(plain.further_curvature, rel=1e-6)
    with pytest.raises(parch.InputError, match="the phases vary in space"):
        landau("1 + x/40", **named)
