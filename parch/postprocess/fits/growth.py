"""The growth laws L ∝ tⁿ and L³ = L₀³ + Kt: the times at which they hold, and their fits.

L is a domain length. The windows are chosen by length_k1 = 2π/⟨k⟩, where ⟨k⟩ is the first moment of
the structure factor, and by `separation`, which rises from 0 towards 1 as the phases form.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from parch.diagnostics.quantities import EMERGED, LARGEST_BOX_FRACTION, SEPARATED

LEAST_WIDTHS = 6.0  # the least L in a fit, in interface widths: twice the spinodal wavelength
LEAST_POINTS, LEAST_TIME_RATIO = 4, 3.0  # a window's least number of times, and least end/start
# The least L/L₀ in a fit, where L₀ is the pattern's first length. If L³ = L₀³ + Kt, the local slope
# is (1 − (L₀/L)³)/3, which at L/L₀ = 1.75 is within a fifth of 1/3. The rate K needs only that
# growth has begun.
GROWN_FOR_EXPONENT, GROWN_FOR_RATE = 1.75, 1.1
LEAST_GROWTH = 1.2  # the factor that L must gain in a window; t^(1/4) gains 1.32 as t triples
# Growth has stopped if L gains less than the first factor while t gains the second.
STALLED_GROWTH, STALLED_TIME_RATIO = 1.02, 1.5
GROWN_VARIANCE = 2.0  # over its least so far, in a pattern that has grown by itself
# The local slope at t is the secant from t/SECANT_RATIO to t·SECANT_RATIO. The default analysis
# times have the same ratio.
SECANT_RATIO = 10**0.1
DISTINCT_RATIO = 1.05  # two times with a smaller ratio count as one measurement


def fill_gaps(mask: np.ndarray) -> np.ndarray:
    """A mask that is True from the first True of `mask` to its last."""
    return np.logical_or.accumulate(mask) & np.logical_or.accumulate(mask[::-1])[::-1]


def formed(separation: np.ndarray) -> np.ndarray:
    """The mask of the times at which the phases have formed.

    Gaps are filled, because the separation may dip again while small droplets dissolve.
    """
    return fill_gaps(separation >= SEPARATED)


def first_length(statistics: Mapping[str, np.ndarray]) -> float:
    """L₀: the least length_k1 since just before the pattern emerged, or NaN if none did."""
    emerged = np.flatnonzero(statistics["separation"] >= EMERGED)
    if not emerged.size:
        return np.nan
    return float(np.fmin.reduce(statistics["length_k1"][max(emerged[0] - 1, 0) :]))


def scaling_regime(
    statistics: Mapping[str, np.ndarray],
    interface_width: float,
    shortest_side: float,
    grown: float = GROWN_FOR_EXPONENT,
) -> np.ndarray:
    """The mask of the analysis times at which a growth law can be expected to hold.

    The phases must have formed, and L must be at least LEAST_WIDTHS interface widths and `grown`
    times its first value. The regime ends when L exceeds LARGEST_BOX_FRACTION of the box's shortest
    side, or stops growing.
    """
    time, length = statistics["time"], statistics["length_k1"]
    ready = formed(statistics["separation"]) & (time > 0)
    too_large = np.logical_or.accumulate(ready & (length > LARGEST_BOX_FRACTION * shortest_side))
    least = max(LEAST_WIDTHS * interface_width, grown * first_length(statistics))
    window = ready & (length >= least) & ~too_large
    if window.any():
        arrival = time[window & (STALLED_GROWTH * length >= length[window].max())][0]
        if time[window][-1] >= STALLED_TIME_RATIO * arrival:
            window &= time <= arrival
    return window


def is_long_enough(time: np.ndarray, length: np.ndarray) -> bool:
    """Whether a window has enough times, and spans enough in t and in L, for a fit."""
    return bool(
        len(distinct(time)) >= LEAST_POINTS
        and time[-1] >= LEAST_TIME_RATIO * time[0]
        and length[-1] >= LEAST_GROWTH * length[0]
    )


@dataclass(frozen=True)
class GrowthFit:
    """The fit L = prefactor·t^exponent for start ≤ t ≤ end, averaged over the runs."""

    start: float
    end: float
    exponent: float
    prefactor: float
    half_width: float | None  # of the exponent's 95 % confidence interval; None for one run
    per_run: tuple[float, ...] = ()  # each run's own exponent


@dataclass(frozen=True)
class RateFit:
    """The fit L^power = intercept + rate·t for start ≤ t ≤ end, averaged over the runs."""

    start: float
    end: float
    rate: float
    intercept: float
    half_width: float | None  # of the rate's 95 % confidence interval; None for one run
    per_run: tuple[float, ...] = ()


def fit_growth(
    time: np.ndarray, lengths: Sequence[np.ndarray], window: np.ndarray
) -> GrowthFit | None:
    """Fit each run's log L against log t and average. None if the window is too short."""
    time, curves = _within(time, lengths, window)
    if len(distinct(time)) < 2:
        return None
    exponent, intercept, *spread = _mean_line(np.log(time), np.log(curves))
    return GrowthFit(time[0], time[-1], exponent, float(np.exp(intercept)), *spread)


