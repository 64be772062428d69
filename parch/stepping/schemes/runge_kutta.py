"""The implicit-explicit Runge-Kutta methods of Liao, Tang, Wang and Zhou (arXiv:2412.07321)."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from numpy import uint64 as index

from parch.expressions.instants import inside
from parch.physics.equation import Equation
from parch.physics.potentials.potential import Potential
from parch.spectral.copies import Lines
from parch.spectral.kernels import fetch_column, return_column, turn_to
from parch.stepping.control.controller import Controller
from parch.stepping.control.error_measures import local_error, speed_error
from parch.stepping.control.limits import StepLimits
from parch.stepping.control.proportional_integral import ErrorController
from parch.stepping.methods.storage import RESULT, Row, StagePlan, plan_stages
from parch.stepping.parseval import add_parseval_sums
from parch.stepping.schemes.scheme import Scheme
from parch.stepping.step_diagnostics import StepDiagnostics
from parch.stepping.store import Stages
from parch.stepping.term_kernels import PREFETCHED, Mode, TermKernel, hooks_of
from parch.stepping.terms.evaluator import Stage
from parch.support.compiler.jit import inlined, kernel
from parch.support.compiler.simd import prefetch

# The third-order methods let the first waves grow with four times the error of the others. Steep
# wells, as in Flory-Huggins mixtures, magnify that into several per cent of the pattern.
STEEP = 4.0  # F″ in a phase over −F″ in the spinodal; the double well has 2
THIRD_ORDER_CAUTION = 30.0
FOLDED_AT_ONCE = 512  # reals of each field, so that they stay in the fastest cache


@cache
def stage_kernel(*kinds: type) -> Callable[..., None]:
    """The spectral sweep, for term kernels of these classes."""
    prefetch_modes, open_column, add_implicit, _, add_nonlinear, add_linear, close_column = (
        hooks_of(*kinds)
    )

    def advance_modes(
        columns: Lines,
        terms: tuple[TermKernel, ...],
        stages: Stages,
        row: Row,
        implicit: tuple[float, float],
        target: np.ndarray,
        sums: np.ndarray | None,
    ) -> None:
        """Replace the transform of F′(u_i) by u_{i+1}, and keep that in `target`.

        With z = −τM|k|²(ε²|k|² + κ), d = D_E − z·D_EI, and φ̂_t from the equation at u_i,

            (d_ii − z/2)(u_{i+1} − u_i) = τφ̂_t − Σ_{l<i} d_il (u_{l+1} − u_l).
        """
        store, slots, (q_across, q_along, _), _ = stages
        line = columns.tile.reals
        real = line.dtype.type
        d_e, d_ei, error_weights = row
        gradient, stabiliser = real(implicit[0]), real(implicit[1])
        i, size = len(slots) - 1, index(len(line))
        for column in range(columns.total):
            across, start = q_across[column], index(column) * size
            _prefetch(stages, target, start + index(PREFETCHED))
            prefetch_modes(terms, start, index(PREFETCHED))
            fetch_column(columns, 0, column)
            turn_to(stages.q, column)
            open_column(terms, columns.tile, column)
            for j in range(size):
                q = across + q_along[j]
                z = -q * (gradient * q + stabiliser)
                u = store[slots[0], start + j]
                z = add_implicit(terms, z, Mode(start + j, q, z, u, line[j]))
                right = add_nonlinear(terms, real(0), Mode(start + j, q, z, u, line[j]))
                for n in range(i):
                    following = store[slots[n + 1], start + j]
                    right -= (real(d_e[n]) - z * real(d_ei[n])) * (following - u)
                    u = following
                right = add_linear(terms, right, Mode(start + j, q, z, u, line[j]))
                line[j] = u + right / (real(d_e[i]) - z * real(d_ei[i] + 0.5))
                if sums is None:
                    target[start + j] = line[j]
            if sums is not None:  # the target may be a stage value that the sums still need
                close_column(terms, columns.tile, column)
                add_parseval_sums(line, column, stages, error_weights, sums)
                for j in range(size):
                    target[start + j] = line[j]
            _prefetch(stages, target, start + size)
            prefetch_modes(terms, start, size)
            return_column(columns, 0, column)

    return kernel(advance_modes)


@inlined
def _prefetch(stages: Stages, target: np.ndarray, at: int) -> None:
    for slot in stages.slots:
        prefetch(stages.store[slot], at, PREFETCHED)
    prefetch(target, at, PREFETCHED)


@kernel
def fold_stages(stages: Stages, fold: np.ndarray, changes: np.ndarray) -> None:
    """Overwrite stage values by their combinations, as in `StagePlan`. `changes` is workspace."""
    store, slots, (q_across, q_along, _), _ = stages
    reals = len(q_across) * len(q_along)
    for first in range(0, reals, FOLDED_AT_ONCE):
        start, size = index(first), index(min(FOLDED_AT_ONCE, reals - first))
        for n in range(1, len(slots)):
            for j in range(size):
                changes[n - 1, j] = store[slots[n], start + j] - store[slots[0], start + j]
        for r in range(len(fold)):
            for j in range(size):
                total = store.dtype.type(0)
                for n in range(len(slots) - 1):
                    total += fold[r, n] * changes[n, j]
                store[slots[r + 1], start + j] = store[slots[0], start + j] + total


class RungeKutta(Scheme):
    """Takes the stages in turn, and keeps their values in the slots that `plan_stages` gives."""

    step_growth = 1 / 2

    def attempt(self, time: float, dt: float, kappa: float, mobility: float) -> StepDiagnostics:
        first, last = inside(time, dt)
        now = at_start = self.equation.at(first)
        nodes, stages = self._nodes, len(self._plans)
        self._begin(now)
        for i, (slots, goal, row, fold) in enumerate(self._plans):
            if fold is not None:
                self._fold(fold)
            is_result, calls, sums = i + 1 == stages, [], self.sums.rows[i]
            is_measured = is_result or self.record_stages
            at, place = time + nodes[i] * dt, (i, stages, self._weights[i])
            for n, store in enumerate(self.stores):
                coefficients, own = self._coefficients(now, n, dt, kappa, mobility), sums[n]
                stage = Stage(n, at, dt, *coefficients, store.spectrum(slots[-1]), own, *place)
                target, kept = store.target(goal), own if is_measured else None
                kernels, known = self._term_kernels(now, stage), store.stages_at(slots)
                calls.append((kernels, known, row, coefficients[2:], target, kept))
            self._spectral_sweep(i, stage_kernel, calls)
            now = self.equation.within(first, last, 1 if is_result else nodes[i + 1])
            self._evaluate(goal, now, at_start, sums, is_measured)
        return self._diagnose(RESULT, last)

    def controller(self, limits: StepLimits, is_kappa_free: bool) -> Controller:
        speed = speed_error(self.equation, limits.tolerance, limits.round_off)
        if self.method.order == 3 and _has_steep_wells(self.equation):
            limits = replace(limits, tolerance=limits.tolerance / THIRD_ORDER_CAUTION)
        local = local_error(self.equation, limits.tolerance, limits.round_off)
        return ErrorController([local, speed], limits)

    @cached_property
    def _nodes(self) -> list[float]:
        return self.method.nodes.tolist()

    @cached_property
    def _plans(self) -> list[StagePlan]:
        return plan_stages(self.method)

    def _fold(self, fold: np.ndarray) -> None:
        real, values = self.transform.real, fold.shape[1]
        changes = np.empty((values, FOLDED_AT_ONCE), real)
        for store in self.stores:
            fold_stages(store.stages(values + 1), fold.astype(real), changes)


def _has_steep_wells(equation: Equation) -> bool:
    if not isinstance(potential := equation.energy, Potential):
        return False
    wells = (phi for gap in potential.miscibility_gaps for phi in gap)
    return any(potential.curvature(phi) > -STEEP * potential.least_curvature for phi in wells)
