"""The ageing law C ∝ x^−λ and its fit.

C(t, t_w) is the correlation between the field at time t and the field at an earlier age t_w, and x
= L(t)/L(t_w) is the factor by which the domain length has grown in between.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parch.postprocess.fits.growth import LEAST_GROWTH, LEAST_POINTS, mean_and_error

LEAST_RATIO = 2.0  # the least x in a fit; at smaller x, C has not yet reached its power law
LEAST_SIGNAL = 2.0  # the least ratio of C to the chance correlation of unrelated fields


def least_exponent(ndim: int) -> float:
    """Yeung, Rao and Desai's bound λ ≥ d/2 + 2, for an age in the scaling regime.

    It follows from S(k) ∝ k⁴ at small k, where S is the structure factor.
    """
    return ndim / 2 + 2


def chance_correlation(structure: np.ndarray, at_age: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The standard deviation of C between two independent random fields in a finite box.

    With the structure factors S = structure[time, k] and S_w = at_age[k], and n = counts[k] modes
    in each shell, it is √(Σ n S S_w / (Σ n S · Σ n S_w)).
    """
    return np.sqrt((structure * at_age) @ counts / (structure @ counts) / (at_age @ counts))


@dataclass(frozen=True)
class Decay:
    """The autocorrelation with one age t_w. `ratio` (x) and `correlation` are [seed, time]."""

    age: float
    time: np.ndarray
    ratio: np.ndarray
    correlation: np.ndarray
    chance: np.ndarray  # the chance correlation at each time, for a single seed
    trusted: np.ndarray  # the mask of the times at which both t and t_w are in the scaling regime

    @property
    def above_noise(self) -> np.ndarray:
        """The mask of the times before C is first lost in the noise of a finite box."""
        stands_out = self.correlation.mean(axis=0) > LEAST_SIGNAL * self.chance
        return np.logical_and.accumulate(stands_out & (self.correlation > 0).all(axis=0))

    @property
    def window(self) -> np.ndarray:
        """The mask of the times to which λ is fitted."""
        return self.trusted & self.above_noise & (self.ratio.mean(axis=0) >= LEAST_RATIO)


@dataclass(frozen=True)
class DecayFit:
    """The fit C = prefactor·x^−exponent for start ≤ x ≤ end, averaged over the seeds."""

    start: float
    end: float
    exponent: float
    prefactor: float
    half_width: float | None  # of the exponent's 95 % confidence interval; None for one seed


def fit_decay(decays: Sequence[Decay]) -> DecayFit | None:
    """Fit log C against log x for each seed, and average. None if the windows are too short.

    All ages have a common slope, but each has its own intercept. With a single line, the offsets
    between ages that collapse imperfectly would bias the slope.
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
