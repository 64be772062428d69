"""Accepted steps: attempts, the energy check, and landing on a time."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from math import ceil, inf, isfinite, ulp
from typing import Any

import numpy as np

from parch.expressions.instants import inside, just_after, just_before
from parch.spectral.field import Field
from parch.stepping.control.limits import StepLimits, Timing
from parch.stepping.control.plain import Controller, FixedSteps, RateController
from parch.stepping.control.stalls import StallMonitor
from parch.stepping.schemes.scheme import Scheme
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics
from parch.support.errors import InputError, ParchError

MAX_ATTEMPTS = 50  # enough to shorten a step, or to raise κ, by 2⁵⁰
# A run stalls if κ has crippled this many steps in a row, and this many more would follow.
STALLED_STEPS, HOPELESS_STEPS = 500, 1e6
FROZEN_SHARE = 0.05  # of its time, which a run may spend frozen
DOUBLE = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Step:
    """The state after a step: a row of history.csv, and on request the energy at every stage."""

    step: int
    time: float
    dt: float
    energy: float
    volume: float
    rate: float
    kappa: float
    phi_min: float
    phi_max: float
    stage_energies: tuple[float, ...] = ()
    # A mixture's volume_a, a_min and a_max
    of_fields: dict[str, float] = field(default_factory=dict, hash=False)

    def __getattr__(self, name: str) -> float:
        if name not in (known := vars(self).get("of_fields", {})):
            raise AttributeError(f"a step has no {name}")
        return known[name]


def columns_of(name: str) -> tuple[str, ...]:
    return f"volume_{name}", f"{name}_min", f"{name}_max"


@dataclass
class IntegratorState:
    """The integrator's own numbers, all of which a checkpoint holds."""

    time: float
    time_residue: float = 0.0  # Kahan's compensation, so that a million steps add up
    steps: int = 0
    rejected: int = 0
    energy_gains: int = 0
    kappa: float = 0.0  # for the next step
    kappa_needed: float = 0.0  # the most that any accepted step needed
    work: float = 0.0  # that the change of F in time has done on the energy
    last_start: float = 0.0  # the time at which the steps last began anew


