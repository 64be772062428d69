"""Leapfrog: a velocity that one evaluation a step corrects, with the least inertia that is stable.

The stored velocity v is that of the time t − a, and a step renews it to that of t + (½ − β)τ. With
s = a + (½ − β)τ and z = −τM|k|²(ε²|k|² + κ), mode by mode,

    (a/s − m·z)·Δv = φ̂_t − v,        v ← v + Δv,        u ← u + τ·(v + β(τ/s)·Δv).

β damps the stiff modes, and they are stable for m ≥ (1 + 2β)/4. The error is an inertia, −mτz·φ̂_tt.
"""

from collections.abc import Callable
from functools import cache
from math import inf, isfinite, isinf
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as index

from parch.expressions.instants import inside
from parch.physics.terms.term import Stage
from parch.spectral.blocks import chunks
from parch.spectral.copies import Lines
from parch.spectral.kernels import fetch_column, return_column, turn_to
from parch.stepping.control.inertia import InertiaController
from parch.stepping.control.limiter import CurvatureLimiter
from parch.stepping.control.limits import StepLimits, Timing
from parch.stepping.control.plain import SHORT_STEP, Controller
from parch.stepping.control.stabiliser import Stabiliser
from parch.stepping.errors import ErrorMeasure, Errors
from parch.stepping.parseval import add_column
from parch.stepping.pointwise import LimiterBounds
from parch.stepping.schemes.scheme import Scheme
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics
from parch.stepping.store import Stages
from parch.stepping.sums import Sum
from parch.stepping.term_kernels import PREFETCHED, Hook, Mode, TermKernel, hooks_of
from parch.support.compiler.jit import inlined, kernel, subroutine
from parch.support.compiler.simd import prefetch

DAMPING = 0.15  # β. Less makes collapsing droplets ring, and more adds inertia
GROWING_DAMPING = 0.3  # under which steps may double
RETRY_DAMPING = 0.5
MASS_MARGIN = 1.05
MOST_RETRIES = 6  # with the velocity. Dropping it stops the whole box for the sake of one droplet


class Weights(NamedTuple):
    """The step's formula for the displacements w = τv and the kick τΔv."""

    carried: float  # w over the stored displacement
    friction: float  # a/s
    mass: float
    lead: float  # βτ/s


FROM_REST = Weights(0.0, 1.0, 0.5, 0.0)  # which is R-IERK(1,2)


@cache
def leap_kernel(*kinds: type) -> Callable[..., None]:
    """The spectral sweep, for shares of these kinds."""
    (
        prefetch_modes,
        open_column,
        add_implicit,
        add_friction,
        add_nonlinear,
        add_linear,
        close_column,
    ) = hooks_of(*kinds)
    measure_and_keep = _keeper(add_implicit, add_friction)

    def leap(
        columns: Lines,
        shares: tuple[TermKernel, ...],
        fields: Stages,
        weights: Weights,
        implicit: tuple[float, float],
        sums: np.ndarray,
    ) -> None:
        """Replace the transform of F′(u) by the new u, and kick the velocity in place."""
        store, (field, result, velocity), (q_across, q_along, _), _ = fields
        line = columns.tile.reals
        real, size = line.dtype.type, index(len(line))
        carried, friction = real(weights.carried), real(weights.friction)
        mass, lead = real(weights.mass), real(weights.lead)
        bending, stabiliser = real(implicit[0]), real(implicit[1])
        for column in range(columns.total):
            across, start = q_across[column], index(column) * size
            _prefetch(fields, start + index(PREFETCHED))
            prefetch_modes(shares, start, index(PREFETCHED))
            fetch_column(columns, 0, column)
            turn_to(fields.q, column)
            open_column(shares, columns.tile, column)
            for j in range(size):
                q, at = across + q_along[j], start + j
                mode = Mode(at, q, -q * (bending * q + stabiliser), store[field, at], line[j])
                z = add_implicit(shares, mode.z, mode)
                right = add_linear(shares, add_nonlinear(shares, real(0), mode), mode)
                w = carried * store[velocity, at]
                kick = (right - w) / (friction - mass * z)
                line[j] = mode.u + (w + kick + lead * kick)
                store[velocity, at], store[result, at] = w + kick, kick
            close_column(shares, columns.tile, column)
            measure_and_keep(line, column, shares, fields, lead, implicit, sums)
            _prefetch(fields, start + size)
            prefetch_modes(shares, start, size)
            return_column(columns, 0, column)

    return kernel(leap)