def fit_rate(
    time: np.ndarray, lengths: Sequence[np.ndarray], window: np.ndarray, power: int = 3
) -> RateFit | None:
    """Fit each run's L^power against t and average. None if the window is too short."""
    time, curves = _within(time, lengths, window)
    if len(distinct(time)) < 2:
        return None
    return RateFit(time[0], time[-1], *_mean_line(time, curves**power))


def _within(
    time: np.ndarray, lengths: Sequence[np.ndarray], window: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The window's distinct times at which all lengths are positive, and lengths[run, time]."""
    curves = np.array(lengths)
    window = window & (curves > 0).all(axis=0)
    # Times crowd together at the start of a branch, and would get too much weight.
    rows = np.flatnonzero(window)[distinct(time[window])]
    return time[rows], curves[:, rows]


def _mean_line(x: np.ndarray, samples: np.ndarray) -> tuple[Any, ...]:
    """Fit a line to each row of `samples` by least squares.

    Returns the mean slope, the mean intercept, the half-width of the mean slope's 95 % confidence
    interval, and the individual slopes.
    """
    slopes, intercepts = np.polyfit(x, samples.T, 1)
    slope, error = mean_and_error(slopes)
    half_width = None if error is None else float(error)
    return float(slope), float(intercepts.mean()), half_width, tuple(slopes.tolist())


def mean_and_error(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The mean over the first axis, and the half-width of its 95 % confidence interval.

    For n samples with standard deviation s, the half-width is t·s/√n, where t is the 97.5 %
    quantile of Student's distribution with n − 1 degrees of freedom. It is None if n = 1.
    """
    mean, count = samples.mean(axis=0), len(samples)
    if count < 2:
        return mean, None
    from scipy.special import stdtrit

    return mean, stdtrit(count - 1, 0.975) * samples.std(axis=0, ddof=1) / np.sqrt(count)


def local_slope(time: np.ndarray, length: np.ndarray) -> np.ndarray:
    """d log L / d log t along the last axis, as a secant over a fixed ratio of times.

    A difference between neighbours would magnify any jitter where two times are nearly equal.
    """
    if time[-1] < DISTINCT_RATIO * time[0]:
        return np.full(np.shape(length), np.nan)
    x = np.log(time)
    before, after = (np.clip(x + side * np.log(SECANT_RATIO), x[0], x[-1]) for side in (-1, 1))
    rise = np.apply_along_axis(
        lambda y: np.interp(after, x, y) - np.interp(before, x, y), -1, np.log(length)
    )
    return rise / (after - before)


def distinct(time: np.ndarray) -> np.ndarray:
    """The indices of increasing, positive times, omitting any that nearly equals a later one."""
    kept: list[int] = []
    for index in reversed(range(len(time))):
        if not kept or DISTINCT_RATIO * time[index] <= time[kept[-1]]:
            kept.append(index)
    return np.array(kept[::-1], int)


def log_spaced(time: np.ndarray, among: np.ndarray, most: int) -> np.ndarray:
    """The indices of up to `most` times in the mask `among`, spaced evenly in log t.

    The last time is always included.
    """
    rows = np.flatnonzero(among)[distinct(time[among])]
    if len(rows) <= most:
        return rows
    x = np.log(time[rows])
    return np.unique([rows[np.abs(x - aim).argmin()] for aim in np.linspace(x[-1], x[0], most)])
