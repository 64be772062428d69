"""Accepted steps: the attempts, the check of the energy, and landing on a given time."""

from dataclasses import asdict, dataclass, field, replace
from math import ceil, inf, isfinite, nan, ulp
from typing import Any

import numpy as np

from parch.expressions.instants import inside, just_after, just_before
from parch.physics.equation import Equation
from parch.spectral.field import Field
from parch.stepping.control.controller import Controller, FixedSteps, RateController
from parch.stepping.control.limits import StepLimits, Timing
from parch.stepping.control.stabiliser import Stabiliser
from parch.stepping.control.stalls import StallMonitor
from parch.stepping.rounding import Rounding
from parch.stepping.schemes.scheme import Scheme
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics
from parch.support.errors import InputError, ParchError

MAX_ATTEMPTS = 50  # enough to shorten a step, or to raise κ, by 2⁵⁰
# A run stalls if κ has crippled this many steps in a row, and this many more would follow.
STALLED_STEPS, HOPELESS_STEPS = 500, 1e6
COLLAPSED_STEPS = 5000  # in a row. A sudden event late in a long run is over sooner
# Beyond its span by these multiples of the span's width, a field is suspect, or has run away.
SUSPECT, RUN_AWAY = 0.1, 100.0
# An extreme rings if it swings, and lies beyond its phase, by this part of the phases' distance.
RINGING, MOST_RELAXATIONS = 0.01, 4
FROZEN_FRACTION = 0.05  # of its time, which a run may spend frozen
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
    # The columns of named fields, such as volume_a, a_min and a_max. They are attributes too.
    of_fields: dict[str, float] = field(default_factory=dict, hash=False)

    def __getattr__(self, name: str) -> float:
        if name not in (known := vars(self).get("of_fields", {})):
            raise AttributeError(f"a step has no {name}")
        return known[name]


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
    swing: float = 0.0  # how far the extremes have moved in a step, with a fading memory
    last_start: float = 0.0  # the time at which the steps last began anew


