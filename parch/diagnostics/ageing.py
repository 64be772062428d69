"""The two-time autocorrelation: how far a field still resembles itself at an earlier time."""

from collections.abc import Sequence
from math import nan

import numpy as np

from parch.diagnostics.kernels import sum_products
from parch.diagnostics.quantities import PATTERN
from parch.spectral.transform import Transform
from parch.support.parallel import together


class Autocorrelation:
    """C(t, t_w) = ⟨δφ(t)·δφ(t_w)⟩/(σ(t)·σ(t_w)), with δφ = φ − ⟨φ⟩ and σ² = ⟨δφ²⟩.

    The waiting times t_w are called ages. `patterns` maps each age that has passed to this rank's
    Fourier coefficients of δφ(t_w)/σ(t_w).
    """

    def __init__(self, transform: Transform) -> None:
        self._transform = transform
        self.patterns: dict[float, np.ndarray] = {}

    def make_room(self, age: float) -> np.ndarray:
        """Allocate the pattern of this age, filled with zeros."""
        transform = self._transform
        with together(transform.comm, f"keep the field of t = {age:g} for analysis.ages"):
            self.patterns[age] = np.zeros((transform.columns, transform.column_length), PATTERN)
        return self.patterns[age]

    def remember(self, age: float, spectrum: np.ndarray, deviation: float) -> np.ndarray:
        """Store and return the pattern of a field whose standard deviation is `deviation`."""
        pattern, first = self.make_room(age), int(self._transform.holds_mean)
        if deviation > 0:
            modes, out = spectrum.reshape(-1)[first:], pattern.reshape(-1)[first:]
            np.divide(modes, np.float64(deviation), out=out, casting="same_kind")
        return pattern

    def measure(self, ages: Sequence[float], spectrum: np.ndarray, deviation: float) -> np.ndarray:
        """C for each age: NaN if it has no pattern, and 0 if the field was uniform at that age."""
        transform, sums = self._transform, np.full(len(ages), nan)
        for number, age in enumerate(ages):
            if age in self.patterns:
                reals = (modes.view(modes.real.dtype) for modes in (spectrum, self.patterns[age]))
                sums[number] = sum_products(*reals, transform.multiplicity)
        return transform.comm.allreduce(sums) / (deviation or nan)
