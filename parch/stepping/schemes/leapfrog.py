"""Leapfrog: a velocity that one evaluation a step corrects, with the least inertia that is stable.

The stored velocity v is that of the time t − a, and a step renews it to that of t + (½ − β)τ. With
s = a + (½ − β)τ and z = −τM|k|²(ε²|k|² + κ), mode by mode,

    (a/s − m·z)·Δv = φ̂_t − v,        v ← v + Δv,        u ← u + τ·(v + β(τ/s)·Δv).

β damps the stiff modes, and they are stable for m ≥ (1 + 2β)/4. The error is an inertia, −mτz·φ̂_tt.
"""

from collections.abc import Callable
from functools import cache
from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as index

from parch.expressions.instants import inside
from parch.spectral.blocks import chunks
from parch.spectral.copies import Lines
from parch.spectral.kernels import fetch_column, return_column, turn_to
from parch.stepping.control.controller import SHORT_STEP, Controller
from parch.stepping.control.inertia import InertiaController
from parch.stepping.control.limiter import CurvatureLimiter
from parch.stepping.control.limits import StepLimits
from parch.stepping.parseval import add_column
from parch.stepping.physical_sweep import LimiterBounds
from parch.stepping.schemes.scheme import Scheme
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics
from parch.stepping.store import Stages
from parch.stepping.sums import Sum
from parch.stepping.term_kernels import PREFETCHED, Hook, Mode, TermKernel, hooks_of
from parch.stepping.terms.evaluator import Stage
from parch.support.compiler.jit import inlined, kernel, subroutine
from parch.support.compiler.simd import prefetch

DAMPING = 0.15  # β. With less, collapsing droplets ring, and more adds inertia
RETRY_DAMPING = 0.5  # β for a step that is redone after a fault
MASS_MARGIN = 1.05  # m over the least that is stable
MOST_RETRIES = 6  # before the velocity is dropped, which stops the whole box for one droplet
INSTANT = 2.0**-16  # of a step: the length of the step that `relax` takes


class Weights(NamedTuple):
    """The coefficients of a step, in terms of the displacement w = τv and the kick K = τΔv."""

    carried: float  # w over the stored displacement
    friction: float  # a/s
    mass: float  # m
    advance: float  # βτ/s


FROM_REST = Weights(0.0, 1.0, 0.5, 0.0)  # which is R-IERK(1,2)


@cache
def leap_kernel(*kinds: type) -> Callable[..., None]:
    """The spectral sweep, for term kernels of these classes."""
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
        terms: tuple[TermKernel, ...],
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
        mass, advance = real(weights.mass), real(weights.advance)
        gradient, stabiliser = real(implicit[0]), real(implicit[1])
        for column in range(columns.total):
            across, start = q_across[column], index(column) * size
            _prefetch(fields, start + index(PREFETCHED))
            prefetch_modes(terms, start, index(PREFETCHED))
            fetch_column(columns, 0, column)
            turn_to(fields.q, column)
            open_column(terms, columns.tile, column)
            for j in range(size):
                q, at = across + q_along[j], start + j
                mode = Mode(at, q, -q * (gradient * q + stabiliser), store[field, at], line[j])
                z = add_implicit(terms, mode.z, mode)
                right = add_linear(terms, add_nonlinear(terms, real(0), mode), mode)
                w = carried * store[velocity, at]
                kick = (right - w) / (friction - mass * z)
                line[j] = mode.u + (w + kick + advance * kick)
                store[velocity, at], store[result, at] = w + kick, kick
            close_column(terms, columns.tile, column)
            measure_and_keep(line, column, terms, fields, advance, implicit, sums)
            _prefetch(fields, start + size)
            prefetch_modes(terms, start, size)
            return_column(columns, 0, column)

    return kernel(leap)


def _keeper(add_implicit: Hook, add_friction: Hook) -> Callable[..., None]:
    def measure_and_keep(
        line: np.ndarray,
        column: int,
        terms: tuple[TermKernel, ...],
        fields: Stages,
        advance: float,
        implicit: tuple[float, float],
        sums: np.ndarray,
    ) -> None:
        """Add up the sums of a new column, and store it in the slot that has held its kick K."""
        store, (_, result, velocity), (q_across, q_along, _), multiplicity = fields
        real, size = line.dtype.type, index(len(line))
        across, start = q_across[column], index(column) * size
        gradient, stabiliser = real(implicit[0]), real(implicit[1])
        of_gradient = variance = change = dual_change = error = kinetic = gain = of_kick = 0.0
        if across == 0:
            sums[Sum.MEAN_ERROR] = np.float64(store[result, 0]) ** 2
        for j in range(size):
            q, stored = across + q_along[j], store[result, start + j]
            step = store[velocity, start + j] + advance * stored
            u, per_q = np.float64(line[j] if q > 0 else real(0)), real(1) / q if q > 0 else real(0)
            delta, kick = np.float64(step), np.float64(stored)
            z = -q * (gradient * q + stabiliser)
            mode = Mode(start + j, q, z, step, step)
            per_q = add_friction(terms, per_q, mode)
            h = np.float64(-per_q * add_implicit(terms, z, mode))
            of_gradient += q * u * u
            variance += u * u
            change += delta * delta
            dual_change += delta * delta * per_q
            error += kick * kick
            kinetic += h * delta * delta
            gain += h * kick * delta
            of_kick += h * kick * kick
            store[result, start + j] = line[j]
        weight = multiplicity[column]
        add_column(sums, weight, (of_gradient, variance, change, dual_change, error))
        sums[Sum.KINETIC] += weight * kinetic
        sums[Sum.KINETIC_GAIN] += weight * (2 * gain - (1 + 2 * advance) * of_kick)
        sums[Sum.KICK] += weight * of_kick

    return subroutine(measure_and_keep)


