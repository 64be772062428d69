from dataclasses import replace

import numpy as np
import pytest

from parch.postprocess.fits.decay import Decay, chance_correlation, fit_decay

RATIO = 2 ** (np.arange(13) / 4)


def decay(exponents, chance=0.0, trusted=RATIO > 0, floor=0.0):
    """A power law from x = 2 on, which is flat before."""
    values = np.array([np.clip((RATIO / 2) ** -exponent, floor, 1) for exponent in exponents])
    ratios = np.tile(RATIO, (len(exponents), 1))
    return Decay(1.0, RATIO**3, ratios, values, np.full(len(RATIO), chance), trusted)


def test_the_exponent_is_that_of_the_tail_with_the_spread_of_the_seeds():
    fit = fit_decay([decay([3, 4, 5])])
    assert (fit.start, fit.end, fit.exponent, fit.prefactor) == pytest.approx((2, 8, 4, 16))
    assert fit.half_width == pytest.approx(4.303 / np.sqrt(3), rel=1e-3)


def test_the_fit_ends_at_the_noise_and_with_the_regime():
    assert fit_decay([decay([4], chance=0.02, floor=0.02)]).exponent == pytest.approx(4)
    assert fit_decay([decay([4], trusted=RATIO < 4.1)]).end == pytest.approx(4)
    assert fit_decay([decay([4], trusted=RATIO < 3)]) is None
    assert fit_decay([decay([4], trusted=RATIO < 2.5)] * 2) is None


def test_ages_that_do_not_quite_collapse_keep_their_exponent():
    later = decay([4], trusted=RATIO < 4.1)
    later = replace(later, correlation=1.5 * later.correlation)
    assert fit_decay([decay([4]), later]).exponent == pytest.approx(4)


def test_the_chance_correlation_is_that_of_unrelated_fields():
    k = abs(np.fft.fftfreq(256))
    one, other = k**2 * np.exp(-((k / 0.1) ** 2)), k**2 * np.exp(-((k / 0.2) ** 2))
    noise = np.fft.fft(np.random.default_rng(0).standard_normal((2, 2000, 256)))
    first, second = np.fft.ifft(noise * np.sqrt([one, other])[:, None]).real
    found = np.std([np.corrcoef(a, b)[0, 1] for a, b in zip(first, second, strict=True)])
    assert chance_correlation(one, other, np.ones(256)) == pytest.approx(found, rel=0.05)
