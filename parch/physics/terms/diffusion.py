"""MΔμ with μ = F′(φ) − ε²Δφ, which conserves the mean and lowers the energy."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from parch.expressions import values
from parch.expressions.keys import Key
from parch.physics.terms.term import Evaluator, Stage, UniformCoefficient
from parch.stepping.step_diagnostics import StepDiagnostics

if TYPE_CHECKING:
    from parch.physics.equation import Equation
    from parch.physics.phases import Phases
    from parch.spectral.field import Field
    from parch.spectral.transform import Transform
    from parch.stepping.pointwise import LimiterBounds
    from parch.stepping.store import Store
    from parch.stepping.term_kernels import Mode, TermKernel

_VISITS = "before", "after"


@dataclass(frozen=True, eq=False, kw_only=True)
class Diffusion(UniformCoefficient):
    keys: ClassVar = {
        "model.mobility": Key(values.formula_or(values.positive), 1.0, variables=("phi", "t"))
    }
    is_uniform: ClassVar[bool] = True
    conserves: ClassVar[bool] = True

    def largest(self, low: float, high: float) -> float:
        """M̄ on this range of φ."""
        return self.level

    def between(self, phases: Phases) -> float:
        """The M that coarsening goes by. Interfaces carry a little, if the phases do not."""
        lower, middle, upper = (
            self.largest(phi, phi) for phi in (phases.lower, phases.midpoint, phases.upper)
        )
        return max(lower, upper, middle / 10)

    def bind(self, transform: Transform, equation: Equation) -> Diffuser:
        return Diffuser(transform, equation)


class Rates(NamedTuple):
    """τφ̂_t = −τM|k|²(F̂′ + ε²|k|²u)."""

    slope: float  # which also scales the transform of F′
    bending: float

    def add_nonlinear(self, right: Any, mode: Mode) -> Any:
        return right - type(mode.q)(self.slope) * mode.q * mode.transformed

    def add_linear(self, right: Any, mode: Mode) -> Any:
        return right - type(mode.q)(self.bending) * mode.q * mode.q * mode.u


class Diffuser(Evaluator):
    """It also owns the physical sweep, which turns a stage value into its F′."""

    def __init__(self, transform: Transform, equation: Equation) -> None:
        self._transform, self._potential = transform, equation.potential
        self._keeps_uniform = not any(term.breaks_uniformity for term in equation.terms)
        self._scale = transform.scale  # of the transform of F′

    def link(self, workers: list[Evaluator]) -> None:
        self._visitors = [worker for worker in workers if worker.before]

    @cached_property
    def _differentiate(self) -> Callable[..., None]:
        from parch.stepping.pointwise import pointwise_kernel
        from parch.support.compiler.jit import pinned

        before, after = (tuple(getattr(w, when) for w in self._visitors) for when in _VISITS)
        return pinned(pointwise_kernel(self._potential, before, after))

    def start(self, measures: StepDiagnostics) -> None:
        """A uniform field stays so. The round-off of its F′ must not seed unstable modes."""
        is_at_rest = measures.deviation == 0 and self._keeps_uniform
        self._scale = 0.0 if is_at_rest else self._transform.scale

    def evaluate(
        self,
        now: Equation,
        other: Equation,
        rows: np.ndarray,
        with_energy: bool,
        cap: LimiterBounds | None,
    ) -> None:
        """`now` is the equation at the stage's time, and `other` at the other end of the step."""
        potential, sums = now.potential, rows[0]
        self._transform.physical_sweep(
            self._differentiate,
            potential.parameters,
            potential.tangent,
            with_energy,
            other.potential.parameters if potential.routine else None,
            cap,
            tuple([worker.for_visitors(now, other, sums) for worker in self._visitors]),
            sums,
        )

    def unmix(self, fields: list[Field]) -> None:
        """Turn the case's fields into the equation's components."""

    def fields(
        self, stores: list[Store], now: StepDiagnostics
    ) -> Iterator[tuple[Field, StepDiagnostics]]:
        """The way back, with each field's own measures."""
        yield stores[0].field, now

    def share(self, term: Any, stage: Stage) -> TermKernel:
        k2_max = self._transform.grid.largest_k2
        rate = stage.dt * term.level * k2_max
        return Rates(rate * self._scale, rate * stage.equation.epsilon**2 * k2_max)