class Integrator:
    """Advances the fields that `scheme` holds. `kappa` is a fixed κ, or else None."""

    def __init__(
        self, scheme: Scheme, timing: Timing, kappa: float | None, time: float, rounding: Rounding
    ) -> None:
        equation, transform = scheme.equation, scheme.transform
        self.scheme, self.state, self.stalls = scheme, IntegratorState(time), StallMonitor()
        self.rounding = rounding
        self._equation, self._energy, self._timing = equation, equation.energy, timing
        self._columns = [(f"volume_{n}", f"{n}_min", f"{n}_max") for n in equation.names]
        order, round_off = scheme.method.order, transform.round_off
        limits = StepLimits(equation, transform.grid, timing, order, round_off, timing.tolerance)
        self.controller: Controller
        if timing.controls_error:
            self.controller = scheme.controller(limits, is_kappa_free=kappa is None)
        else:
            self.controller = (FixedSteps if timing.control == "fixed" else RateController)(limits)
        self._discontinuities, self.stabiliser = limits.discontinuities, Stabiliser(equation, kappa)
        self.start()

    def field(self, number: int) -> tuple[Field, StepDiagnostics]:
        """One of the fields with its own diagnostics. It is valid until the next call or step."""
        return self.scheme.field(number, self.diagnostics)

    def start(self) -> None:
        """Begin with the fields in the scheme's stores, which owe nothing to any earlier step."""
        self.scheme.context.memory.clear()
        self._begin_anew()
        if not self.diagnostics.is_finite:
            raise InputError("the energy of the starting field is not finite; rescale the problem")
        if not 1e-200 < self.controller.dt < inf:
            raise InputError("the problem's time scales are out of range; choose other units")
        self.latest = self._record(0.0)

    def _begin_anew(self) -> None:
        """Measure the current fields, and choose κ and the step as for the start of a run."""
        self.scheme.drop_velocity()
        self.rounding.start()
        self.diagnostics = self.scheme.measure(just_after(self.state.time))
        self.state.last_start = self.state.time
        if self.diagnostics.is_finite:
            with np.errstate(all="ignore"):
                self.state.kappa = self.stabiliser.start(self.diagnostics)
                needs = self.stabiliser.needs(self.diagnostics, self.diagnostics)
                self.scheme.kappa_reductions = self.stabiliser.reductions(needs)
                self.controller.start(self.diagnostics)

    def step(self, until: float = inf) -> Step:
        """Take one accepted step, which does not pass `until`, nor a jump in the equation."""
        self._refuse_to_stall()
        if self._energy.spans:
            self._refuse_to_run_away()
        if self._equation.programs:
            until = min(until, self._meet_changes())
        bits = self.rounding.choose(self)
        for attempts in range(1, MAX_ATTEMPTS + 1):
            attempt, lands = self._attempt(until, bits)
            fault = self._fault(attempt)
            if fault is None and self.controller.accepts(attempt):
                break
            self.state.rejected += 1
            self.scheme.reject(attempt)
            bits = None if fault else bits  # in case the rounding is to blame
            if not self._prepare_retry(attempt, fault) or attempts == MAX_ATTEMPTS:
                raise ParchError(self._explain(fault, attempt.dt))
        self._accept(attempt, until if lands else None)
        self.rounding.note(attempt, lands=lands)
        if lands and self._timing.controls_error:
            self._damp_ringing(attempt)
        return self.latest

    def _damp_ringing(self, attempt: Attempt) -> None:
        """Take the ringing out of a field that is about to be looked at.

        Inertia carries a collapsing droplet past its well, and the spot then rings for a dozen
        steps. That hardly affects the coarsening, but a stored field should not show it.
        """
        state, now, scheme = self.state, self.diagnostics, self.scheme
        if self._equation.traits.does_work or not scheme.has_inertia:
            return
        if not (phases := self.controller.limits.phases(now)):
            return
        allowed, swing = RINGING * phases.gap, state.swing
        ceiling = now.excess_energy + attempt.energy_drop  # so that the whole step gains none
        for _ in range(MOST_RELAXATIONS):
            if min(swing, max(phases.lower - now.low, now.high - phases.upper)) < allowed:
                break
            found = scheme.relax(state.time, attempt.dt, state.kappa, attempt.mobility)
            if not (found.excess_energy <= ceiling and self._energy.admits(found.low, found.high)):
                break
            scheme.keep_relaxed()
            swing = max(found.low - now.low, now.high - found.high) / 2
            self.diagnostics = now = found._replace(time=now.time, change=now.change)
            self.latest = replace(self._record(attempt.dt), kappa=self.latest.kappa)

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

    @property
    def is_sound(self) -> bool:
        """Whether the fields of a run that cannot go on are fit to start another from."""
        return not self.stalls.collapsed_steps and self._beyond_span(SUSPECT) is None

    def _beyond_span(self, widths: float) -> tuple[str, float] | None:
        """The name and the extreme of a field that is this many widths beyond its span."""
        ranges = zip(
            self._equation.names, self._energy.spans, self.diagnostics.extremes, strict=False
        )
        for name, (least, most), (low, high) in ranges:
            if max(least - low, high - most) > widths * (most - least):
                return name, low if least - low > high - most else high
        return None

    def _refuse_to_run_away(self) -> None:
        if found := self._beyond_span(RUN_AWAY):
            name, value = found
            raise ParchError(
                f"the field {name} runs away: at t = {self.state.time:g} it has reached "
                f"{value:.3g}. Let the free energy and the sources drive it back wherever it is "
                f"outside fields.{name}.span, or widen that span if such values are meant"
            )

    def _refuse_to_stall(self) -> None:
        state, stalls, timing, dt = self.state, self.stalls, self._timing, self.controller.dt
        if not timing.controls_error:
            return
        if (
            stalls.collapsed_steps >= COLLAPSED_STEPS
            and timing.end - state.time > HOPELESS_STEPS * dt
        ):
            now = self.diagnostics
            raise ParchError(
                f"the steps have collapsed to {dt:.3g} at t = {state.time:g}, with values from "
                f"{now.low:.3g} to {now.high:.3g}: the equation is singular there, or blows up; "
                + (self._equation.traits.remedy or "check that the free energy is bounded below")
            )
        crawls = (
            stalls.crippled_steps >= STALLED_STEPS and timing.end - state.time > HOPELESS_STEPS * dt
        )
        # Rest under a large κ counts as a stall only after rejected steps.
        is_frozen = (
            state.rejected
            and stalls.frozen_time > FROZEN_FRACTION * (timing.end - timing.start) > 0
        )
        if crawls or is_frozen:
            held = f"the steps at {dt:.3g}" if crawls else "it still"
            raise ParchError(
                f"the run stalls at t = {state.time:g}: φ is so near a bound of the potential "
                f"that κ = {state.kappa:.3g} holds {held}; "
                + (self._energy.remedy or "let F″ rise less steeply there")
            )

    def _attempt(self, until: float, bits: int | None) -> tuple[Attempt, bool]:
        """Try the next step, and tell whether it lands on `until`. If so, it sends all bits."""
        state, dt = self.state, self.controller.dt
        remaining = (until - state.time) - state.time_residue
        slack = 1e-9 * dt + 2 * ulp(state.time + dt)
        lands = dt >= remaining - slack
        if lands:
            dt = remaining
        elif remaining < self.controller.landing_steps * dt:
            dt = remaining / ceil((remaining - slack) / dt)
        before, ends = self._starting_point(dt)
        mobility = self._bound_mobility(before, ends)
        self.scheme.transfer_bits = None if lands else bits
        return Attempt(
            dt,
            state.kappa,
            mobility,
            was_cut=dt < self.controller.dt - slack,
            before=before,
            after=self.scheme.attempt(state.time, dt, state.kappa, mobility),
            energy_round_off=self.energy_round_off() + self.rounding.in_energy(before),
        ), lands

    def _starting_point(self, dt: float) -> tuple[StepDiagnostics, tuple[Equation, ...]]:
        """The diagnostics before a step, and the equation at its ends.

        A changing F costs one more evaluation.
        """
        now = self.diagnostics
        if not self._equation.programs:
            return now, (self._equation,)
        first, last = inside(self.state.time, dt)
        ends = self._equation.at(first), self._equation.at(last)
        enters_sweep = self._equation.energy_changes or not self._equation.mobility.is_uniform
        if enters_sweep and len(set(map(self._equation.parameters, (now.time, first, last)))) > 1:
            return self.scheme.measure(first, last), ends
        return now._replace(time=first, shift=0.0), ends

    def _bound_mobility(self, before: StepDiagnostics, ends: tuple[Equation, ...]) -> float:
        """Return M̄ for a step. If each component has its own, tell the scheme their fractions."""
        if not before.mobilities:
            now = self.diagnostics
            return max([end.mobility.largest(now.low, now.high) for end in ends])
        largest = max(before.mobilities)
        self.scheme.mobility_fractions = [own and own / largest for own in before.mobilities]
        return largest

    def _prepare_retry(self, attempt: Attempt, fault: str | None) -> bool:
        """Shorten the step, drop the velocity or raise κ. Return False if none is possible."""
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
        state, scheme, stabiliser = self.state, self.scheme, self.stabiliser
        scheme.accept(attempt, self.controller.is_at_rest(attempt))
        self._advance_clock(attempt.dt, landed_on)
        self.diagnostics = attempt.after
        is_crippled = stabiliser.is_crippling(attempt.kappa, attempt.after.time)
        is_frozen = attempt.is_at_rest and stabiliser.freezes(attempt, scheme.transform.grid)
        age = state.time - state.last_start
        self.stalls.note(attempt, age, is_crippled=is_crippled, is_frozen=is_frozen)
        needs = stabiliser.needs(attempt.before, attempt.after)
        before, after = attempt.before, attempt.after
        state.swing = max(
            state.swing / 2, abs(after.low - before.low), abs(after.high - before.high)
        )
        state.work += attempt.work
        state.steps += 1
        state.energy_gains += attempt.gains_energy and not self._equation.traits.is_random
        state.kappa_needed = max(state.kappa_needed, *needs)
        self.latest = self._record(attempt.dt)
        if scheme.bounds:
            needs = stabiliser.needs(attempt.before, attempt.after, scheme.bounds)
        last = attempt.kappa, scheme.kappa_reductions
        state.kappa, scheme.kappa_reductions = stabiliser.following(needs, *last)

    def to_checkpoint(self) -> dict[str, Any]:
        """What, beside the scheme's spectra, decides all later steps."""
        return {
            "state": asdict(self.state),
            "controller": self.controller.to_checkpoint(),
            "stabiliser": {
                name: getattr(self.stabiliser, name) for name in ("at_start", "of_phases")
            },
            "stalls": asdict(self.stalls),
            "scheme": self.scheme.to_checkpoint(),
            "rounding": asdict(self.rounding.state),
            "latest": asdict(self.latest),
            "diagnostics": self.diagnostics._asdict(),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Go on from `to_checkpoint`. What an older format lacks stays as it was just measured."""
        self.state, self.stalls = IntegratorState(**saved["state"]), StallMonitor(**saved["stalls"])
        self.controller.restore(saved["controller"])
        vars(self.stabiliser).update(saved["stabiliser"])
        self.scheme.restore(saved["scheme"])
        self.rounding.restore(saved.get("rounding", {}))
        self.latest = Step(**saved["latest"] | {"stage_energies": ()})
        tuples = {k: tuple(v) for k, v in saved["diagnostics"].items() if isinstance(v, list)}
        self.diagnostics = self.diagnostics._replace(**saved["diagnostics"] | tuples)

    def _fault(self, attempt: Attempt) -> str | None:
        """The reason for which no controller may accept this step, if there is one."""
        after = attempt.after
        low, high = after.stage_low, after.stage_high
        if isfinite(high - low) and not self._energy.admits(low, high):
            return f"φ leaves the potential's interval {self._energy.domain}"
        if not after.is_finite:
            return "the field is no longer finite, or leaves F's domain"
        if self.stabiliser.lets_run_away(attempt):
            return "φ runs away"
        is_avoidable = self.stabiliser.fixed is None or self.scheme.has_velocity
        if attempt.gains_energy and is_avoidable and not self._equation.traits.does_work:
            return "the energy rises"
        return None

    def energy_round_off(self) -> float:
        """The least change in the energy of the current fields that means anything."""
        now, eps = self.diagnostics, self.scheme.transform.round_off
        # The energy is summed in double precision, from a field in the working precision.
        summed = (eps + 256 * DOUBLE) * now.energy_magnitude
        # In a well F and F′ vanish, but the round-off in φ and in the terms of F does not.
        energy, amplitude = self._equation.at(now.time).energy, now.amplitude
        curvature = abs(max(energy.curvature_bounds(now.low, now.high, now.curvatures)))
        in_wells = (4 * DOUBLE + 16 * eps * eps) * curvature * amplitude * amplitude
        # The tangent cancels within each point, in double precision.
        a, b = self._energy.tangent
        cancelled = 4 * DOUBLE * (abs(a) + abs(b) * amplitude)
        return summed + (in_wells + cancelled) * self.scheme.transform.grid.volume

    def _advance_clock(self, dt: float, landed_on: float | None) -> None:
        state = self.state
        increment = dt + state.time_residue
        time = state.time + increment if landed_on is None else landed_on
        state.time_residue = increment - (time - state.time) if landed_on is None else 0.0
        state.time = time

    def _record(self, dt: float) -> Step:
        now, volume = self.diagnostics, self.scheme.transform.grid.volume
        of_fields: dict[str, float] = {}
        if self._columns:
            means = (self._equation.components.mixing @ now.means).tolist()
            for columns, mean, ends in zip(self._columns, means, now.extremes, strict=True):
                of_fields.update(zip(columns, (mean * volume, *ends), strict=True))
        return Step(
            step=self.state.steps,
            time=self.state.time,
            dt=dt,
            energy=now.excess_energy + volume * self._energy.base(now.mean),
            volume=now.mean * volume if len(now.means) == 1 else nan,
            rate=now.change / dt if dt else 0.0,
            kappa=self.state.kappa,
            phi_min=of_fields.get("phi_min", now.low),
            phi_max=of_fields.get("phi_max", now.high),
            stage_energies=now.stage_energies,
            of_fields=of_fields,
        )

    def _explain(self, fault: str | None, dt: float) -> str:
        remedy = "allow shorter steps, or check that the potential is bounded below"
        if self._energy.remedy:
            remedy = f"{self._energy.remedy}, or allow shorter steps"
        if self._equation.traits.remedy:
            remedy = f"allow shorter steps, or {self._equation.traits.remedy}"
        if self.stabiliser.fixed is not None:
            remedy = f'set method.kappa = "auto", {remedy}'
        return (
            f"the run cannot go on from t = {self.state.time:g}: with a step of {dt:.3g} and "
            f"κ = {self.state.kappa:.3g}, {fault or 'the error exceeds the tolerance'}; {remedy}"
        )