@inlined
def _prefetch(fields: Stages, at: int) -> None:
    for slot in fields.slots:
        prefetch(fields.store[slot], at, PREFETCHED)


class Leapfrog(Scheme):
    """Its slots hold the field, the result, and the velocity times the last step."""

    remembered = "last_dt", "age", "coasted"
    step_growth = 0.6
    last_dt = age = 0.0  # the age is a. If it is 0 there is no velocity
    coasted = 0.0  # the part of the age that very short steps have added
    _retries = 0
    _limiter: CurvatureLimiter | None = None

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._no_bounds = LimiterBounds() if CurvatureLimiter.suits(self.equation) else None
        self.bounds = self._next_bounds = self._no_bounds

    def attempt(self, time: float, dt: float, kappa: float, mobility: float) -> StepDiagnostics:
        self._step, self._next_age = self._weigh(dt)
        return self._leap(self._step, time, dt, kappa, mobility)

    def relax(self, time: float, dt: float, kappa: float, mobility: float) -> StepDiagnostics:
        """Try u ← u + τ(φ̂_t − v)/(1 − z), which undoes what inertia has done to the stiff modes.

        It is the limit of a step that takes no time, with a mass so large that v stays as it is.
        """
        instant, mass = INSTANT * dt, INSTANT**-3
        weights = Weights(instant / self.last_dt, INSTANT * mass, mass, mass)
        self.last_dt = instant
        return self._leap(weights, time - instant, instant, kappa, mobility)

    def keep_relaxed(self) -> None:
        super().keep_relaxed()
        self.bounds = self._next_bounds

    @property
    def has_inertia(self) -> bool:
        return bool(self.age)

    def _leap(
        self, weights: Weights, time: float, dt: float, kappa: float, mobility: float
    ) -> StepDiagnostics:
        first, last = inside(time, dt)
        now, sums, calls = self.equation.at(first), self.sums.rows[0], []
        self._begin(now)
        for n, store in enumerate(self.stores):
            coefficients, own = self._coefficients(now, n, dt, kappa, mobility), sums[n]
            inertia = store.spectrum(2), weights.mass * weights.carried
            stage = Stage(n, time, dt, *coefficients, store.spectrum(0), own, inertia=inertia)
            kernels = self._term_kernels(now, stage)
            calls.append((kernels, store.stages(3), weights, coefficients[2:], own))
            store.target(1)
        self._spectral_sweep(0, leap_kernel, calls)
        self._evaluate(1, self.equation.at(last), now, sums, True, self._next_bounds)
        return self._diagnose(1, last, mass=weights.mass if weights.advance else 0.0)

    def _weigh(self, dt: float) -> tuple[Weights, float]:
        """The coefficients of a step of this length, and the velocity's age after it."""
        if not self.age:
            return FROM_REST, dt
        if self.coasted + dt < SHORT_STEP * (self.age - self.coasted):  # too short to kick
            return Weights(dt / self.last_dt, inf, 0.0, 0.0), self.age + dt
        beta = RETRY_DAMPING if self._retries else DAMPING
        span = self.age + (0.5 - beta) * dt
        mass = MASS_MARGIN * (1 + 2 * beta) / 4 * max(1, dt / span)
        weights = Weights(dt / self.last_dt, self.age / span, mass, beta * dt / span)
        return weights, (0.5 + beta) * dt

    def accept(self, attempt: Attempt, is_at_rest: bool) -> None:
        super().accept(attempt, is_at_rest)
        self.last_dt, self.age, self._retries = attempt.dt, self._next_age, 0
        self.bounds = self._next_bounds
        if self._step.friction == inf:
            self.coasted += attempt.dt
            return
        self.coasted = 0.0
        if self._limiter and self.bounds:
            self._next_bounds = self._limiter.after(attempt, self.bounds)
        if is_at_rest:
            self.age = 0.0  # the velocity is round-off, which the growing steps would magnify

    def reject(self, attempt: Attempt) -> None:
        """Take the kick back. The result tells what it was, so the velocity needs no copy."""
        self.last_dt, is_lost = attempt.dt, not isfinite(attempt.after.change)
        self.age = 0.0 if is_lost else self.age
        for store in self.stores:
            field, result, velocity = map(store.spectrum, range(3))
            if is_lost:
                velocity[:] = 0.0
            elif advance := self._step.advance:
                for part in chunks(field.shape):
                    velocity[part] -= (result[part] - field[part] - velocity[part]) / advance

    def fall_back(self, *, is_shorter: bool) -> None:
        self._retries += 1
        if self._retries > (MOST_RETRIES if is_shorter else 1) or not self.age:
            self.drop_velocity()

    @property
    def has_velocity(self) -> bool:
        return bool(self.age) or self.bounds != self._no_bounds

    def drop_velocity(self) -> None:
        """Clear the velocity and the limiter, so that the next step is R-IERK(1,2)."""
        self.age, self.coasted, self._retries = 0.0, 0.0, 0
        self.bounds = self._next_bounds = self._no_bounds

    def to_checkpoint(self) -> dict[str, Any]:
        return super().to_checkpoint() | {"bounds": [self.bounds, self._next_bounds]}

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        if self._no_bounds:
            self.bounds, self._next_bounds = (LimiterBounds(*own) for own in saved["bounds"])
        self.transform.is_primed = self.bounds == self._no_bounds

    def controller(self, limits: StepLimits, is_kappa_free: bool) -> Controller:
        """Only error control would make the limiter give way, so no other control has it."""
        if self._no_bounds and is_kappa_free:
            self._limiter = CurvatureLimiter(self.equation)
        return InertiaController(limits)
