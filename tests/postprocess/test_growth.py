import numpy as np
import pytest
from scipy import stats

from parch.postprocess.fits.growth import (
    GROWN_FOR_RATE,
    fit_growth,
    fit_rate,
    is_long_enough,
    local_slope,
    log_spaced,
    scaling_regime,
)

TIME = np.logspace(0, 5, 51)


def table(length, separation=0.9):
    return {"time": TIME, "length_k1": length, "separation": separation + 0 * TIME}


def test_the_fit_leaves_out_the_early_and_the_finite_size_regime():
    length = np.clip(3 * TIME ** (1 / 3), 6, 70)
    statistics = table(length, np.minimum(TIME / 20, 0.9))
    fit = fit_growth(TIME, [length], scaling_regime(statistics, 2.0, 256.0))
    assert (fit.exponent, fit.prefactor) == pytest.approx((1 / 3, 3))
    assert (fit.start, fit.end, fit.half_width) == (TIME[19], TIME[39], None)
    small_box = scaling_regime(statistics, 2.0, 60.0)
    assert not is_long_enough(TIME[small_box], length[small_box])


@pytest.mark.parametrize("power", [3, 4])
def test_a_pattern_that_is_there_from_the_start_is_fitted_once_it_has_grown(power):
    first, rate = 28e-9, 28e-9**power / 500  # in SI
    length = (first**power + rate * TIME) ** (1 / power)
    fit = fit_growth(TIME, [length], scaling_regime(table(length), 1e-9, 1e-5))
    assert fit.exponent == pytest.approx(1 / power, rel=0.06)
    window = scaling_regime(table(length), 1e-9, 1e-5, GROWN_FOR_RATE)
    law = fit_rate(TIME, [length], window, power)
    assert (law.rate / rate, law.intercept / first**power) == pytest.approx((1, 1))
    assert 100 < law.start < fit.start


def test_a_length_at_rest_is_not_fitted():
    assert not scaling_regime(table(28 + 1e-5 * TIME), 2.0, 1e3, GROWN_FOR_RATE).any()
    pinned = 5 * np.minimum(TIME, 1e3) ** 0.25
    fit = fit_growth(TIME, [pinned], scaling_regime(table(pinned), 2.0, 1e3))
    assert (fit.exponent, fit.end) == pytest.approx((0.25, 1e3))
    assert not is_long_enough(TIME, TIME**0.01)


@pytest.mark.parametrize(
    "time",
    [np.append(TIME[:44], 2e4), np.sort([*TIME, 1.001, 100.1]), np.arange(1.0, 2000)],
    ids=["at the end", "elsewhere", "all"],
)
def test_nearly_equal_times_do_not_magnify_jitter(time):
    jitter = 1 + 1e-3 * (-1) ** np.arange(len(time))
    assert local_slope(time, time**0.3 * jitter) == pytest.approx(0.3, abs=0.01)
    chosen = time[log_spaced(time, time > 0, 60)]
    assert (chosen[-1], np.diff(np.log(chosen)).min() > 0.04) == (time[-1], True)


def test_the_interval_is_students():
    exponents = [0.30, 0.33, 0.35, 0.32]
    fit = fit_growth(TIME, [TIME**n for n in exponents], TIME > 0)
    interval = stats.ttest_1samp(exponents, 0).confidence_interval(0.95)
    assert (fit.exponent - fit.half_width, fit.exponent + fit.half_width) == pytest.approx(interval)
    assert local_slope(TIME, TIME**0.3) == pytest.approx(0.3)