def _keeper(add_implicit: Hook, add_friction: Hook) -> Callable[..., None]:
    def measure_and_keep(
        line: np.ndarray,
        column: int,
        shares: tuple[TermKernel, ...],
        fields: Stages,
        lead: float,
        implicit: tuple[float, float],
        sums: np.ndarray,
    ) -> None:
        """Add a column's sums, and store it in place of its kick K.

        With h = −z/q, the scheme's own are ⟨δ, hδ⟩, the gain in ⟨w, hw⟩, and ⟨K, hK⟩.
        """
        store, (_, result, velocity), (q_across, q_along, _), multiplicity = fields
        real, size = line.dtype.type, index(len(line))
        across, start = q_across[column], index(column) * size
        bending, stabiliser = real(implicit[0]), real(implicit[1])
        gradient = variance = change = dual_change = error = kinetic = gain = work = 0.0
        if across == 0:
            sums[Sum.MEAN_ERROR] = np.float64(store[result, 0]) ** 2
        for j in range(size):
            q, stored = across + q_along[j], store[result, start + j]
            step = store[velocity, start + j] + lead * stored
            u, per_q = np.float64(line[j] if q > 0 else real(0)), real(1) / q if q > 0 else real(0)
            delta, kick = np.float64(step), np.float64(stored)
            z = -q * (bending * q + stabiliser)
            mode = Mode(start + j, q, z, step, step)
            per_q = add_friction(shares, per_q, mode)
            h = np.float64(-per_q * add_implicit(shares, z, mode))
            gradient += q * u * u
            variance += u * u
            change += delta * delta
            dual_change += delta * delta * per_q
            error += kick * kick
            kinetic += h * delta * delta
            gain += h * kick * delta
            work += h * kick * kick
            store[result, start + j] = line[j]
        weight = multiplicity[column]
        add_column(sums, weight, (gradient, variance, change, dual_change, error))
        sums[Sum.OWN] += weight * kinetic
        sums[Sum.OWN + 1] += weight * (2 * gain - (1 + 2 * lead) * work)
        sums[Sum.OWN + 2] += weight * work

    return subroutine(measure_and_keep)


@inlined
def _prefetch(fields: Stages, at: int) -> None:
    for slot in fields.slots:
        prefetch(fields.store[slot], at, PREFETCHED)


