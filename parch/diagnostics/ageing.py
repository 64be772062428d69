"""The two-time autocorrelation: how much of the pattern at an earlier time, its age, is left."""

from collections.abc import Sequence
from math import nan

import numpy as np

from parch.diagnostics.kernels import sum_products
from parch.diagnostics.quantities import PATTERN
from parch.spectral.transform import Transform
from parch.support.parallel import together


class Autocorrelation:
    """C(t, t_w) = ⟨δφ(t)δφ(t_w)⟩ over both standard deviations, for some ages t_w.

    `patterns` has this rank's modes of δφ/deviation at each age that has passed.
    """

    def __init__(self, transform: Transform) -> None:
        self._transform = transform
        self.patterns: dict[float, np.ndarray] = {}

    def make_room(self, age: float) -> np.ndarray:
        transform = self._transform
        with together(transform.comm, f"keep the field of t = {age:g} for analysis.ages"):
            self.patterns[age] = np.zeros((transform.columns, transform.column_length), PATTERN)
        return self.patterns[age]

    def remember(self, age: float, spectrum: np.ndarray, deviation: float) -> np.ndarray:
        pattern, first = self.make_room(age), int(self._transform.holds_mean)
        if deviation > 0:
            modes, out = spectrum.reshape(-1)[first:], pattern.reshape(-1)[first:]
            np.divide(modes, np.float64(deviation), out=out, casting="same_kind")
        return pattern

    def measure(self, ages: Sequence[float], spectrum: np.ndarray, deviation: float) -> np.ndarray:
        """NaN for an age that has no pattern, and 0 for one at which the field was uniform."""
        transform, sums = self._transform, np.full(len(ages), nan)
        for number, age in enumerate(ages):
            if age in self.patterns:
                reals = (modes.view(modes.real.dtype) for modes in (spectrum, self.patterns[age]))
                sums[number] = sum_products(*reals, transform.multiplicity)
        return transform.comm.allreduce(sums) / (deviation or nan)
