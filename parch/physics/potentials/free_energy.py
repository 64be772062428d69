"""What the solver needs to know of a bulk free energy F, whatever its number of variables."""

from collections.abc import Iterable, Sequence
from math import inf
from typing import Any, Self

import numpy as np

from parch.expressions.routine import Parameters, Program


class FreeEnergy:
    """F as a function of the components ψ. A *composition* has one value for each component.

    `Potential` is the kind with one variable, and `CoupledEnergy` the kind with any number. An
    `InhomogeneousEnergy` is one of those at each place.
    """

    parameters: Parameters  # the numbers in F, at one moment
    program: Program | None  # gives the parameters at any time, if they change
    remedy: str | None  # advice for a run that F″ near a bound of F brings to a halt
    domain: tuple[float, float] = (-inf, inf)  # the open interval in which the fields must stay
    spans: Sequence[Sequence[float]] = ()  # each field's range, if F itself does not tell it

    def with_parameters(self, parameters: Parameters) -> Self:
        """The same F at another moment."""
        raise NotImplementedError

    @property
    def scale(self) -> float:
        """The range of values that a component can be expected to take."""
        raise NotImplementedError

    @property
    def tangent(self) -> tuple[float, float]:
        """(a, b) of a line a + bψ₀ that the solver subtracts from F, to keep round-off small."""
        return 0.0, 0.0

    def base(self, mean: float) -> float:
        """The energy per volume that the solver leaves out, if ψ₀ has this mean."""
        return 0.0

    def admits(self, low: float, high: float) -> bool:
        """Whether this range of the fields lies within the `domain`."""
        return self.domain[0] < low and high < self.domain[1]

    def exists(self, compositions: np.ndarray) -> np.ndarray:
        """Whether F and its gradient are finite at each of the compositions [component, point]."""
        raise NotImplementedError

    def is_finite(self, compositions: np.ndarray) -> np.ndarray:
        """Like `exists`, but by evaluating F even where the `domain` would tell."""
        return self.exists(compositions)

    def hessian(self, compositions: Any) -> np.ndarray:
        """∂²F/∂ψᵢ∂ψⱼ, indexed [..., i, j], at the compositions [component, ...]."""
        raise NotImplementedError

    @property
    def least_curvature(self) -> float:
        """The least eigenvalue of the Hessian at any composition. It drives the separation."""
        raise NotImplementedError

    def curvature_bounds(
        self, low: float, high: float, measured: Iterable[float]
    ) -> Iterable[float]:
        """For each component, the κ that the energy law needs.

        The fields lie between `low` and `high`. `measured` are the largest values of the bounds
        that the physical sweep has evaluated point by point, with those of the walls' energy.
        """
        return measured

    def curvature_size(self, low: float, high: float, measured: Iterable[float]) -> float:
        """A typical |F″| for such fields, which is positive even where F is concave."""
        return max(*measured, -self.least_curvature)

    def interface_compositions(self, conserved: Sequence[bool]) -> np.ndarray:
        """Samples [component, point] of the compositions through which interfaces can pass."""
        raise NotImplementedError

    @property
    def probes(self) -> Any:
        """A few compositions at which to watch how F and M change in time."""
        raise NotImplementedError
