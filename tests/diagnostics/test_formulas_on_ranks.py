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


def test_the_norms_of_a_known_error():
    wave, box = "0.1*sin(2*pi*x/12)", {"grid_shape": [12, 8, 6], "grid_length": [12, 4, 3]}
    case = formula_case(wave, analysis_exact=f"{wave} - 0.02*(y == 3)*(z == 2)", **box)
    with parch.Simulation(case) as simulation:
        found = simulation.statistics().scalars
    assert (found["error_max"], found["error_l2"]) == pytest.approx((0.02, 0.02 * (12 / 4) ** 0.5))


def test_a_formula_that_fails_on_one_rank_is_nan_on_all():
    hole = "log(abs(x - 3) + abs(y - 19))"
    case = formula_case("0.1*sin(x)", analysis_exact=hole, analysis_derived={"d": f"phi + {hole}"})
    with parch.Simulation(case) as simulation:
        assert np.isnan(simulation.statistics("d").scalars["length_k1"])
        assert np.isnan(simulation.statistics().scalars["error_max"])
        with pytest.raises(parch.ParchError, match="not finite"):
            simulation.field("d")
