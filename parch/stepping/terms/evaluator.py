"""What evaluates a term on the ranks of a run, and what it is told."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from parch.physics.equation import Equation
from parch.spectral.transform import Transform
from parch.stepping.step_diagnostics import StepDiagnostics
from parch.stepping.term_kernels import TermKernel

# visit(lines, plane, row, arguments), where `lines` holds a pair of rows of each component
Visitor = Callable[[tuple[np.ndarray, ...], int, int, Any], None]


class Kernels(NamedTuple):
    """The fields' kernels. Component n's μ̂ has the term Σ rows[i, n]·forces[i]."""

    tables: np.ndarray  # B, indexed [kernel, real of the spectrum]
    forces: np.ndarray  # likewise B·φ̂ at the current stage value
    rows: np.ndarray  # [kernel, component]: the kernel's field is φ = Σ rows·ψ

    def bounds(self, component: int) -> np.ndarray:
        """The factors of the tables in Gershgorin's bound on this component's stiffness."""
        return np.abs(self.rows[:, component]) * np.abs(self.rows).sum(axis=1)


@dataclass
class Context:
    """What the evaluators of one run have in common."""

    transform: Transform
    equation: Equation
    stiffness: np.ndarray | None = None  # B for each real, if one conserved field has a kernel
    kernels: Kernels | None = None  # in any other case that has some
    # The fields are exactly uniform, and must stay so. The round-off of a transform would seed
    # their unstable modes, so the terms then act on the means alone.
    is_uniform: bool = False
    step: int = 0  # the number of accepted steps
    origin: list[int] = field(default_factory=list)  # tells a run from one that it continues
    # What terms carry from step to step, each under its own name. A checkpoint holds `memory`.
    # An attempt writes to `pending`, which is added to `memory` if the attempt is accepted.
    memory: dict[str, Any] = field(default_factory=dict)
    pending: dict[str, Any] = field(default_factory=dict)
    transforms: list[Transform] = field(default_factory=list)  # those that terms have asked for

    def new_transform(self) -> Transform:
        """One with a buffer of its own, for a term that needs one while the stage's holds F′."""
        like = self.transform
        self.transforms.append(Transform(like.comm, like.decomposition, like.real))
        return self.transforms[-1]


class Stage(NamedTuple):
    """One stage of one component. Its implicit part has z = −q·(gradient·q + stabiliser)."""

    component: int
    time: float
    dt: float
    mobility: float  # M at the stage's time, if that is uniform
    largest_mobility: float  # M̄, which the implicit part takes
    gradient: float  # τM̄ε²·max|k|⁴
    stabiliser: float  # τM̄κ·max|k|²
    u: np.ndarray  # the modes of the stage value
    sums: np.ndarray
    number: int = 0  # within the step
    stages: int = 1  # in the step
    weight: float = 1.0  # in the step's quadrature
    # A spectrum w and a factor, if the scheme's inertia has displaced the field by factor·z·w.
    inertia: tuple[np.ndarray, float] | None = None


class Evaluator:
    """Holds a term's arrays, and supplies its part of the two sweeps of an evaluation."""

    # Its part of the physical sweep: one function that sees the components' values, and one that
    # may add to ∂F/∂ψ. Either can be None.
    visitors: tuple[Visitor | None, Visitor | None] | None = None

    def __init__(self, context: Context, term: Any) -> None:
        self._context, self._transform = context, context.transform

    def spectral_kernel(self, term: Any, stage: Stage) -> TermKernel:
        """Its part of the spectral sweep. `term` is as it is at the stage's time."""
        return ()

    def see_modes(self, spectra: list[np.ndarray], sums: np.ndarray) -> None:
        """Its part of an evaluation that needs the modes of all components at once."""

    def visitor_arguments(self, now: Equation, other: Equation, sums: np.ndarray) -> tuple:
        """`now` is the equation at the sweep's time, and `other` at the other end of the step.

        `sums` has a row for each component.
        """
        return ()

    def report(self, found: StepDiagnostics, mean: Callable[[int], float]) -> StepDiagnostics:
        """Add what the term has measured. `mean(place)` is a sum's mean over the step."""
        return found
