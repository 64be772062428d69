"""What a term of the equation is. Every method has a default, so a term says only what it adds."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from parch.expressions.formula import Formula
from parch.expressions.keys import Key
from parch.expressions.routine import Parameters, Routine
from parch.stepping.errors import Errors
from parch.stepping.step_diagnostics import StepDiagnostics
from parch.support.errors import ParchError

if TYPE_CHECKING:
    from parch.physics.equation import Equation
    from parch.spectral.grid import Grid
    from parch.spectral.transform import Transform
    from parch.stepping.pointwise import Visitor
    from parch.stepping.term_kernels import TermKernel

Settings = Mapping[str, Any]
Formulas = Callable[[str], Formula]  # of a key


class Cost(NamedTuple):
    fields: int = 0
    buffers: int = 0  # for transforms of its own
    round_trips: int = 0  # through the stage's transform


class Stage(NamedTuple):
    """What a term may know of a stage. Its implicit part has z = −q·(bending·q + stabiliser)."""

    equation: Equation  # at the stage's time
    time: float
    dt: float
    mobility: float  # M̄, that of the implicit part
    bending: float
    stabiliser: float
    u: np.ndarray
    sums: np.ndarray
    number: int = 0
    weight: float = 1.0  # in the step's quadrature
    stages: int = 1
    # A spectrum w and a factor, if the scheme's inertia has displaced the field by factor·z·w.
    inertia: tuple[np.ndarray, float] | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Term:
    """As a case describes it. If it changes in time, `routine` gives its `parameters`."""

    keys: ClassVar[dict[str, Key]] = {}
    does_work: ClassVar[bool] = False  # so that the energy may rise
    is_random: ClassVar[bool] = False
    is_plain: ClassVar[bool] = True  # so that waves and domains grow as they do without it
    remedy: ClassVar[str | None] = None  # for a run that cannot go on

    routine: Routine | None = None
    parameters: Parameters = ()

    @classmethod
    def with_defaults(cls, given: Settings) -> Settings:
        """What the term changes in a case, before that is read."""
        return given

    @classmethod
    def of(cls, settings: Settings, formula: Formulas, time: float) -> Term | None:
        """None if the case has no such term."""
        raise NotImplementedError

    @property
    def breaks_uniformity(self) -> bool:
        """Whether a uniform field need not stay so."""
        return self.does_work

    def with_parameters(self, parameters: Parameters) -> Self:
        return replace(self, parameters=parameters)

    def complete(self, settings: dict[str, Any], grid: Grid, moments: list[Equation]) -> None:
        """Refuse or warn of the rest of the case, and fill in what the term decides."""

    def default_step(self, grid: Grid, moments: list[Equation], mean: float) -> float | None:
        """For a field with this mean, if the term needs fixed steps."""
        return None

    def require_sound(self, time: float) -> None:
        """Refuse what its formula has become by this time."""

    def require_usable(self, low: float, high: float) -> None:
        """Refuse a starting field with this range."""

    def concerns(self, now: StepDiagnostics) -> dict[str, str]:
        """Warnings during a run, by topic."""
        return {}

    def growth(self, k2: np.ndarray, phi: float, mobility: float) -> Any:
        """What it adds to the rates of small waves on a uniform field, in their best direction."""
        return 0.0

    def curvature(self, equation: Equation) -> float:
        """What it adds to the F″ that κ has to reach."""
        return 0.0

    @property
    def long_waves(self) -> tuple[float, float] | None:
        """(a, b), if it adds an energy of their own to waves: ½(a + b|k|²)|φ̂|² to long ones."""
        return None

    def cost(self, ndim: int) -> Cost:
        return Cost()

    def amend(self, errors: Errors) -> Errors:
        """The error measures that still hold with this term."""
        return errors

    def bind(self, transform: Transform, equation: Equation) -> Evaluator:
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class UniformCoefficient(Term):
    """A term with one key: a strength that is the same everywhere, as a number or in t."""

    @classmethod
    def reading(cls, value: float | Routine, time: float, **others: Any) -> Self:
        if isinstance(value, Routine):
            return cls(routine=value, parameters=value.parameters(time), **others)
        return cls(parameters=(value,), **others)

    @cached_property
    def level(self) -> float:
        if self.routine:
            return float(self.routine.functions[0](0.0, self.parameters))
        return self.parameters[0]

    def require_sound(self, time: float) -> None:
        if not 0 <= self.level < inf:
            raise ParchError(f"{next(iter(self.keys))} is {self.level:g} at t = {time:g}")


class Evaluator:
    """A term on the ranks of a run: its memory, its transforms and its share of the sweeps."""

    transforms: tuple[Transform, ...] = ()  # of its own
    before: Visitor | None = None  # its visitors in the physical sweep
    after: Visitor | None = None
    stiffness: np.ndarray | None = None  # for each real of the spectrum: what it adds to μ̂/φ̂

    def share(self, term: Any, stage: Stage) -> TermKernel:
        """`term` is as it is at the stage's time."""
        return ()

    def for_visitors(self, now: Equation, other: Equation, sums: np.ndarray) -> tuple:
        """`now` is the equation at the sweep's time, and `other` at the other end of the step."""
        return ()

    def measure(self, spectrum: np.ndarray, sums: np.ndarray) -> None:
        """Add to the sums of a field what its share would add to those of a step's result."""

    def link(self, workers: list[Evaluator]) -> None:
        """Those of all terms, before any work."""

    def report(self, measures: StepDiagnostics, total: Callable[[int], float]) -> StepDiagnostics:
        """Add what it has measured. `total` is a sum's mean over the step."""
        return measures

    def accept(self) -> None:
        """The last attempt stands."""

    def begin(self, origin: list[int]) -> None:
        """A new run. `origin` tells it from any run that it goes on from."""

    def forget(self) -> None:
        """The field has been replaced."""

    def to_checkpoint(self) -> dict[str, Any]:
        """For a checkpoint, under names that no other term uses."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        pass


def stiffness_of(workers: list[Evaluator]) -> np.ndarray | None:
    return next((worker.stiffness for worker in workers if worker.stiffness is not None), None)
