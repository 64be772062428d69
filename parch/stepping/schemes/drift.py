"""Drift: the paper's stage formula, in a frame that moves with the last step's velocity.

With w = τv, stage i gains (−z/2)(c_{i+1} − c_i)·w on its right side.
"""

from dataclasses import dataclass
from math import copysign, isinf, sqrt
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy import uint64 as index

from parch.physics.terms.term import Stage
from parch.spectral.copies import Tile
from parch.stepping.control.limits import StepLimits, Timing
from parch.stepping.control.plain import SHORT_STEP, Controller
from parch.stepping.control.running_means import MeansController
from parch.stepping.control.stabiliser import Stabiliser
from parch.stepping.errors import DEFAULT_TOLERANCE, ErrorMeasure, Errors
from parch.stepping.schemes.runge_kutta import RungeKutta
from parch.stepping.schemes.scheme import Layer
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics
from parch.stepping.store import Stages
from parch.stepping.sums import Sum
from parch.stepping.term_kernels import PREFETCHED, Mode, TermKernel
from parch.support.compiler.jit import subroutine
from parch.support.compiler.simd import prefetch

# At the default tolerance each of these two makes coarsening about half a per cent late.
ALLOWED_WORK, ALLOWED_LAG = 0.12, 0.0075
LARGEST_LAG = 0.5  # at any tolerance, since a lag of 1 is a frozen field
WORK_IN_THE_MISMATCH = 0.15  # the share of Q that shows in the mismatch, and is no error in speed
ALLOWED_IMBALANCE = 0.3  # Fe-Cr begins to coast near 1
PINCH_OFF_CAUTION = 0.6  # in 3D necks pinch off, which magnifies a small lag


class Drift(RungeKutta):
    """v = (current field − earlier field)/span. A span of 0 means that there is none."""

    own_sums, step_growth = 2, 2 / 3
    remembered = "span", "short_steps"
    span = short_steps = 0.0  # the second is the part of the first that very short steps added

    def _shares(self, layer: Layer, stage: Stage) -> tuple[TermKernel, ...]:
        weight = stage.dt / self.span if self.span else 0.0
        share = self._nodes[stage.number + 1] - self._nodes[stage.number]
        lead = Predictor(self.store.stages(1), self.store.order[-1], weight, share, stage.sums)
        return *self._right_side(layer, stage), lead

    def _measures(self, place: int, time: float, rows: int = 0) -> StepDiagnostics:
        """With ‖δφ − w‖² and ε²‖∇(δφ − w)‖² as its own."""
        measures, grid = super()._measures(place, time, rows), self.transform.grid
        bending = grid.volume * self.equation.epsilon**2 * grid.largest_k2
        return measures._replace(own=(grid.volume * measures.own[0], bending * measures.own[1]))

    def accept(self, attempt: Attempt) -> None:
        super().accept(attempt)
        if self.short_steps + attempt.dt < SHORT_STEP * self.span:  # keep the older velocity
            self.span, self.short_steps = self.span + attempt.dt, self.short_steps + attempt.dt
        else:
            self.store.swap(1, -1)
            # At rest the velocity is round-off, which longer steps would magnify.
            self.span, self.short_steps = 0.0 if attempt.is_at_rest else attempt.dt, 0.0

    @property
    def has_velocity(self) -> bool:
        return bool(self.span)

    def drop_velocity(self) -> None:
        self.span = self.short_steps = 0.0

    def stabiliser(self, timing: Timing, kappa: float | None) -> Stabiliser:
        # Only error control would notice too small a κ. Towards a bound F″ is too steep for a
        # mean to serve, and work from outside may take φ out of the wells for good.
        equation = self.equation
        is_unbounded = all(map(isinf, equation.potential.domain))
        return Stabiliser(
            equation, kappa, timing.controls_error and equation.is_steady and is_unbounded
        )

    def controller(self, limits: StepLimits) -> Controller:
        tolerance = limits.tolerance * (PINCH_OFF_CAUTION if limits.grid.ndim == 3 else 1.0)
        imbalance = ALLOWED_IMBALANCE * sqrt(tolerance / DEFAULT_TOLERANCE)
        errors = self._amended(Errors(tolerance, limits.local_error, Lag(tolerance), imbalance))
        watched = {
            "local": errors.local,
            "work": StabiliserWork(tolerance),
            "balance": errors.balance,
        }
        return MeansController(watched, limits)


