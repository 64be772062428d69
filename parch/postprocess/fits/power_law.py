"""A power law y = A·xᵖ through the results of a sweep, if they follow one."""

from dataclasses import dataclass

import numpy as np

LEAST_POINTS = 3
LEAST_X_RATIO, LEAST_Y_RATIO = 2.0, 1.1  # over less, any smooth curve or any noise would pass
LEAST_EXPLAINED = 0.98  # the fraction R² of the variance of log y that the law must account for


@dataclass(frozen=True)
class PowerLaw:
    exponent: float
    half_width: float  # of the exponent's 95 % confidence interval, from the scatter about the law
    prefactor: float


def fit_power_law(x: np.ndarray, y: np.ndarray) -> PowerLaw | None:
    """The line of least squares through log y against log x, or None if it describes them badly."""
    if len(set(x)) < LEAST_POINTS or not ((x > 0) & (y > 0)).all():
        return None
    if x.max() < LEAST_X_RATIO * x.min() or y.max() < LEAST_Y_RATIO * y.min():
        return None
    from scipy.special import stdtrit

    x, y, freedom = np.log(x), np.log(y), len(x) - 2
    slope, intercept = np.polyfit(x, y, 1)
    scatter = np.var(y - slope * x)
    if scatter > (1 - LEAST_EXPLAINED) * y.var():
        return None
    half_width = stdtrit(freedom, 0.975) * np.sqrt(scatter / (freedom * x.var()))
    return PowerLaw(float(slope), float(half_width), float(np.exp(intercept)))
