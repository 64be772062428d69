import numpy as np
import pytest
from scipy import stats

from parch.analysis.growth import fit_growth, local_slope, scaling_regime

TIME = np.logspace(0, 5, 51)


def test_the_fit_leaves_out_the_early_and_the_finite_size_regime():
    length = np.clip(3 * TIME ** (1 / 3), 10, 70)
    table = {"time": TIME, "length_k1": length, "separation": np.minimum(TIME / 20, 0.9)}
    fit = fit_growth(TIME, [length], scaling_regime(table, 2.0, 256.0))
    assert (fit.exponent, fit.prefactor) == pytest.approx((1 / 3, 3))
    assert (fit.start, fit.end, fit.half_width) == (TIME[19], TIME[39], None)
    assert fit_growth(TIME, [length], scaling_regime(table, 2.0, 60.0)) is None


def test_the_interval_is_students():
    exponents = [0.30, 0.33, 0.35, 0.32]
    fit = fit_growth(TIME, [TIME**n for n in exponents], TIME > 0)
    interval = stats.ttest_1samp(exponents, 0).confidence_interval(0.95)
    assert (fit.exponent - fit.half_width, fit.exponent + fit.half_width) == pytest.approx(interval)
    assert local_slope(TIME, TIME**0.3) == pytest.approx(0.3)