class Integrator:
    """Advances the field that `scheme` holds, with a fixed κ or with None."""

    def __init__(self, scheme: Scheme, timing: Timing, kappa: float | None, time: float) -> None:
        equation, transform = scheme.equation, scheme.transform
        self.scheme, self.state, self.stalls = scheme, IntegratorState(time), StallMonitor()
        self._equation, self._potential, self._timing = equation, equation.potential, timing
        order, round_off = scheme.method.order, transform.round_off
        limits = StepLimits(equation, transform.grid, timing, order, round_off, timing.tolerance)
        controls: dict[str, Callable[[StepLimits], Controller]]
        controls = {"fixed": FixedSteps, "rate": RateController, "error": scheme.controller}
        self.controller, self._discontinuities = (
            controls[timing.control](limits),
            limits.discontinuities,
        )
        self.stabiliser = scheme.stabiliser(timing, kappa)
        self.start()

    def fields(self) -> Iterator[tuple[Field, StepDiagnostics]]:
        """Each of the case's fields with its own measures. One is valid until the next."""
        return self.scheme.fields(self.diagnostics)

    def start(self) -> None:
        """Begin with the field in the store, which owes nothing to any earlier step."""
        self.scheme.forget()
        self._begin_anew()
        if not self.diagnostics.is_finite:
            raise InputError("the energy of the starting field is not finite; rescale the problem")
        if not 1e-200 < self.controller.dt < inf:
            raise InputError("the problem's time scales are out of range; choose other units")
        self.latest = self._record(0.0)

    def _begin_anew(self) -> None:
        self.scheme.drop_velocity()
        self.diagnostics = self.scheme.measure(just_after(self.state.time))
        self.state.last_start = self.state.time
        if self.diagnostics.is_finite:
            with np.errstate(all="ignore"):
                self.state.kappa = self.stabiliser.start(self.diagnostics)
                self.scheme.slack = self.stabiliser.slack(self.diagnostics, self.diagnostics)
                self.controller.start(self.diagnostics)

    def step(self, until: float = inf) -> Step:
        """Take one accepted step, which does not pass `until`, nor a jump in the equation."""
        self._refuse_to_stall()
        if self._equation.routines:
            until = min(until, self._meet_changes())
        for attempts in range(1, MAX_ATTEMPTS + 1):
            attempt, lands = self._attempt(until)
            fault = self._fault(attempt)
            if fault is None and self.controller.accepts(attempt):
                break
            self.state.rejected += 1
            self.scheme.reject(attempt)
            if not self._prepare_retry(attempt, fault) or attempts == MAX_ATTEMPTS:
                raise ParchError(self._explain(fault, attempt.dt))
        self._accept(attempt, until if lands else None)
        return self.latest

    def _meet_changes(self) -> float:
        """Begin anew after a jump in the equation, and return the time of the next one in reach."""
        state, time = self.state, self.state.time
        self._equation.at(just_after(time)).require_sound(time)
        if just_before(time) > just_after(state.last_start) and self._discontinuities.jumps_at(
            time
        ):
            energy = self.diagnostics.excess_energy
            self._begin_anew()
            state.work += self.diagnostics.excess_energy - energy
        return self._discontinuities.next_jump(self.diagnostics.time, self.controller.dt)

    def _refuse_to_stall(self) -> None:
        state, pace, timing, dt = self.state, self.stalls, self._timing, self.controller.dt
        if not timing.controls_error:
            return
        crawls = (
            pace.crippled_steps >= STALLED_STEPS and timing.end - state.time > HOPELESS_STEPS * dt
        )
        # Rest under such a κ may be equilibrium, but not if the way there had to be fought for.
        is_frozen = (
            state.rejected and pace.frozen_time > FROZEN_SHARE * (timing.end - timing.start) > 0
        )
        if crawls or is_frozen:
            held = f"the steps at {dt:.3g}" if crawls else "it still"
            raise ParchError(
                f"the run stalls at t = {state.time:g}: φ is so near a bound of the potential "
                f"that κ = {state.kappa:.3g} holds {held}; "
                + (self._potential.remedy or "let F″ rise less steeply there")
            )

    def _attempt(self, until: float) -> tuple[Attempt, bool]:
        """Try the next step, and tell whether it lands on `until`."""
        state, dt = self.state, self.controller.dt
        remaining = (until - state.time) - state.time_residue
        slack = 1e-9 * dt + 2 * ulp(state.time + dt)
        lands = dt >= remaining - slack
        if lands:
            dt = remaining
        elif remaining < self.controller.landing_steps * dt:
            dt = remaining / ceil((remaining - slack) / dt)
        before, mobility = self._starting_point(dt)
        return Attempt(
            dt,
            state.kappa,
            mobility,
            was_cut=dt < self.controller.dt - slack,
            before=before,
            after=self.scheme.attempt(state.time, dt, state.kappa, mobility),
            energy_round_off=self.energy_round_off(),
        ), lands

    def _starting_point(self, dt: float) -> tuple[StepDiagnostics, float]:
        """The measures before a step, and its M̄. While F changes, its work costs an evaluation."""
        now = self.diagnostics
        if not self._equation.routines:
            return now, self._equation.diffusion.largest(now.low, now.high)
        first, last = inside(self.state.time, dt)
        ends = self._equation.at(first), self._equation.at(last)
        mobility = max(end.diffusion.largest(now.low, now.high) for end in ends)
        enters_sweep = self._potential.routine or not self._equation.diffusion.is_uniform
        if enters_sweep and len(set(map(self._equation.parameters, (now.time, first, last)))) > 1:
            return self.scheme.measure(first, last), mobility
        return now._replace(time=first, shift=0.0), mobility

    def _prepare_retry(self, attempt: Attempt, fault: str | None) -> bool:
        """Shorten the step if the controller will. Cure a fault by κ, once no velocity is left."""
        state, can_retry = self.state, self.controller.shrink(attempt)
        if fault and self.scheme.has_velocity:
            self.scheme.fall_back(is_shorter=can_retry)
            if not self.scheme.has_velocity:
                state.kappa = self.stabiliser.without_velocity(state.kappa, self.diagnostics)
            can_retry = True
        elif fault and not can_retry and self.stabiliser.fixed is None:
            state.kappa = self.stabiliser.raised(state.kappa, self.diagnostics, attempt.after)
            can_retry = True
        return can_retry and self.controller.dt >= 4 * ulp(state.time)

    def _accept(self, attempt: Attempt, landed_on: float | None) -> None:
        state, needed = self.state, self.stabiliser.needed(attempt.before, attempt.after)
        self.scheme.accept(attempt)
        self._advance_clock(attempt.dt, landed_on)
        self.diagnostics = attempt.after
        is_crippled = self.stabiliser.is_crippling(attempt.kappa, attempt.after.time)
        is_frozen = attempt.is_at_rest and self.stabiliser.freezes(
            attempt, self.scheme.transform.grid
        )
        self.stalls.note(attempt, is_crippled=is_crippled, is_frozen=is_frozen)
        state.work += attempt.work
        state.steps += 1
        state.energy_gains += attempt.gains_energy and not self._equation.is_random
        state.kappa_needed = max(state.kappa_needed, needed)
        self.latest = self._record(attempt.dt)
        if self.scheme.cap:
            needed = self.stabiliser.needed(attempt.before, attempt.after, self.scheme.cap)
        state.kappa = self.stabiliser.following(needed, attempt.kappa)
        if attempt.after.curvatures:
            self.scheme.slack = self.stabiliser.slack(attempt.before, attempt.after)

    def to_checkpoint(self) -> dict[str, Any]:
        """What, beside the scheme's spectra, decides all later steps."""
        return {
            "ledger": asdict(self.state),
            "controller": self.controller.to_checkpoint(),
            "pace": asdict(self.stalls),
            "scheme": self.scheme.to_checkpoint(),
            "latest": asdict(self.latest),
            "measures": self.diagnostics._asdict(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.state, self.stalls = IntegratorState(**state["ledger"]), StallMonitor(**state["pace"])
        self.controller.restore(state["controller"])
        self.scheme.restore(state["scheme"])
        self.latest = Step(**state["latest"] | {"stage_energies": ()})
        self.diagnostics = self.diagnostics._replace(**state["measures"])

    def _fault(self, attempt: Attempt) -> str | None:
        """Why no controller may accept this step."""
        after = attempt.after
        low, high = after.stage_low, after.stage_high
        if isfinite(high - low) and not self._potential.admits(low, high):
            return f"φ leaves the potential's interval {self._potential.domain}"
        if not after.is_finite:
            return (
                "the fields leave F's domain" if after.levels else "the field is no longer finite"
            )
        if self.stabiliser.lets_run_away(attempt):
            return "φ runs away"
        is_avoidable = self.stabiliser.fixed is None or self.scheme.has_velocity
        if attempt.gains_energy and is_avoidable and self._equation.is_unforced:
            return "the energy rises"
        return None

    def energy_round_off(self) -> float:
        now, eps = self.diagnostics, self.scheme.transform.round_off
        # The energy is summed in double precision, from a field in the working precision.
        summed = (eps + 256 * DOUBLE) * now.energy_magnitude
        # In a well F and F′ vanish, but the round-off in φ and in the terms of F does not.
        curvature = abs(self._equation.at(now.time).largest_curvature(now))
        in_wells = (4 * DOUBLE + 16 * eps * eps) * curvature * now.amplitude * now.amplitude
        # The tangent cancels within each point, in double precision.
        a, b = self._potential.tangent
        cancelled = 4 * DOUBLE * (abs(a) + abs(b) * now.amplitude)
        return summed + (in_wells + cancelled) * self.scheme.transform.grid.volume

    def _advance_clock(self, dt: float, landed_on: float | None) -> None:
        state = self.state
        increment = dt + state.time_residue
        time = state.time + increment if landed_on is None else landed_on
        state.time_residue = increment - (time - state.time) if landed_on is None else 0.0
        state.time = time

    def _record(self, dt: float) -> Step:
        now, volume = self.diagnostics, self.scheme.transform.grid.volume
        of_fields = {
            column: value
            for name, (mean, *ends) in zip(self._equation.names, now.levels, strict=True)
            for column, value in zip(columns_of(name), (mean * volume, *ends), strict=True)
        }
        return Step(
            step=self.state.steps,
            time=self.state.time,
            dt=dt,
            energy=now.excess_energy + volume * self._potential.base(now.mean),
            volume=now.mean * volume,
            rate=now.change / dt if dt else 0.0,
            kappa=self.state.kappa,
            phi_min=of_fields.get("phi_min", now.low),
            phi_max=of_fields.get("phi_max", now.high),
            stage_energies=now.stage_energies,
            of_fields=of_fields,
        )

    def _explain(self, fault: str | None, dt: float) -> str:
        remedy = "allow shorter steps, or check that the potential is bounded below"
        if self._potential.remedy:
            remedy = f"{self._potential.remedy}, or allow shorter steps"
        for term in self._equation.terms:
            if term.remedy:
                remedy = f"allow shorter steps, or {term.remedy}"
        if self.stabiliser.fixed is not None:
            remedy = f'set method.kappa = "auto", {remedy}'
        return (
            f"the run cannot go on from t = {self.state.time:g}: with a step of {dt:.3g} and "
            f"κ = {self.state.kappa:.3g}, {fault or 'the error exceeds the tolerance'}; {remedy}"
        )
