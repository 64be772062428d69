import numpy as np
import pytest
from mpi4py import MPI
from scipy import special

import parch
from tests.diagnostics.test_curvature_on_ranks import fractions_of, moments
from tests.diagnostics.test_statistics_on_ranks import balls, measure
from tests.helpers import formula_case, small_case

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::parch.ParchWarning")]
COARSE = {"grid_shape": [72, 72], "grid_length": [108, 108], "grid_dealias": 2 / 3}


def statistics_of(field, comm=None, **named):
    with parch.Simulation(small_case(**named), comm, field=field) as simulation:
        statistics = simulation.statistics()
        return simulation.field(), statistics.scalars | statistics.curves


@pytest.mark.parametrize("walls", ["", "x", "y"])
def test_kept_modes_have_the_spectrum_that_a_plain_grid_finds(layout, walls):
    shape, alone = layout["grid_shape"], layout | {"grid_ranks": [1], "grid_walls": walls}
    noise = np.random.default_rng(0).normal(0, 0.5, shape[::-1])
    field, serial = statistics_of(noise, MPI.COMM_SELF, grid_dealias=0.7, **alone)
    _, plain = statistics_of(field, MPI.COMM_SELF, **alone)
    _, found = statistics_of(field, grid_dealias=0.7, grid_walls=walls, **layout)
    for name, value in serial.items():
        np.testing.assert_allclose(found[name], value, rtol=1e-9, atol=1e-13, err_msg=name)
    for name in (
        "length_x",
        "length_y",
        "length_z",
        "correlation",
        "interface_density",
        "droplets",
    ):
        np.testing.assert_allclose(found[name], plain[name], rtol=1e-9, atol=1e-13, err_msg=name)
    power = plain["mode_counts"] * plain["structure_factor"]
    shells = len(found["k"])
    assert found["k"] == pytest.approx(plain["k"][:shells])
    assert found["mode_counts"] * found["structure_factor"] == pytest.approx(power[:shells])
    kept = [
        (np.arange(n) < 0.7 * n - 1e-9 if name in walls else abs(np.fft.fftfreq(n)) < 0.3499).sum()
        for name, n in zip("xyz", shape, strict=False)
    ]
    assert found["mode_counts"].sum() == np.prod(kept) - 1


@pytest.mark.parametrize(("mode", "tail"), [(20, 0), (21, 0.35), (23, 1)])
@pytest.mark.parametrize("axis", "xy")
def test_the_tail_has_the_outer_tenth_of_the_kept_modes(axis, mode, tail):
    """The modes up to 23 stand for wavenumbers up to 23.5, whose outer tenth begins at 21.15."""
    scalars, _ = measure(f"cos(2*pi*{mode}*{axis}/108)", **COARSE)
    assert scalars["spectral_tail"] == pytest.approx(tail, abs=1e-12)


@pytest.mark.parametrize(("mode", "tail"), [(42, 0), (43, 0.75)])
@pytest.mark.parametrize("axis", "xy")
def test_the_tail_between_walls(axis, mode, tail):
    """The outer tenth of 47.5 begins at 42.75."""
    scalars, _ = measure(f"cos(pi*{mode}*{axis}/108)", grid_walls=axis, **COARSE)
    assert scalars["spectral_tail"] == pytest.approx(tail, abs=1e-12)


@pytest.mark.parametrize(("dealias", "is_too_coarse"), [(2 / 3, False), (1 / 2, True)])
def test_only_too_few_modes_are_reported(dealias, is_too_coarse, shared):
    case = small_case(time_end=300, **COARSE | {"grid_dealias": dealias})
    parch.solve(case, shared, quiet=True)
    messages = parch.open_run(shared).summary["warnings"]
    of_tail = [message for message in messages if "the grid is too coarse" in message]
    assert len(of_tail) == is_too_coarse
    assert all("grid.dealias" in message for message in of_tail)


def test_the_zero_of_the_correlation_between_wide_shells():
    """Each wave has C = J₀(kr). A straight line between the shells misses its zero by 2 %."""
    scalars, _ = measure("cos(pi*14*x/108)", grid_walls="x", **COARSE)
    zero = special.jn_zeros(0, 1)[0] * 108 / (14 * np.pi)
    assert scalars["length_correlation"] == pytest.approx(zero, rel=1e-3)


def test_a_relaxed_disc_is_measured_through_its_ripples():
    disc = balls((108, 108), ((0.3, 50.2), 35))
    with parch.Simulation(formula_case(disc, **COARSE)) as simulation:
        simulation.advance(20)
        statistics = simulation.statistics()
    scalars = statistics.scalars
    assert scalars["droplets"] == scalars["euler_characteristic"] == 1
    perimeter = 2 * np.pi * scalars["droplet_radius"]
    assert scalars["interface_density"] == pytest.approx(perimeter / 108**2, rel=4e-3)
    assert scalars["length_energy"] == pytest.approx(108**2 / perimeter, rel=4e-3)
    values, fractions, _ = fractions_of(scalars, statistics.curves)
    mean, spread = moments(fractions, values)
    assert mean == pytest.approx(1 / 35, rel=0.02)
    assert spread < 0.1 / 35


@pytest.mark.parametrize("walls", ["", "x"])
def test_the_autocorrelation_is_that_of_the_snapshots(walls, shared):
    case = small_case(
        grid_dealias=0.7, grid_walls=walls, analysis_ages=[2], output_snapshots=[2, 20]
    )
    parch.solve(case, shared, quiet=True)
    run = parch.open_run(shared)
    then, now = (snapshot[...].ravel() for snapshot in run.snapshots)
    found = run.curve("autocorrelation")[2][-1, 0]
    assert found == pytest.approx(np.corrcoef(then, now)[0, 1], abs=1e-6)
