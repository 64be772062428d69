"""A bulk free energy F(φ) of one variable.

Each formula is written once, as a function of φ and a tuple of parameters. NumPy evaluates it
here, and numba compiles the same function into the physical sweep.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, isfinite
from typing import Any, Self

import numpy as np

from parch.expressions.routine import Parameters, Pointwise, Program
from parch.physics.potentials.free_energy import FreeEnergy

MOST_TURNS = 50  # in the search for a common tangent, which takes about five
MOST_PEAKS = 16  # local maxima of F″ to keep: any further ones are round-off on a flat stretch


@dataclass(frozen=True, eq=False)
class Potential(FreeEnergy):
    """F, F′ and F″. For a free energy of your own, see `parch.custom_potential`."""

    formulas: tuple[Pointwise, Pointwise, Pointwise]
    parameters: Parameters
    samples: np.ndarray = field(repr=False)  # ascending values of φ that span all the wells
    domain: tuple[float, float] = (-inf, inf)  # the open interval on which F exists
    curvature_peaks: tuple[float, ...] | None = ()  # the φ of F″'s local maxima; None to search
    user_functions: tuple[Callable[[float], float], ...] = ()
    affine: tuple[float, float] = (0.0, 0.0)  # a + bφ: a part of F that `formulas` leave out
    remedy: str | None = None
    program: Program | None = None
    first_tangent: tuple[float, float] | None = None  # that of the start, kept for all times

    def with_parameters(self, parameters: Parameters) -> Self:
        return replace(self, parameters=parameters, first_tangent=self.tangent)

    def stiffened(self, curvature: float) -> "Potential":
        """F + ½·curvature·φ², for the theory of the phases. It cannot be compiled."""
        density, slope, second = self.formulas
        formulas = (
            lambda phi, p: density(phi, p) + curvature * phi * phi / 2,
            lambda phi, p: slope(phi, p) + curvature * phi,
            lambda phi, p: second(phi, p) + curvature,
        )
        return replace(self, formulas=formulas, first_tangent=None)

    def density(self, phi: Any) -> Any:
        return self.formulas[0](phi, self.parameters) + self.affine[0] + self.affine[1] * phi

    def excess(self, phi: Any) -> Any:
        """The excess of F over its `tangent`."""
        return self.formulas[0](phi, self.parameters) - self.tangent[0] - self.tangent[1] * phi

    def excess_slope(self, phi: Any) -> Any:
        return self.formulas[1](phi, self.parameters) - self.tangent[1]

    def base(self, mean: float) -> float:
        return self.affine[0] + self.tangent[0] + (self.affine[1] + self.tangent[1]) * mean

    @cached_property
    def tangent(self) -> tuple[float, float]:
        """(a, b) of a line a + bφ that touches the formula from below, at its wells if it has two.

        An affine term moves nothing, but its round-off would drown a slow fall of the energy. So
        the solver works on the excess of F over this line.
        """
        if self.first_tangent:
            return self.first_tangent
        density, slope, p = *self.formulas[:2], self.parameters
        with np.errstate(all="ignore"):
            if self.miscibility_gaps:
                at, other = max(self.miscibility_gaps, key=lambda gap: gap[1] - gap[0])
                b = (density(other, p) - density(at, p)) / (other - at)
            else:
                at = np.median(self.samples)
                b = slope(at, p)
            a = density(at, p) - b * at
            barrier = np.max(density(self.samples, p) - a - b * self.samples)
        # A line that is lost beside F anyway is left out, so the double well is as it is written.
        matters = isfinite(a + b) and abs(a) + abs(b) * np.ptp(self.samples) > 1e-3 * barrier
        return (float(a), float(b)) if matters else (0.0, 0.0)

    @cached_property
    def miscibility_gaps(self) -> list[tuple[float, float]]:
        """The ranges of φ in which F lies above its convex hull, to within one sample."""
        phi, f = self.samples, self.formulas[0](self.samples, self.parameters)
        unstable = 1 + np.flatnonzero(self.curvature(phi[1:-1]) < 0)
        gaps = []
        while unstable.size:
            i, j = _chord_below(phi, f, unstable[0])
            gaps.append((float(phi[i]), float(phi[j])))
            unstable = unstable[unstable > j]
        return gaps

    @cached_property
    def least_curvature(self) -> float:
        return float(np.min(self.curvature(self.samples)))

    @property
    def probes(self) -> Any:
        low, high = self.samples[[0, -1]]
        return low + (high - low) * np.linspace(0.1, 0.9, 9)

    @cached_property
    def scale(self) -> float:
        return float(np.ptp(self.samples))

    def interface_compositions(self, conserved: Sequence[bool]) -> np.ndarray:
        return self.samples[None]

    def exists(self, compositions: np.ndarray) -> np.ndarray:
        return (self.domain[0] < compositions[0]) & (compositions[0] < self.domain[1])

    def is_finite(self, compositions: np.ndarray) -> np.ndarray:
        return np.isfinite(self.excess(compositions[0]) + self.excess_slope(compositions[0]))

    def hessian(self, compositions: Any) -> np.ndarray:
        return np.asarray(self.curvature(compositions[0]))[..., None, None]

    def curvature(self, phi: Any) -> Any:
        return self.formulas[2](phi, self.parameters)

    def max_curvature(self, low: float, high: float) -> float:
        """The largest F″ on [low, high]."""
        curvature, p = self.formulas[2], self.parameters
        largest = max(curvature(low, p), curvature(high, p))
        for phi in self._peaks:
            largest = max(largest, curvature(phi, p)) if low < phi < high else largest
        return float(largest)

    def curvature_bounds(self, low: float, high: float, measured: Iterable[float]) -> tuple[float]:
        return (self.max_curvature(low, high) + max([0.0, *measured]),)

    def curvature_size(self, low: float, high: float, measured: Iterable[float]) -> float:
        return float(np.abs(self.curvature(np.array([low, high]))).max()) + max([0.0, *measured])

    @cached_property
    def _peaks(self) -> tuple[float, ...]:
        if self.curvature_peaks is not None:
            return self.curvature_peaks
        values = self.curvature(self.samples)
        peaks = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        return tuple(self.samples[peaks[np.argsort(values[peaks])[-MOST_PEAKS:]]].tolist())


def _chord_below(x: np.ndarray, y: np.ndarray, point: int) -> tuple[int, int]:
    """The ends of the lowest chord of y(x) that passes a point, found by lowering each in turn."""
    i, j = point - 1, point + 1
    for _ in range(MOST_TURNS):
        left = int(np.argmax((y[j] - y[:point]) / (x[j] - x[:point])))
        after = slice(point + 1, None)
        right = point + 1 + int(np.argmin((y[after] - y[left]) / (x[after] - x[left])))
        if (left, right) == (i, j):
            break
        i, j = left, right
    return i, j