class Predictor(NamedTuple):
    """w = weight·(u₁ − the earlier field), of which a stage covers a `share`."""

    stages: Stages
    earlier: int
    weight: float
    share: float
    sums: np.ndarray

    def prefetch_modes(self, start: int, offset: int) -> None:
        prefetch(self.stages.store[self.earlier], start + offset, PREFETCHED)

    def add_nonlinear(self, right: Any, mode: Mode) -> Any:
        store, factor = self.stages.store, type(mode.q)(self.weight * self.share / 2)
        return right - mode.z * factor * (mode.u - store[self.earlier, mode.at])

    def close_column(self, tile: Tile, column: int) -> None:
        _add_predictor_error(tile.reals, column, self)


@subroutine
def _add_predictor_error(line: np.ndarray, column: int, lead: Predictor) -> None:
    """Σ|δ̂ − ŵ|² and Σq|δ̂ − ŵ|²: the part of the step that the velocity did not foresee."""
    store, slots, (q_across, q_along, _), multiplicity = lead.stages
    weight, size = line.dtype.type(lead.weight), index(len(line))
    across, start = q_across[column], index(column) * size
    plain = gradient = 0.0
    for j in range(size):
        initial = store[slots[0], start + j]
        surprise = np.float64(
            line[j] - initial - weight * (initial - store[lead.earlier, start + j])
        )
        plain += surprise * surprise
        gradient += (across + q_along[j]) * surprise * surprise
    lead.sums[Sum.OWN] += multiplicity[column] * plain
    lead.sums[Sum.OWN + 1] += multiplicity[column] * gradient


def _work(attempt: Attempt) -> float:
    """Q = ⟨δφ − w, (κ − ε²Δ)(δφ − w)⟩."""
    return attempt.kappa * attempt.after.own[0] + attempt.after.own[1]


@dataclass(frozen=True)
class StabiliserWork(ErrorMeasure):
    """The stabiliser's work Q over the energy that the step spends.

    The stabiliser resists only the part of a step that the velocity did not foresee. This ratio
    grows as τ³, and coarsening runs late by 3 to 5 % times it.
    """

    power: ClassVar = 3
    is_of_speed: ClassVar = True

    tolerance: float

    def __call__(self, attempt: Attempt) -> float:
        if attempt.is_at_rest:
            return 0.0
        allowed = ALLOWED_WORK * (self.tolerance / DEFAULT_TOLERANCE) ** (3 / 2) * attempt.turnover
        return _work(attempt) / max(allowed, attempt.energy_round_off)


@dataclass(frozen=True)
class Lag(ErrorMeasure):
    """The mismatch of `Dissipation`, less what the stabiliser's work explains.

    It is positive if the run lags and negative if it leads, so that ripples cancel in a mean. It
    sees a steady error in the speed, as in the ripening of droplets, and grows as τ².
    """

    is_of_speed: ClassVar = True

    tolerance: float

    def __call__(self, attempt: Attempt) -> float:
        mismatch = attempt.energy_drop - attempt.dissipated
        unexplained = abs(mismatch) - WORK_IN_THE_MISMATCH * _work(attempt)
        if attempt.is_at_rest or unexplained <= 0:
            return 0.0
        allowed = min(ALLOWED_LAG * self.tolerance / DEFAULT_TOLERANCE, LARGEST_LAG)
        return copysign(unexplained, mismatch) / max(
            allowed * attempt.turnover, attempt.energy_round_off
        )
