"""Accepted steps: attempts, the energy check, the choice of κ, and landing on a time."""

from dataclasses import asdict, dataclass
from math import inf, isfinite, ulp
from typing import Any

import numpy as np

from parch.errors import InputError, ParchError
from parch.stepping.controllers import Controller
from parch.stepping.measures import Attempt, Measures
from parch.stepping.stepper import Stepper

KAPPA_MARGIN = 1.05  # the next step's stages may reach a little further
MAX_ATTEMPTS = 50  # enough to shorten a step, or to raise κ, by 2⁵⁰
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


@dataclass
class Ledger:
    """The integrator's own numbers, all of which a checkpoint holds."""

    time: float
    time_residue: float = 0.0  # Kahan's compensation, so that a million steps add up
    steps: int = 0
    rejected: int = 0
    energy_gains: int = 0
    kappa: float = 0.0  # for the next step
    kappa_needed: float = 0.0  # the most that any accepted step needed


class Integrator:
    """Advances the field that `stepper` holds. With `kappa=None`, κ is automatic."""

    def __init__(
        self, stepper: Stepper, controller: Controller, kappa: float | None, time: float
    ) -> None:
        self.stepper, self.controller = stepper, controller
        self._automatic, self._potential = kappa is None, stepper.equation.potential
        self.ledger = Ledger(time, kappa=kappa or 0.0)
        self.measures = stepper.measure()
        if not self.measures.is_finite:
            raise InputError("the energy of the starting field is not finite; rescale the problem")
        if self._automatic:
            self.ledger.kappa = KAPPA_MARGIN * self._needed_kappa(self.measures)
        with np.errstate(all="ignore"):
            controller.start(self.measures)
        if not 1e-200 < controller.dt < inf:
            raise InputError("the problem's time scales are out of range; choose other units")
        self.latest = self._record(0.0, self.ledger.kappa)

    def step(self, until: float = inf) -> Step:
        """Take one accepted step, which does not pass `until`."""
        ledger = self.ledger
        for attempts in range(1, MAX_ATTEMPTS + 1):
            remaining = (until - ledger.time) - ledger.time_residue
            slack = 1e-9 * self.controller.dt + 2 * ulp(ledger.time + self.controller.dt)
            lands = self.controller.dt >= remaining - slack
            dt = remaining if lands else self.controller.dt
            after = self.stepper.attempt(ledger.time, dt, ledger.kappa)
            was_cut = dt < self.controller.dt - slack
            attempt = Attempt(dt, was_cut, self.measures, after, self._energy_round_off())
            fault = self._fault(attempt)
            if fault is None and self.controller.accepts(attempt):
                break
            ledger.rejected += 1
            can_retry = self.controller.shrink(attempt) or (fault and self._raise_kappa(after))
            too_short = self.controller.dt < 4 * ulp(ledger.time)
            if not can_retry or too_short or attempts == MAX_ATTEMPTS:
                raise ParchError(self._explain(fault, dt))
        self.stepper.accept()
        self._advance_clock(dt, until if lands else None)
        self.measures, needed = after, self._needed_kappa(after)
        ledger.steps += 1
        ledger.energy_gains += attempt.gains_energy
        ledger.kappa_needed = max(ledger.kappa_needed, needed)
        self.latest = self._record(dt, ledger.kappa)
        if self._automatic:
            ledger.kappa = KAPPA_MARGIN * needed
        return self.latest

    def state(self) -> dict[str, Any]:
        """What, beside the spectrum, decides all later steps."""
        return {
            "ledger": asdict(self.ledger),
            "controller": self.controller.state(),
            "latest": {**asdict(self.latest), "stage_energies": []},
            "measures": {**asdict(self.measures), "stage_energies": []},
            "evaluations": self.stepper.evaluations,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.ledger = Ledger(**state["ledger"])
        self.controller.restore(state["controller"])
        self.latest = Step(**{**state["latest"], "stage_energies": ()})
        self.measures = Measures(**{**state["measures"], "stage_energies": ()})
        self.stepper.evaluations = state["evaluations"]

    def _fault(self, attempt: Attempt) -> str | None:
        """Why no controller may accept this step."""
        after = attempt.after
        low, high = after.stage_low, after.stage_high
        if isfinite(high - low) and not self._potential.admits(low, high):
            return f"φ leaves the potential's interval {self._potential.domain}"
        if not after.is_finite:
            return "the field is no longer finite"
        if self._automatic and self.stepper.equation.source is None and attempt.gains_energy:
            return "the energy rises"
        return None

    def _raise_kappa(self, failed: Measures) -> bool:
        if not self._automatic:
            return False
        # Wild stage values ask for far more than the repeated step will need, so go gradually.
        ends = self._potential.curvature(np.array([self.measures.low, self.measures.high]))
        ceiling = 2 * max(self.ledger.kappa, float(np.abs(ends).max()))
        usable = failed.is_finite and self._potential.admits(failed.stage_low, failed.stage_high)
        needed = KAPPA_MARGIN * self._needed_kappa(failed) if usable else inf
        self.ledger.kappa = min(needed, ceiling) if needed > self.ledger.kappa else ceiling
        return True

    def _needed_kappa(self, step: Measures) -> float:
        low, high = min(self.measures.low, step.stage_low), max(self.measures.high, step.stage_high)
        return max(0.0, self._potential.max_curvature(low, high))

    def _energy_round_off(self) -> float:
        now, eps = self.measures, self.stepper.transform.round_off
        # The energy is summed in double precision, from a field in the working precision.
        summed = (eps + 256 * DOUBLE) * now.energy_magnitude
        # In a well F and F′ vanish, but the round-off in φ and in the terms of F does not.
        curvature = abs(self._potential.max_curvature(now.low, now.high))
        in_wells = (4 * DOUBLE + 16 * eps * eps) * curvature * now.amplitude * now.amplitude
        return summed + in_wells * self.stepper.transform.grid.volume

    def _advance_clock(self, dt: float, landed_on: float | None) -> None:
        ledger = self.ledger
        increment = dt + ledger.time_residue
        time = ledger.time + increment if landed_on is None else landed_on
        ledger.time_residue = increment - (time - ledger.time) if landed_on is None else 0.0
        ledger.time = time

    def _record(self, dt: float, kappa: float) -> Step:
        now = self.measures
        return Step(
            step=self.ledger.steps,
            time=self.ledger.time,
            dt=dt,
            energy=now.energy,
            volume=now.mean * self.stepper.transform.grid.volume,
            rate=now.change / dt if dt else 0.0,
            kappa=kappa,
            phi_min=now.low,
            phi_max=now.high,
            stage_energies=now.stage_energies,
        )

    def _explain(self, fault: str | None, dt: float) -> str:
        remedy = "allow shorter steps, or check that the potential is bounded below"
        if self.stepper.equation.source is not None:
            remedy = "allow shorter steps, or check that model.source stays finite"
        if not self._automatic:
            remedy = f'set method.kappa = "auto", {remedy}'
        return (
            f"the run cannot go on from t = {self.ledger.time:g}: with a step of {dt:.3g} and "
            f"κ = {self.ledger.kappa:.3g}, {fault or 'the error exceeds the tolerance'}; {remedy}"
        )
