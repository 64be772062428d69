"""Several fields with one free energy: E = ∫F + ½ΣG_ij∇φ_i·∇φ_j.

Its components are equations for one field each, which the schemes take side by side. To the control
of the step they are one field, whose norms and energies add up.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import hypot, sqrt
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from parch.expressions.formula import Formula
from parch.physics.components import Components
from parch.physics.equation import TRIED_WAVES, Equation
from parch.physics.potentials.coupled import CoupledEnergy
from parch.physics.terms.diffusion import Diffusion
from parch.physics.terms.relaxation import Relaxation
from parch.physics.terms.source import warn_of_pulses
from parch.physics.terms.term import Cost, Evaluator, Term
from parch.spectral.grid import AXES
from parch.stepping.errors import LEAST_SCALE, ErrorMeasure, Errors
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics
from parch.stepping.sums import Sum
from parch.support.errors import InputError

if TYPE_CHECKING:
    from parch.spectral.grid import Grid
    from parch.spectral.transform import Transform
    from parch.stepping.pointwise import LimiterBounds

OVERSHOOT_PER_STEP = 0.01  # of a field's range


@dataclass(frozen=True, eq=False, kw_only=True)
class Feed(Term):
    """A component's source, which the physical sweep works out with F."""

    does_work: ClassVar = True
    remedy: ClassVar = "check that the sources stay finite"

    number: int
    sources: Formula  # the sum of all fields'

    @property
    def varies_in_space(self) -> bool:
        return any(map(self.sources.uses, AXES))

    def complete(self, settings: dict[str, Any], grid: Grid, moments: list[Equation]) -> None:
        if self.varies_in_space:  # or else it is watched with F
            warn_of_pulses(self.sources, settings, "a field's source")

    def cost(self, ndim: int) -> Cost:
        return Cost(fields=3, buffers=1)

    def amend(self, errors: Errors) -> Errors:
        return errors._replace(local=errors.local.stirred()) if self.varies_in_space else errors

    def bind(self, transform: Transform, equation: Equation) -> Evaluator:
        from parch.stepping.terms.mixture import Feeder

        return Feeder(transform)


@dataclass(frozen=True, eq=False, kw_only=True)
class Motion(Diffusion):
    """A factor of all components' mobilities, and what their motion asks of the control."""

    spans: Sequence[Sequence[float]] = ()

    def amend(self, errors: Errors) -> Errors:
        """Means may move, with no pattern to measure that by."""
        local = replace(errors.local, mean_scale=errors.local.span * LEAST_SCALE)
        return errors._replace(local=local, displacement=Overshoot(self.spans))


@dataclass(frozen=True)
class Overshoot(ErrorMeasure):
    """How far a field's extremes move on beyond its span.

    Inertia carries a vanishing precipitate past its well, to where an F such as PFHub's has no
    lower bound. In a large box no norm would see that.
    """

    spans: Sequence[Sequence[float]]

    def __call__(self, attempt: Attempt) -> float:
        moves = []
        levels = zip(self.spans, attempt.before.levels, attempt.after.levels, strict=True)
        for span, (_, *before), (_, low, high) in levels:
            least, most = min(span[0], before[0]), max(span[1], before[1])
            moves.append(max(least - low, high - most, 0) / (most - least))
        return max(moves) / OVERSHOOT_PER_STEP


