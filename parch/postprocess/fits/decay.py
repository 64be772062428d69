"""The law C ∝ x^−λ by which the autocorrelation decays with x = L(t)/L(t_w), and its fit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parch.postprocess.fits.growth import LEAST_GROWTH, LEAST_POINTS, mean_and_error

LEAST_RATIO = 2.0  # of x: before it, the decay is still bending towards its power law
LEAST_SIGNAL = 2.0  # the correlation over its chance value


def least_exponent(ndim: int) -> float:
    """Yeung, Rao and Desai's bound for an age in the scaling regime. It follows from S ∝ k⁴."""
    return ndim / 2 + 2


def chance_correlation(structure: np.ndarray, at_age: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The standard deviation of C between unrelated fields, from S[time, k] and S[k] at the age."""
    return np.sqrt((structure * at_age) @ counts / (structure @ counts) / (at_age @ counts))


@dataclass(frozen=True)
class Decay:
    """What follows one age. `ratio` and `correlation` are indexed [seed, time]."""

    age: float
    time: np.ndarray
    ratio: np.ndarray
    correlation: np.ndarray
    chance: np.ndarray  # of one seed
    trusted: np.ndarray  # the times that lie in the scaling regime, if the age does

    @property
    def above_noise(self) -> np.ndarray:
        """The times before the correlation is lost in the noise of a finite box."""
        stands_out = self.correlation.mean(axis=0) > LEAST_SIGNAL * self.chance
        return np.logical_and.accumulate(stands_out & (self.correlation > 0).all(axis=0))

    @property
    def window(self) -> np.ndarray:
        return self.trusted & self.above_noise & (self.ratio.mean(axis=0) >= LEAST_RATIO)


@dataclass(frozen=True)
class DecayFit:
    """C = prefactor·x^−exponent between two values of x."""

    start: float
    end: float
    exponent: float
    prefactor: float
    half_width: float | None  # of the 95 % interval, from the spread between runs


def fit_decay(decays: Sequence[Decay]) -> DecayFit | None:
    """Fit parallel lines to each seed's ages, and average. None if the windows are too short.

    A single line would take the gaps of an imperfect collapse for a slope.
    """
    decays = [decay for decay in decays if decay.window.sum() > 1]
    spans = [decay.ratio.mean(axis=0)[decay.window] for decay in decays]
    is_long = any(span.max() >= LEAST_GROWTH * span.min() for span in spans)
    if sum(map(len, spans)) < LEAST_POINTS or not is_long:
        return None
    x = [np.log(decay.ratio[:, decay.window]) for decay in decays]
    y = [np.log(decay.correlation[:, decay.window]) for decay in decays]
    centred = np.hstack([own - own.mean(axis=1, keepdims=True) for own in x])
    slope, error = mean_and_error((centred * np.hstack(y)).sum(axis=1) / (centred**2).sum(axis=1))
    prefactor = float(np.exp((np.hstack(y) - slope * np.hstack(x)).mean()))
    start, end = min(map(min, spans)), max(map(max, spans))
    return DecayFit(start, end, float(-slope), prefactor, None if error is None else float(error))
