"""What a term of the equation is. Every method has a default, so a term says only what it adds.

This describes a term, and needs no compiler. Its kernels are in `stepping/terms/`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from parch.expressions.formula import Formula
from parch.expressions.keys import Key
from parch.expressions.routine import Parameters, Program, Routine
from parch.physics.components import Components
from parch.physics.two_phases import TwoPhases
from parch.spectral.grid import Grid
from parch.support.errors import InputError

Settings = Mapping[str, Any]


class TermInput(NamedTuple):
    """The part of a case from which the terms are read."""

    settings: Settings
    grid: Grid
    time: float  # of the start
    formula: Callable[..., Formula]  # parses the value of a key, or a given entry of its table
    components: Components
    source_keys: dict[str, str]  # for each field's name, the key that may hold its source
    names: tuple[str, ...]  # of the sections [fields.NAME]
    is_mobility_uniform: bool


class Traits(NamedTuple):
    """What the step control, the warnings and `parch plan` must know of a term."""

    does_work: bool = False  # the energy may rise
    is_random: bool = False
    breaks_uniformity: bool = False  # it can make a pattern out of a uniform field
    reacts: bool = False  # it moves the means at a rate that depends on the fields
    alters_growth: bool = False  # waves and domains no longer grow as in plain coarsening
    fields: int = 0  # its memory, in arrays of the size of a field
    at_points: int = 0  # how many of those hold values at the points; the others hold modes
    buffers: int = 0  # the transfer buffers of its own transforms
    round_trips: int = 0  # the further pairs of transforms in each evaluation
    passes: int = 0  # the passes through the stage's buffer that those take. Each moves all fields
    long_waves: tuple[float, float] | None = None  # (a, b) in an energy ½(a + b|k|²)|φ̂|² as k → 0
    remedy: str | None = None  # advice for a run that cannot go on


@dataclass(frozen=True, eq=False, kw_only=True)
class Term:
    """A term at one moment. If it changes in time, `program` gives its `parameters` at others."""

    keys: ClassVar[dict[str, Key]] = {}

    traits: Traits = Traits()  # noqa: RUF009 (a tuple cannot change)
    program: Program | None = None
    parameters: Parameters = ()

    @classmethod
    def read(cls, case: TermInput) -> "Term | None":
        """The term as the case describes it, or None if the case has no such term."""
        raise NotImplementedError

    def check_case(self, settings: Settings, theories: Sequence[TwoPhases | None]) -> None:
        """Refuse or warn of the rest of the case. There is one theory for each of some moments."""

    def check_values(self, extremes: tuple[float, float] | None = None) -> None:
        """Refuse the term's value at this moment, and on a lone field's starting range."""

    def growth_rates(self, k2: np.ndarray, composition: Sequence[float]) -> Any:
        """What it adds to the matrix [k, i, j] by which small waves grow, if it is no energy."""
        return 0.0

    def stiffness(self, k2: np.ndarray) -> Any:
        """What it adds to the energy's Hessian [k, i, j] for waves in their softest direction."""
        return 0.0

    def short_waves(self) -> Any:
        """That `stiffness` [i, j] for waves far shorter than any on the grid."""
        return 0.0

    def with_parameters(self, parameters: Parameters) -> Self:
        return replace(self, parameters=parameters)


@dataclass(frozen=True, eq=False, kw_only=True)
class UniformCoefficient(Term):
    """A term whose one key is a coefficient that is the same everywhere, but may depend on t."""

    @classmethod
    def of(cls, value: float | Routine, time: float, **others: Any) -> Self:
        if isinstance(value, Routine):
            return cls(program=value, parameters=value.parameters(time), **others)
        return cls(parameters=(value,), **others)

    @cached_property
    def value(self) -> float:
        if isinstance(self.program, Routine):
            return float(self.program.functions[0](0.0, self.parameters))
        return self.parameters[0]

    def check_values(self, extremes: tuple[float, float] | None = None) -> None:
        if not 0 <= self.value < inf:
            raise InputError(f"{next(iter(self.keys))} is {self.value:g}")
