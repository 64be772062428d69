"""Whether a step's transfers may be rounded to fewer bits.

The state is never rounded, but the field on its way to F′ and back is. That adds noise to the force
and to the energy. It is allowed only while three things hold:

- it is smaller than the error that the step makes anyway, and far smaller than the energy that the
  step turns over. This fails near equilibrium, and at tight tolerances or with short fixed steps;
- the waves that can grow are all present. A step's error is relative to each wave, but rounding
  would seed those that are faint, or absent by a symmetry;
- no flat part of the box is unstable, as it is ahead of a front.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf, sqrt
from typing import Any

import numpy as np

from parch.stepping.control.inertia import coarsens_plainly
from parch.stepping.schemes.scheme import Scheme
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics

# The largest number in a packed block over the root mean square, weighted by the blocks' power.
CREST = 4.0
ERROR_MARGIN = 4.0  # a step magnifies the noise of a field by up to about this
ENERGY_SIGMAS, ENERGY_MARGIN = 4.0, 30.0
FAINT = 10.0  # a wave is faint if it is under this many times its part of the noise
# Of the long waves. A disordered pattern has about 0.001 faint ones, and a symmetric one over half.
MOST_FAINT = 0.25
WAVE_SAMPLES, LONGEST_WAVES = 1024, 4  # of each rank; and along an axis, that always count as long
SEARCH_STEPS = 32  # from one search for an unstable region to the next, which costs an evaluation


def relative_noise(bits: int) -> float:
    """The root mean square by which a transfer changes a field, over the field's deviation."""
    return CREST * 2.0 ** (1 - bits) / sqrt(12)


@dataclass
class RoundingState:
    """What a checkpoint holds."""

    last_bits: int | None = None  # those of the current diagnostics and F′, or None for all
    obstacle: str = "the run had only begun"  # to rounding the next step, if there is any
    steps: int = 0  # for which fewer bits were asked
    rounded_steps: int = 0
    search_due: float = 0  # the count of `steps` at which to look for an unstable region
    has_unstable_region: bool = False
    has_seeded: bool = False  # whether such a region has arisen while transfers were rounded

    @property
    def cause(self) -> str:
        """Why the next step would send all bits, if it would."""
        return "a flat part of the box was unstable" if self.has_unstable_region else self.obstacle


