"""Derived fields and errors on any number of ranks, against NumPy on the whole field."""

import numpy as np
import pytest
from mpi4py import MPI

import parch
from tests.helpers import formula_case, mixture

pytestmark = [pytest.mark.mpi, pytest.mark.filterwarnings("ignore::parch.ParchWarning")]


def whole(simulation, name, shape):
    field = np.zeros(shape)
    field[simulation.block] = simulation.field(name)
    return MPI.COMM_WORLD.allreduce(field)


def assert_measured_as(statistics, field):
    scalars, level = statistics.scalars, (field.min() + field.max()) / 2
    assert scalars["variance"] == pytest.approx(field.var(), rel=1e-9)
    assert scalars["fraction_upper"] == (field > level).mean()


def test_the_third_component_of_a_ternary():
    derived = {"c": "1 - a - b", "same": "b", "moving": "a*b*x + t"}
    with parch.Simulation(mixture(analysis_derived=derived)) as simulation:
        for time in (0.0, 0.5):  # at the start, the buffers still hold fields and not components
            simulation.advance(time)
            c, a, b, moving = (whole(simulation, n, (20, 24)) for n in ("c", "a", "b", "moving"))
            np.testing.assert_allclose(c, 1 - a - b, rtol=0, atol=1e-14)
            np.testing.assert_allclose(moving, a * b * 0.75 * np.arange(24) + time, atol=1e-13)
            assert_measured_as(simulation.statistics("c"), c)
        same, own = simulation.statistics("same"), simulation.statistics("b")
    assert same.scalars == pytest.approx(own.scalars, rel=1e-9, nan_ok=True)
    expected = own.curves["structure_factor"]
    assert same.curves["structure_factor"] == pytest.approx(expected, abs=1e-12 * expected.max())


@pytest.mark.parametrize("dealias", [1, "2/3"])
def test_a_square_has_twice_the_wavenumbers_but_only_those_that_the_grid_keeps(dealias):
    box = {"grid_shape": [24, 20], "grid_length": [24, 20], "grid_dealias": dealias}
    start = "0.3*cos(2*pi*2*x/24) + 0.3*cos(2*pi*4*y/20)"
    with parch.Simulation(formula_case(start, analysis_derived={"s": "phi^2"}, **box)) as run:
        found, square, phi = (
            run.statistics("s"),
            whole(run, "s", (20, 24)),
            whole(run, None, (20, 24)),
        )
    np.testing.assert_allclose(square, phi**2, rtol=0, atol=1e-15)
    assert_measured_as(found, square)
    # The square has the waves (4, 0) and (0, 8) with a tenth of the variance each, and (2, ±4).
    kept = 1.0 if dealias == 1 else 0.9
    power = found.curves["structure_factor"] @ found.curves["mode_counts"]
    assert power == pytest.approx(kept * 480 * square.var())
    assert found.scalars["length_x"] == pytest.approx(24 * kept / (0.1 * 4 + 0.8 * 2))
