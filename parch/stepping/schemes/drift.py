"""Drift: the paper's stage formula, in a frame that moves with the last step's velocity v.

The predictor w = τv foretells the step's change, and stage i gains (−z/2)(c_{i+1} − c_i)·w on its
right side. The stabiliser then resists the acceleration of an interface, and not its speed.
"""

from typing import Any, NamedTuple

import numpy as np

from parch.physics.equation import Equation
from parch.stepping.control.controller import SHORT_STEP
from parch.stepping.schemes.runge_kutta import RungeKutta
from parch.stepping.step_diagnostics import Attempt
from parch.stepping.term_kernels import PREFETCHED, Mode, TermKernel
from parch.stepping.terms.evaluator import Stage
from parch.support.compiler.simd import prefetch


class Drift(RungeKutta):
    """v = (current field − earlier field)/span, with the earlier field in the last slot."""

    remembered = "span", "short_steps"
    span = 0.0  # 0 if there is no velocity
    short_steps = 0.0  # the part of the span that very short steps have added

    def _term_kernels(self, now: Equation, stage: Stage) -> tuple[TermKernel, ...]:
        store, weight = self.stores[stage.component], stage.dt / self.span if self.span else 0.0
        fraction = self._nodes[stage.number + 1] - self._nodes[stage.number]
        predictor = Predictor(store.memory, store.order[-1], weight * fraction / 2)
        return *super()._term_kernels(now, stage), predictor

    def accept(self, attempt: Attempt, is_at_rest: bool) -> None:
        super().accept(attempt, is_at_rest)
        if self.short_steps + attempt.dt < SHORT_STEP * self.span:  # keep the older velocity
            self.span, self.short_steps = self.span + attempt.dt, self.short_steps + attempt.dt
            return
        for store in self.stores:
            store.swap(1, -1)
        # At rest the velocity is round-off, which longer steps would magnify.
        self.span, self.short_steps = 0.0 if attempt.is_at_rest else attempt.dt, 0.0

    @property
    def has_velocity(self) -> bool:
        return bool(self.span)

    def drop_velocity(self) -> None:
        self.span = self.short_steps = 0.0


class Predictor(NamedTuple):
    """Adds −z·factor·(u₁ − the earlier field) to a stage's right side."""

    memory: np.ndarray
    earlier: int  # its slot
    factor: float

    def prefetch_modes(self, start: int, offset: int) -> None:
        prefetch(self.memory[self.earlier], start + offset, PREFETCHED)

    def add_nonlinear(self, right: Any, mode: Mode) -> Any:
        change = mode.u - self.memory[self.earlier, mode.at]
        return right - mode.z * type(mode.q)(self.factor) * change