class Leapfrog(Scheme):
    """Its slots hold the field, the result, and the velocity times the last step."""

    remembered = "last_dt", "age", "coasted"
    own_sums, step_growth = 3, 0.6
    cap = LimiterBounds()
    last_dt = age = 0.0  # a. With an age of 0 there is no velocity
    coasted = 0.0  # the part of the age that very short steps have added
    _retries = 0
    _limiter: CurvatureLimiter | None = None
    _controller: InertiaController | None = None

    def attempt(self, time: float, dt: float, kappa: float, mobility: float) -> StepDiagnostics:
        first, last = inside(time, dt)
        now, sums, calls = self.equation.at(first), self.sums.rows[0], []
        self._begin(now)
        self._step, self._next_age = self._weigh(dt)
        weights = self._step
        for layer, part, own in zip(self.layers, now.components, sums, strict=True):
            store, implicit = layer.store, self._implicit(layer, dt, kappa, mobility)
            inertia = store.spectrum(2), weights.mass * weights.carried
            stage = Stage(
                part, time, dt, mobility, *implicit, store.spectrum(0), own, inertia=inertia
            )
            calls.append((self._right_side(layer, stage), store.stages(3), weights, implicit, own))
            store.target(1)
        self._sweep(0, leap_kernel, calls)
        self._next_cap = self._limiter.cap if self._limiter else self.cap
        self._evaluate(self.equation.at(last), now, sums, True, self._next_cap)
        # Its own sums become kinetic energies, over what friction spends in the step.
        measures, grid = self._measures(1, last), self.transform.grid
        friction = 2 * grid.largest_k2 * measures.squared_dual_change / grid.volume
        if not (weights.lead and friction):
            return measures._replace(own=())
        return measures._replace(own=tuple([weights.mass * x / friction for x in measures.own]))

    def _weigh(self, dt: float) -> tuple[Weights, float]:
        """With the velocity's age after the step."""
        if not self.age:
            return FROM_REST, dt
        if self.coasted + dt < SHORT_STEP * (self.age - self.coasted):  # it only coasts
            return Weights(dt / self.last_dt, inf, 0.0, 0.0), self.age + dt
        growth = (0.5 + DAMPING) * dt / self.age - 1
        beta = RETRY_DAMPING if self._retries else max(DAMPING, GROWING_DAMPING * min(growth, 1))
        span = self.age + (0.5 - beta) * dt
        mass = MASS_MARGIN * (1 + 2 * beta) / 4 * max(1, dt / span)
        weights = Weights(dt / self.last_dt, self.age / span, mass, beta * dt / span)
        return weights, (0.5 + beta) * dt

    def accept(self, attempt: Attempt) -> None:
        super().accept(attempt)
        self.last_dt, self.age, self._retries = attempt.dt, self._next_age, 0
        self.cap = self._next_cap
        if self._step.friction == inf:
            self.coasted += attempt.dt
            return
        self.coasted = 0.0
        if self._limiter:
            self._limiter.follow(attempt)
        if self._controller and self._controller.is_at_rest(attempt):
            self.age = 0.0  # the velocity is round-off, which the growing steps would magnify

    def reject(self, attempt: Attempt) -> None:
        """Take the kick back. The result tells what it was, so the velocity needs no copy."""
        self.last_dt, is_lost = attempt.dt, not isfinite(attempt.after.change)
        self.age = 0.0 if is_lost else self.age
        for layer in self.layers:
            field, result, velocity = map(layer.store.spectrum, range(3))
            if is_lost:
                velocity[:] = 0.0
            elif lead := self._step.lead:
                for part in chunks(field.shape):
                    velocity[part] -= (result[part] - field[part] - velocity[part]) / lead

    def fall_back(self, *, is_shorter: bool) -> None:
        self._retries += 1
        if self._retries > (MOST_RETRIES if is_shorter else 1) or not self.age:
            self.drop_velocity()

    @property
    def has_velocity(self) -> bool:
        return bool(self.age) or self.cap != LimiterBounds()

    def drop_velocity(self) -> None:
        """And the cap, so that the next step is the paper's."""
        self.age, self.coasted, self._retries, self.cap = 0.0, 0.0, 0, LimiterBounds()
        if self._limiter:
            self._limiter.cap = LimiterBounds()

    def to_checkpoint(self) -> dict[str, Any]:
        return super().to_checkpoint() | {
            "caps": [self.cap, self._limiter.cap if self._limiter else LimiterBounds()]
        }

    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state)
        self.cap, following = (LimiterBounds(*cap) for cap in state["caps"])
        self.transform.is_primed = self.cap == LimiterBounds()
        if self._limiter:
            self._limiter.cap = following

    def stabiliser(self, timing: Timing, kappa: float | None) -> Stabiliser:
        # Only error control would make a cap give way. Towards a bound it would do harm.
        potential = self.equation.potential
        is_lasting = not potential.routine and all(map(isinf, potential.domain))
        if timing.controls_error and kappa is None and is_lasting:
            self._limiter = CurvatureLimiter(self.equation)
        return super().stabiliser(timing, kappa)

    def controller(self, limits: StepLimits) -> Controller:
        # It has no use for a measure of the energy's balance.
        errors = self._amended(Errors(limits.tolerance, limits.local_error, ErrorMeasure(), inf))
        self._controller = InertiaController(errors, limits)
        return self._controller