class Rounding:
    """Chooses between `bits` and all bits, which are None, step by step and alike on all ranks.

    `least_curvature` is the least F″ at any time of the run. `find_unstable_region` is given the
    integrator, and the relative noise within which a region counts as flat.
    """

    def __init__(
        self,
        scheme: Scheme,
        bits: int | None,
        least_curvature: float,
        find_unstable_region: Callable[[Any, float], object],
    ) -> None:
        self._scheme, self._transform = scheme, scheme.transform
        self._least_curvature, self._find_unstable_region = least_curvature, find_unstable_region
        self.bits, self.state = bits, RoundingState()

    def start(self) -> None:
        """Begin anew with all bits, since the fields or the equation have changed."""
        state = self.state
        self.state = RoundingState(
            steps=state.steps, rounded_steps=state.rounded_steps, has_seeded=state.has_seeded
        )
        self._transform.bits = None

    def restore(self, saved: dict) -> None:
        """Call this after the scheme's `restore`. F′ is then evaluated again, just as it was."""
        self.state = RoundingState(**saved)
        if self.bits and self.state.last_bits:
            self._transform.bits, self._transform.is_primed = self.bits, False

    def choose(self, integrator: object) -> int | None:
        """The bits for the next step."""
        state, equation = self.state, self._scheme.equation
        if not self.bits or state.obstacle:
            return None
        if state.steps >= state.search_due:
            region = self._find_unstable_region(integrator, relative_noise(self.bits))
            was_free = state.search_due > 0 and not state.has_unstable_region
            state.has_seeded |= was_free and bool(region)
            state.has_unstable_region = bool(region)
            stays_stable = equation.is_steady and coarsens_plainly(equation, self._transform.grid)
            is_settled = stays_stable and not state.has_unstable_region
            state.search_due = inf if is_settled else state.steps + SEARCH_STEPS
        return None if state.has_unstable_region else self.bits

    def note(self, attempt: Attempt, *, lands: bool) -> None:
        """Judge by an accepted step. One that lands may be too short to tell of the next."""
        state = self.state
        state.last_bits = self._scheme.transfer_bits
        if self.bits and not lands:
            state.steps += 1
            state.rounded_steps += bool(state.last_bits)
            state.obstacle = self._obstacle(attempt, self.bits)

    def in_energy(self, before: StepDiagnostics) -> float:
        """How much rounding may add to the change of the energy in the attempt just made."""
        bits = self.state.last_bits or self._scheme.transfer_bits
        return self._energy_noise(before, bits) if bits else 0.0

    def _obstacle(self, attempt: Attempt, bits: int) -> str:
        now = attempt.after
        noises = [relative_noise(bits) * deviation for deviation in _moving_deviations(now)]
        for noise, (_, _, error, _, _) in zip(noises, now.motions, strict=True):
            if ERROR_MARGIN * noise > sqrt(error):
                return "the steps were more accurate than the rounding"
        if ENERGY_MARGIN * self._energy_noise(now, bits) >= attempt.turnover:
            return "the energy changed too little"
        if self._faint_fraction(noises) > MOST_FAINT:
            return "the pattern was symmetric, or had faint waves that could grow"
        return ""

    def _energy_noise(self, now: StepDiagnostics, bits: int) -> float:
        """A bound on ΣF′δ + ΣF″δ²/2 for the noise δ. The first sum has random signs."""
        grid, energy = self._transform.grid, self._scheme.equation.at(now.time).energy
        curvature = energy.curvature_size(now.low, now.high, now.curvatures)
        noise = relative_noise(bits) * now.deviation
        # The waves of F′ are bounded by the field's, and where F is near its wells by F′² ≤ 2F″F.
        force = min(
            curvature * now.deviation, sqrt(2 * curvature * now.energy_magnitude / grid.volume)
        )
        scatter = ENERGY_SIGMAS * force * noise / sqrt(np.prod(grid.spectrum_shape, dtype=float))
        return grid.volume * (scatter + curvature * noise * noise / 2)

    def _faint_fraction(self, noises: list[float]) -> float:
        """The fraction of the long waves that are faint, in the component that has most."""
        places, weight = self._long_waves
        per_mode = FAINT / sqrt(np.prod(self._transform.grid.spectrum_shape, dtype=float))
        spectra = (store.spectrum(0).view(self._transform.real) for store in self._scheme.stores)
        counts = [
            np.count_nonzero(np.abs(spectrum[places], dtype=float) < per_mode * noise)
            for spectrum, noise in zip(spectra, noises, strict=True)
        ]
        own = weight * np.array([len(places[0]), *counts])  # whole numbers, so any order adds alike
        self._transform.comm.Allreduce(own, totals := np.empty_like(own))
        return float(totals[1:].max() / max(totals[0], 1))

    @cached_property
    def _long_waves(self) -> tuple[tuple[np.ndarray, np.ndarray], int]:
        """A sample of this rank's reals whose waves can be unstable, and the weight of each."""
        grid, (across, along, split) = self._transform.grid, self._transform.q
        epsilon = min(filter(None, self._scheme.equation.components.epsilons), default=inf)
        k2 = max(-self._least_curvature / epsilon**2, LONGEST_WAVES**2 * grid.least_k2)
        along, limit = along[::2].repeat(2), k2 / grid.largest_k2  # a sweep changes the odd ones
        candidates = [np.flatnonzero(q <= limit) for q in (across, along)]
        weight = len(candidates[0]) * len(candidates[1])
        random = np.random.default_rng(self._transform.comm.rank)
        columns, reals = (random.choice(own, WAVE_SAMPLES if weight else 0) for own in candidates)
        q = across[columns] + along[reals] + (split[columns] * (reals % 2) if len(split) else 0)
        return (columns[q <= limit], reals[q <= limit]), weight


def _moving_deviations(now: StepDiagnostics) -> list[float]:
    """Each component's, or a bound if its mean leaves no digits for it. A fixed one has 0."""
    return [
        min(now.deviation, sqrt(size * (1 + 1e-15) - mean * mean)) if change else 0.0
        for (size, change, *_), mean in zip(now.motions, now.means, strict=True)
    ]