@dataclass(frozen=True, eq=False, kw_only=True)
class Mixture(Equation):
    """A composition is the tuple of the components' means."""

    potential: CoupledEnergy
    basis: Components
    conserved: tuple[bool, ...]
    largest_k2: float

    @cached_property
    def components(self) -> tuple[Equation, ...]:
        found = []
        for n, (epsilon, weight) in enumerate(zip(*self.basis[2:], strict=True)):
            kind = Diffusion if self.conserved[n] else Relaxation
            own = tuple(
                term for term in self.further if isinstance(term, Feed) and term.number == n
            )
            motion = kind(parameters=(weight * self.diffusion.level,))
            found.append(Equation(epsilon, self.potential, motion, own, weight))
        return tuple(found)

    def evaluator(self, transform: Transform, workers: list[list[Evaluator]]) -> Any:
        from parch.stepping.terms.mixture import Mixer

        return Mixer(transform, self, workers)

    @np.errstate(all="ignore")  # a step that is not finite is rejected later
    def joined(
        self, parts: list[StepDiagnostics], totals: list[list[list[float]]]
    ) -> StepDiagnostics:
        """What friction spends, and what is set against that, counts by each one's mobility."""
        weights = np.where(self.conserved, 1, self.largest_k2) / self.basis.mobilities
        duals = [
            part.squared_dual_change if conserves else part.change**2 / self.largest_k2
            for part, conserves in zip(parts, self.conserved, strict=True)
        ]
        each = dict(zip(StepDiagnostics._fields, zip(*parts, strict=True), strict=True))
        whole: dict[str, Any] = {
            name: sum(each[name]) for name in ("excess_energy", "energy_magnitude", "shift")
        }
        whole |= {
            name: hypot(*each[name]) for name in ("deviation", "change", "error", "mean_error")
        }
        whole |= {name: min(each[name]) for name in ("low", "stage_low")}
        whole |= {name: max(each[name]) for name in ("high", "stage_high")}
        means = (self.basis.mixing @ each["mean"]).tolist()
        return parts[0]._replace(
            **whole,
            mean=np.nan,
            squared_dual_change=float(weights @ duals),
            overlap=float(weights @ each["overlap"]),
            stage_energies=tuple(map(sum, zip(*each["stage_energies"], strict=True))),
            own=tuple((weights @ each["own"]).tolist()),
            means=each["mean"],
            forces=tuple(
                f * conserves for f, conserves in zip(each["force"], self.conserved, strict=True)
            ),
            curvatures=tuple(max(row[Sum.CURVATURE] for row in rows) for rows in totals),
            levels=tuple(zip(means, each["low"], each["high"], strict=True)),
        )

    def require_inside(self, fields: np.ndarray) -> None:
        """Refuse starting values, indexed [field, point], at which F does not exist."""
        potential = self.potential
        exists = potential.derivatives.exists(self.basis.unmixing @ fields, potential.parameters)
        if not exists.all():
            where = map("{} = {:.4g}".format, self.names, fields[:, exists.argmin()])
            raise InputError(
                f"the start has {', '.join(where)}, outside the domain of model.free_energy: F or "
                "a derivative is not finite there. Change the fields' means or amplitudes"
            )

    def curvature_met(
        self, before: StepDiagnostics, after: StepDiagnostics, cap: LimiterBounds | None
    ) -> float:
        return max(*before.curvatures, *after.curvatures)

    def largest_curvature(self, now: StepDiagnostics) -> float:
        return max(now.curvatures)

    def curvature_size(self, now: StepDiagnostics) -> float:
        return max(*now.curvatures, -self.potential.least_curvature)

    def stiffest_rate(self, now: StepDiagnostics, grid: Grid) -> float:
        bending = np.square(self.basis.epsilons) * grid.largest_k2
        return float((self._mobilities(grid.largest_k2) * (bending + np.abs(now.curvatures))).max())

    def fastest_wave(self, phi: Any, least_k2: float = 0.0) -> tuple[float, float]:
        """Sources are left out."""
        return _fastest_wave(self, tuple(phi), least_k2)

    def wave_rates(self, k2: np.ndarray, phi: Any) -> np.ndarray:
        hessian = self.potential.derivatives.hessian(phi, self.potential.parameters)
        stiffness = np.nan_to_num(hessian) + k2[:, None, None] * np.diag(self.basis.epsilons) ** 2
        roots = np.sqrt(self._mobilities(k2[:, None]))
        return -np.linalg.eigvalsh(roots[:, :, None] * stiffness * roots[:, None])[:, 0]

    def spinodal_time(self) -> float | None:
        return 1 / rate if (rate := self.growth_rate(self._softest[1])) else None

    def separation(self, first_mean: float) -> Callable[[float], float]:
        return lambda _: float(np.ptp(self.potential.samples)) ** 2 / 8

    def interface_width(self, mean: Any) -> float | None:
        """From the shortest wave that any composition lets grow. For a quartic that is exact."""
        return sqrt(8 / k2) if (k2 := -self._softest[0]) > 0 else None

    def phases(self, mean: float) -> None:
        """A mixture has no one pair."""

    def nucleation_barrier(self, mean: float) -> None:
        pass

    def least_curvatures(self, points: np.ndarray) -> np.ndarray:
        """The least eigenvalue of G⁻¹F″ at each."""
        scales = np.outer(self.basis.epsilons, self.basis.epsilons)
        return np.linalg.eigvalsh(self.potential.hessians(points) / scales)[:, 0]

    @cached_property
    def _softest(self) -> tuple[float, np.ndarray]:
        """The least curvature that interfaces can meet, and its composition."""
        points = self.potential.valleys(~np.array(self.conserved))
        least = self.least_curvatures(points)
        return least.min(), points[:, least.argmin()]

    def _mobilities(self, k2: Any) -> np.ndarray:
        return (
            self.diffusion.level
            * np.array(self.basis.mobilities)
            * np.where(self.conserved, k2, 1.0)
        )


@lru_cache(maxsize=4)
def _fastest_wave(mixture: Mixture, composition: tuple, least_k2: float) -> tuple[float, float]:
    unstable = -mixture.least_curvatures(np.array(composition)[:, None])[0]  # up to this |k|²
    tried = np.maximum(TRIED_WAVES[:240:2] * unstable, least_k2)
    rates = mixture.wave_rates(tried, composition)
    return float(rates.max()), float(tried[rates.argmax()])
