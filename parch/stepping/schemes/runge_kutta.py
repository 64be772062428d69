"""The implicit-explicit Runge-Kutta methods of Liao, Tang, Wang and Zhou."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy import uint64 as index

from parch.expressions.instants import inside
from parch.physics.potentials.potential import Potential
from parch.physics.terms.term import Stage
from parch.spectral.copies import Lines
from parch.spectral.kernels import fetch_column, return_column, turn_to
from parch.stepping.control.limits import StepLimits
from parch.stepping.control.plain import Controller
from parch.stepping.control.proportional_integral import ErrorController
from parch.stepping.errors import ErrorMeasure, Errors
from parch.stepping.parseval import add_parseval_sums
from parch.stepping.schemes.scheme import Layer, Scheme
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics
from parch.stepping.store import Stages
from parch.stepping.term_kernels import PREFETCHED, Mode, TermKernel, hooks_of
from parch.support.compiler.jit import inlined, kernel
from parch.support.compiler.simd import prefetch

# The third-order methods let the first waves grow with four times the error of the others. Steep
# wells, as in Flory-Huggins mixtures, magnify that into several per cent of the pattern.
STEEP = 4.0  # F″ in a phase over −F″ in the spinodal; the double well has 2
THIRD_ORDER_CAUTION = 30.0


class Row(NamedTuple):
    """A stage's rows of D_E and D_EI, and the weights of the error estimate, up to that stage."""

    d_e: tuple[float, ...]
    d_ei: tuple[float, ...]
    error_weights: tuple[float, ...]


@cache
def stage_kernel(*kinds: type) -> Callable[..., None]:
    """The spectral sweep, for shares of these kinds."""
    prefetch_modes, open_column, add_implicit, _, add_nonlinear, add_linear, close_column = (
        hooks_of(*kinds)
    )

    def advance_modes(
        columns: Lines,
        shares: tuple[TermKernel, ...],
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
        bending, stabiliser = real(implicit[0]), real(implicit[1])
        i, size = len(slots) - 1, index(len(line))
        for column in range(columns.total):
            across, start = q_across[column], index(column) * size
            _prefetch(stages, target, start + index(PREFETCHED))
            prefetch_modes(shares, start, index(PREFETCHED))
            fetch_column(columns, 0, column)
            turn_to(stages.q, column)
            open_column(shares, columns.tile, column)
            for j in range(size):
                q = across + q_along[j]
                z = -q * (bending * q + stabiliser)
                u = store[slots[0], start + j]
                z = add_implicit(shares, z, Mode(start + j, q, z, u, line[j]))
                right = add_nonlinear(shares, real(0), Mode(start + j, q, z, u, line[j]))
                for n in range(i):
                    following = store[slots[n + 1], start + j]
                    right -= (real(d_e[n]) - z * real(d_ei[n])) * (following - u)
                    u = following
                right = add_linear(shares, right, Mode(start + j, q, z, u, line[j]))
                line[j] = u + right / (real(d_e[i]) - z * real(d_ei[i] + 0.5))
                if sums is None:
                    target[start + j] = line[j]
            if sums is not None:  # the target may be a stage value that the sums still need
                close_column(shares, columns.tile, column)
                add_parseval_sums(line, column, stages, error_weights, sums)
                for j in range(size):
                    target[start + j] = line[j]
            _prefetch(stages, target, start + size)
            prefetch_modes(shares, start, size)
            return_column(columns, 0, column)

    return kernel(advance_modes)


@inlined
def _prefetch(stages: Stages, target: np.ndarray, at: int) -> None:
    for slot in stages.slots:
        prefetch(stages.store[slot], at, PREFETCHED)
    prefetch(target, at, PREFETCHED)


class RungeKutta(Scheme):
    step_growth = 1 / 2

    def attempt(self, time: float, dt: float, kappa: float, mobility: float) -> StepDiagnostics:
        first, last = inside(time, dt)
        now = at_start = self.equation.at(first)
        nodes = self._nodes
        self._begin(now)
        for i, (row, sums) in enumerate(zip(self._rows, self.sums.rows, strict=True)):
            is_result, calls = i + 1 == len(self._rows), []
            is_measured = is_result or self.record_stages
            at, place = time + nodes[i] * dt, (i, self._weights[i], len(self._rows))
            for layer, part, own in zip(self.layers, now.components, sums, strict=True):
                store, implicit = layer.store, self._implicit(layer, dt, kappa, mobility)
                stage = Stage(part, at, dt, mobility, *implicit, store.spectrum(i), own, *place)
                target, kept = store.target(1 if is_result else i + 1), own if is_measured else None
                shares = self._shares(layer, stage)
                calls.append((shares, store.stages(i + 1), row, implicit, target, kept))
            self._sweep(i, stage_kernel, calls)
            now = self.equation.within(first, last, 1 if is_result else nodes[i + 1])
            self._evaluate(now, at_start, sums, is_measured)
        return self._measures(1, last)

    def controller(self, limits: StepLimits) -> Controller:
        tolerance = limits.tolerance
        if self.method.order > 2 and _has_steep_wells(self.equation.potential):
            limits = replace(limits, tolerance=tolerance / THIRD_ORDER_CAUTION)
        errors = self._amended(
            Errors(tolerance, limits.local_error, Dissipation(tolerance), sqrt(tolerance))
        )
        return ErrorController([errors.local, errors.balance], limits)

    def _shares(self, layer: Layer, stage: Stage) -> tuple[TermKernel, ...]:
        return self._right_side(layer, stage)

    @cached_property
    def _nodes(self) -> list[float]:
        return self.method.nodes.tolist()

    @cached_property
    def _rows(self) -> list[Row]:
        method, stages = self.method, self.method.implicit_stages
        matrices = (method.d_e, method.d_ei, [method.error_weights] * stages)
        return [Row(*(tuple(m[i][: i + 1].tolist()) for m in matrices)) for i in range(stages)]


@dataclass(frozen=True)
class Dissipation(ErrorMeasure):
    """The error in the speed of the dynamics, against √tolerance.

    The exact flow has E(t) − E(t + τ) = ‖δφ‖²₋₁/(Mτ) to second order. A scheme that moves at a
    fraction of the true speed misses this by that fraction.
    """

    tolerance: float

    def __call__(self, attempt: Attempt) -> float:
        mismatch = abs(attempt.energy_drop - attempt.dissipated)
        allowed = sqrt(self.tolerance) * attempt.turnover
        return mismatch / max(allowed, attempt.energy_round_off) if mismatch else 0.0


def _has_steep_wells(potential: Potential) -> bool:
    wells = (phi for gap in potential.miscibility_gaps for phi in gap)
    return any(potential.curvature(phi) > -STEEP * potential.least_curvature for phi in wells)
