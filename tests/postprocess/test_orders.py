"""Observed orders and power laws, on numbers whose law is known."""

import numpy as np
import pytest
from scipy.stats import linregress, t

from parch.postprocess.fits.orders import convergence
from parch.postprocess.fits.power_law import fit_power_law

STEPS = np.array([0.4, 0.2, 0.07, 0.05, 0.02, 0.01])
HALVED = 0.1 / 2.0 ** np.arange(8)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_the_finest_runs_own_error_does_not_bias_the_order(order):
    errors = 3 * (STEPS[:-1] ** order - STEPS[-1] ** order)
    found = convergence(STEPS[:-1], errors, STEPS[-1], order, (1e-16, 1e-14))
    np.testing.assert_allclose(found.orders[1:], order)


@pytest.mark.parametrize("floor", np.geomspace(2e-7, 1e-4, 12))
@pytest.mark.parametrize("add", [np.add, np.hypot, lambda a, b: np.abs(a - b)])
def test_no_order_is_reported_that_a_floor_has_lowered(add, floor):
    found = convergence(HALVED, add(HALVED**2, floor), 0.0, 2, (1e-16, 1e-3))
    assert np.nanmin(found.orders) > 1.8
    assert not found.is_at_floor[30 * floor < HALVED**2].any()


def test_round_off_and_a_wrong_formula_are_floors():
    assert convergence(HALVED[:2], np.array([4e-16, 1e-16]), 0.0, 2, (1e-16, 0)).is_at_floor.all()
    assert convergence(HALVED, HALVED**2 + 1e-4, 0.0, 2, (1e-16, 1e-14)).is_at_floor[2:].all()


@pytest.mark.parametrize("count", [3, 4, 5])
def test_the_erratic_orders_of_long_steps_are_no_floor(count):
    errors = np.array([1.014e-1, 4.444e-2, 4.610e-3, 1.122e-2, 1.1e-2])[:count]
    assert not convergence(HALVED[:count], errors, 0.0, 3, (1e-16, 1e-14)).is_at_floor.any()


def test_a_power_law_is_fitted_only_where_one_holds():
    x = np.array([1.0, 2, 5, 10, 30])
    y = 7 * x**-0.3 * np.array([1.01, 0.98, 1.02, 1, 0.99])
    law, line = fit_power_law(x, y), linregress(np.log(x), np.log(y))
    expected = line.slope, t.ppf(0.975, 3) * line.stderr, np.exp(line.intercept)
    assert (law.exponent, law.half_width, law.prefactor) == pytest.approx(expected)
    for other in (np.exp(-x), 1 + 1 / x, x**0.001):
        assert fit_power_law(x, other) is None
    assert fit_power_law(x[:2], y[:2]) is None
