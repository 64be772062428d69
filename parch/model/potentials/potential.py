"""Bulk free energies F(φ).

Each formula is written once, as a function of φ and a tuple of parameters. NumPy evaluates it
here, and numba compiles the same function into the physical sweep.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

Parameters = tuple[float, ...]
Pointwise = Callable[[Any, Parameters], Any]


@dataclass(frozen=True, eq=False)
class Potential:
    """F, F′ and F″. For a free energy of your own, see `parch.custom_potential`."""

    formulas: tuple[Pointwise, Pointwise, Pointwise]
    parameters: Parameters
    samples: np.ndarray = field(repr=False)  # ascending values of φ that span all the wells
    domain: tuple[float, float] = (-inf, inf)  # the open interval on which F exists
    curvature_peaks: tuple[float, ...] = ()  # where F″ may have a local maximum
    user_functions: tuple[Callable[[float], float], ...] = ()

    def density(self, phi: Any) -> Any:
        return self.formulas[0](phi, self.parameters)

    def slope(self, phi: Any) -> Any:
        return self.formulas[1](phi, self.parameters)

    def curvature(self, phi: Any) -> Any:
        return self.formulas[2](phi, self.parameters)

    def admits(self, low: float, high: float) -> bool:
        return self.domain[0] < low and high < self.domain[1]

    def max_curvature(self, low: float, high: float) -> float:
        """The largest F″ on [low, high], which is what κ has to reach."""
        peaks = (phi for phi in self.curvature_peaks if low < phi < high)
        return float(max(self.curvature(phi) for phi in (low, high, *peaks)))
