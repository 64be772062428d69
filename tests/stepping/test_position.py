"""Free energies that depend on the position, and the energy of walls."""

import csv
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy.optimize import brentq

import parch
from parch.case.automatic_grid import needs_all_modes
from parch.physics.stability import fastest_wave
from parch.postprocess.report.groups import group_runs
from parch.postprocess.report.wall_layers import layer_thickness, layers_figure, value_on_wall
from tests.helpers import assert_identical_runs, keys, mixture, starting_as, steps_to
from tests.reference import Reference

LANDAU = {
    "model.potential": "formula",
    "model.free_energy": "phi^4/4 - A*phi^2/2 + V*phi",
    "model.span": [-2, 2],
}
WALL = {"model.wall_energy": {"y_min": "G*phi^2/2 - H*phi"}, "grid.walls": "y"}


def case_of(model, **named):
    return parch.load_case({"grid.length": [40, 40], "time.end": 100} | model, keys(**named))


def landau(depth, potential=0, **named):
    return case_of(LANDAU, constants_A=depth, constants_V=potential, **named)


def walled(field, enhancement, start="1", **named):
    start = {"initial_kind": "expression", "initial_expression": start}
    return case_of(WALL, constants_H=field, constants_G=enhancement, **start | named)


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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("field", "enhancement"), [(0.2, 1e-9), (1.1, 1e-9), (-0.3, 1e-9), (40, 25), (0.1, -2)]
)
def test_the_value_on_a_wall_is_that_of_theory(field, enhancement):
    """In equilibrium with the upper phase, (φ² − 1)/√2 = −w′(φ) on the wall."""
    case = walled(field, enhancement, grid_length=[24, 150], time_end=1e5)
    exact = brentq(lambda phi: (phi**2 - 1) / 2**0.5 + enhancement * phi - field, 0, 5)
    with parch.Simulation(case) as simulation:
        energies = [step.energy for step in steps_to(simulation, 1e5)]
        profile = simulation.field()[:, 0]
    assert np.diff(energies).max() < 1e-9
    assert value_on_wall(profile) == pytest.approx(exact, rel=0.01)
    y = case.grid.axes[1].points[:10] / 2**0.5
    layer = (exact + np.tanh(y)) / (1 + exact * np.tanh(y))
    np.testing.assert_allclose(profile[:10], layer, rtol=0.02)


@pytest.mark.slow
def test_kappa_covers_a_stiff_wall():
    """The half cell is a spring in series with the wall, and limits what that adds."""
    with parch.Simulation(walled(1.001e6, 1e6, grid_shape=[8, 80])) as simulation:
        assert simulation.latest.kappa == pytest.approx(1.05 * (2 + 2 / 0.5**2), rel=1e-4)


@pytest.mark.slow
def test_a_slow_change_of_a_wall_does_work():
    """The field keeps up, so next to none of the work is dissipated."""
    case = walled("t/2e4", 1e-9, grid_shape=[4, 32], grid_length=[4, 16], time_end=1e4)
    with parch.Simulation(case) as simulation:
        change = simulation.advance(1e4).energy
        assert change < -2
        assert simulation._integrator.state.work == pytest.approx(change, rel=1e-3)


@pytest.mark.slow
def test_a_run_resumes_and_reports_its_layer():
    start = "-0.9 + 0.01*cos(pi*x/4)"
    named = {"grid_shape": [8, 64], "grid_length": [8, 40], "output_snapshots": [0, 50, 100]}
    case = walled(0.8, 1e-9, start, analysis_times=[10, 50, 100], **named)
    parch.solve(case, "whole", quiet=True)
    parch.solve(parch.load_case(case, {"time.end": 50}), "parts", quiet=True)
    parch.solve(case, "parts", quiet=True)
    assert_identical_runs("whole", "parts")

    layers_figure(group_runs([Path("whole")])[0]).save_numbers(Path("layers.csv"))
    rows = list(csv.DictReader(Path("layers.csv").read_text().splitlines()))
    assert [row["series"] for row in rows] == ["y_min"] * 3
    profile = parch.open_run("whole").snapshots[-1][...].mean(axis=1)
    thickness = float(rows[-1]["thickness"])
    assert np.interp(thickness, case.grid.axes[1].points, profile) == pytest.approx(-0.9)
    assert float(rows[0]["thickness"]) < thickness < 10


def test_a_flat_profile_has_no_layer():
    assert np.isnan(layer_thickness(np.ones(8), 1.0))


@pytest.mark.slow
def test_an_order_parameter_has_a_contact_angle():
    """Between walls of 60° and 120°, a straight interface is at rest."""
    field = starting_as("tanh(24 - x)", conserved=False)
    model = {"model.free_energy": "(u^2 - 1)^2/4", "fields.u": field, "grid.walls": "xy"}
    angles = {"y_min": 60, "y_max": 120}
    case = mixture(model, grid_shape=[96, 32], grid_length=[48, 16], model_contact_angle=angles)
    with parch.Simulation(case) as simulation:
        simulation.advance(300)
        reach = simulation.field().mean(axis=1) * 24
    slope = np.polyfit(case.grid.axes[1].points, reach, 1)[0]
    assert np.degrees(np.arctan2(1, -slope)) == pytest.approx(60, abs=1.5)


def test_a_potential_leaves_a_contact_angle_its_meaning():
    named = {"grid_walls": "y", "model_contact_angle": 60, "grid_shape": [40, 40]}
    with_gravity, plain = (landau(1, potential, **named).equation for potential in ("y/50", 0))
    assert with_gravity.further_curvature == pytest.approx(plain.further_curvature, rel=1e-6)
    with pytest.raises(parch.InputError, match="the phases vary in space"):
        landau("1 + x/40", **named)


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"grid_walls": None}, 'needs walls, as with grid.walls = "y"'),
        ({"model_wall_energy": {"x_max": "phi"}}, 'needs walls, as with grid.walls = "x"'),
        ({"model_wall_energy": {"bottom": "phi"}}, "the key bottom is unknown"),
        ({"model_wall_energy": "phi*z"}, "the name z is unknown"),
        ({"model_wall_energy": "phi/y"}, "not finite on y_min"),
        ({"model_wall_energy": "-5*phi^2"}, "a layer 0.1 thick, which a spacing of 1 cannot"),
    ],
)
def test_bad_wall_energies(named, message):
    with pytest.raises(parch.InputError, match=message):
        parch.load_case(walled(1, 1, grid_shape=[40, 40]), keys(**named))


def test_a_wall_cannot_act_on_a_field_without_a_gradient_energy():
    model = {
        "model.free_energy": "(u^2 - 1)^2/4 + (u - v)^2",
        "fields.u": {"span": [-1, 1]},
        "fields.v": {"span": [-1, 1], "epsilon": 0},
        "grid.walls": "y",
    }
    assert mixture(model, model_wall_energy="u").equation.walls
    with pytest.raises(parch.InputError, match="v has no gradient energy"):
        mixture(model, model_wall_energy="u*v")


@pytest.mark.parametrize("epsilon", [0, 1])
def test_a_frozen_field_may_pattern_a_wall_and_does_not_yield_to_it(epsilon):
    model = {
        "model.free_energy": "(u^2 - 1)^2/4",
        "fields.u": {"span": [-1, 1], "epsilon": 0.5},
        "fields.p": {"span": [-1, 1], "epsilon": epsilon, "mobility": 0},
        "grid.walls": "y",
    }
    assert mixture(model, model_wall_energy="u*p").equation.walls.compliances.tolist() == [4, 0]
