"""Warnings that protect a run's science. Each is given once, and is kept in the summary."""

from collections.abc import Iterable, Iterator
from dataclasses import astuple, replace
from functools import cached_property
from math import exp
from typing import Any

from parch.case.case import Case
from parch.case.fields import FieldSettings
from parch.diagnostics.quantities import LARGEST_BOX_FRACTION, LARGEST_TAIL, SEPARATED, Statistics
from parch.physics.mobility_matrix import NEGLIGIBLE
from parch.physics.pinning import HARMFUL
from parch.physics.stability import growth_rate
from parch.run.planning import LEAST_POINTS_ACROSS_INTERFACE, grid_remedy
from parch.run.round_off import UnstableRegion
from parch.stepping.integrator import Integrator
from parch.support.errors import warn

LARGEST_LOST_FRACTION = (
    0.1  # of the whole run's time; the first steps on noise always lose a little
)
PINNING_INTERVAL = 1.5  # in the time since the start, from one check to the next
FAINT = 0.01  # a deviation, over the potential's range of φ, that is no pattern yet
ROUND_OFF_FRACTION = 0.1  # of the deviation
USE_ERROR_CONTROL = 'set time.control = "error"'


class Alerts:
    """Watches a run step by step. `saved` is the state of its checkpoint, if it is resumed."""

    _unstable_region: UnstableRegion | None

    def __init__(self, case: Case, integrator: Integrator, saved: dict[str, Any]) -> None:
        self._case, self._integrator = case, integrator
        self.given: dict[str, str] = saved.get("alerts", {})  # the warnings, by topic
        self._speaks = integrator.scheme.transform.comm.rank == 0
        self._is_forced = case.equation.traits.does_work
        self._is_controlled = case.time.controls_error
        self._faint = FAINT * case.equation.energy.scale
        self.start(is_resumed=bool(saved))
        self._grown_round_off, self._last_stable = saved.get("round_off", (0.0, 0.0))
        if region := saved.get("unstable_region"):
            self._unstable_region = UnstableRegion(*region)

    def start(self, *, is_resumed: bool = False) -> None:
        """Forget what was known of the field, which has been replaced."""
        self._pinning_due = 0.0
        self._grown_round_off = self._last_stable = 0.0
        equation, mean = self._case.equation, self._integrator.diagnostics.mean
        is_left_alone = equation.is_steady and not equation.traits.breaks_uniformity
        theory = equation.theory if is_left_alone else None
        strays = self._stray_means() if self._is_forced else ()
        self._stray_at_start = [field.name for field, _ in strays]
        self._barrier = theory.nucleation_barrier(mean) if theory else None
        has_pattern = self._integrator.diagnostics.deviation > self._faint
        is_disturbed = equation.traits.is_random or equation.traits.breaks_uniformity
        is_sought = has_pattern and not (is_disturbed or is_resumed)
        self._unstable_region = UnstableRegion.find(self._integrator) if is_sought else None

    def to_checkpoint(self) -> dict[str, Any]:
        return {
            "alerts": self.given,
            "round_off": [self._grown_round_off, self._last_stable],
            "unstable_region": self._unstable_region and astuple(self._unstable_region),
        }

    def keep(self, messages: Iterable[str]) -> None:
        """Add warnings that were given while the run was set up."""
        self.given |= {message: message for message in messages}

    def check_step(self) -> None:
        self._check_kappa(at_the_end=False)
        self._check_speed()
        self._check_nucleation()
        self._check_pinning()
        self._check_round_off()
        if self._unstable_region:
            self._check_unstable_region(self._unstable_region)
        self._check_mobility()
        self._check_means()
        if self._integrator.rounding.state.has_seeded:
            self._tell_of_seeding()

    def check_end(self) -> None:
        self._check_kappa(at_the_end=True)
        self._pinning_due = 0.0
        self._check_pinning()
        self._check_rounded_steps()

    def _check_mobility(self) -> None:
        now = self._integrator.diagnostics
        phi = self._case.equation.at(now.time).mobility.negative_at(now.low, now.high)
        if phi is not None:
            self._once(
                "mobility",
                f"at t = {now.time:g} the field reaches φ = {phi:.4g}, where the mobility is "
                "negative, so its size is taken; write abs(…) if that is meant",
            )
        elif now.mobilities and now.mobility_repair > NEGLIGIBLE * max(now.mobilities):
            self._once(
                "mobility",
                f"at t = {now.time:g} the mobility is no longer positive semi-definite everywhere. "
                "Where it is not, its diagonal counts by its size, and its other entries are cut "
                "down until it is; write abs(…) or max(…, 0) to choose for yourself",
            )

    def _check_means(self) -> None:
        """A source with no sink carries a mean ever further, and nothing else would tell."""
        for field, mean in self._stray_means() if self._is_forced else ():
            if field.name not in self._stray_at_start:
                where = "its span" if field.span else "the potential's wells"
                self._once(
                    f"mean of {field.name}",
                    f"by t = {self._integrator.state.time:.3g}, {field.source_key} has driven the "
                    f"mean of {field.label or 'φ'} to {mean:.3g}, far outside {where}; if that is "
                    "not meant, balance the source by a sink"
                    + (", and otherwise widen the span" if field.span else ""),
                )

    def _stray_means(self) -> Iterator[tuple[FieldSettings, float]]:
        """The fields with a source whose mean lies further from their range than that is wide."""
        means = self._case.equation.components.mixing @ self._integrator.diagnostics.means
        for field, mean in zip(self._case.fields, means.tolist(), strict=True):
            if field.source and (ends := field.span or self._wells):
                low, high = min(ends), max(ends)
                if not 2 * low - high <= mean <= 2 * high - low:
                    yield field, mean

    @cached_property
    def _wells(self) -> list[float]:
        """The values of φ that coexist at any time of the run."""
        theories = (now.theory for now in self._case.moments.values())
        gaps = (gap for own in theories if own for gap in own.potential.miscibility_gaps)
        return [phi for gap in gaps for phi in gap]

    def _check_speed(self) -> None:
        """Without error control, nothing else would tell that the dynamics run far too slowly."""
        integrator, case = self._integrator, self._case
        stalls, time, kappa = integrator.stalls, integrator.state.time, integrator.latest.kappa
        allowed = LARGEST_LOST_FRACTION * (max(time, case.time.end) - case.time.start)
        knows_speed = case.equation.has_known_work and not case.equation.traits.is_random
        is_slow = stalls.lost_time > allowed and knows_speed and not self._is_controlled
        moment = integrator.diagnostics.time
        is_crippled = is_slow and integrator.stabiliser.is_crippling(kappa, moment)
        if stalls.frozen_time > allowed or is_crippled:
            remedy = case.equation.energy.remedy or "let F″ rise less steeply there"
            self._once(
                "pace",
                f"the run is frozen: φ is so near a bound of the potential that κ = {kappa:.3g}, "
                f"and by t = {time:g} it no longer follows the equation; {remedy}"
                + ("" if self._is_controlled else f", and {USE_ERROR_CONTROL}"),
            )
        elif is_slow:
            key = "time.dt" if case.time.control == "fixed" else "time.dt_max"
            self._once(
                "pace",
                f"{key} = {case[key]:g} is too long: such steps drag on interfaces, and leave "
                f"ripples on the scale of the grid undamped. For {stalls.slow_time:.3g} of the "
                f"time up to t = {time:g}, the dynamics ran at "
                f"{100 * (1 - stalls.lost_time / stalls.slow_time):.2g} % of their speed; "
                + USE_ERROR_CONTROL,
            )

    def _check_pinning(self) -> None:
        case, now = self._case, self._integrator.diagnostics
        if (
            now.time < self._pinning_due
            or "pinning" in self.given
            or case.equation.traits.is_random
        ):
            return
        self._pinning_due = case.time.start + PINNING_INTERVAL * (now.time - case.time.start)
        equation = case.equation.at(now.time)
        pinning = equation.pinning(case.grid, now.mean) if now.deviation > self._faint else None
        if not pinning:
            return
        if now.deviation**2 < SEPARATED * pinning.phases.separated_variance(now.mean):
            return
        if pinning.phases.width < LEAST_POINTS_ACROSS_INTERFACE * pinning.spacing:
            return  # which was said at the start
        radius = pinning.radius_of_pattern(
            (now.excess_energy - now.extra_energy) / case.grid.volume
        )
        if (delay := pinning.delay(radius)) > HARMFUL:
            remedy = grid_remedy(
                case, lambda grid: replace(pinning, grid=grid).delay(radius) <= HARMFUL
            )
            time = self._integrator.state.time
            harm = f"slows coarsening by {delay:.0%}" if delay < 0.5 else "may stop the coarsening"
            self._once(
                "pinning",
                f"the grid pins the interfaces: at t = {time:.3g} their radius of curvature is "
                f"about {radius:.3g}, and a spacing of {pinning.spacing:.3g} {harm}, ever more as "
                f"they grow; {remedy}",
            )

    def _check_round_off(self) -> None:
        """While the mixture is unstable, round-off grows at the fastest rate. The field may not."""
        case, integrator = self._case, self._integrator
        now, dt = integrator.diagnostics, integrator.latest.dt
        if (
            now.deviation > self._faint
            or case.equation.traits.is_random
            or "round-off" in self.given
        ):
            return
        if not (rate := growth_rate(case.equation.at(now.time), now.means, case.grid.least_k2)):
            self._grown_round_off, self._last_stable = 0.0, now.time
            return
        fresh = integrator.scheme.transform.round_off * now.amplitude
        self._grown_round_off = max(fresh, self._grown_round_off * exp(min(rate * dt, 100.0)))
        if self._grown_round_off >= ROUND_OFF_FRACTION * now.deviation:
            remedy = "start from a field with more fluctuations, as initial.amplitude gives"
            if self._last_stable:
                remedy = (
                    f"skip the time in which they die, with time.start = {self._last_stable:.6g}"
                )
            if case.equation.mobility.is_uniform:  # as noise needs
                remedy = f"give it thermal ones with model.noise, or {remedy}"
            self._once(
                "round-off",
                f"round-off decides this run: at t = {now.time:g} the mixture is unstable, but its "
                "own fluctuations are no larger than round-off has become, so it separates at an "
                f"arbitrary time, or never. So {remedy}",
            )

    def _tell_of_seeding(self) -> None:
        self._once(
            "rounding",
            f"grid.transfer_bits may decide this run: by t = {self._integrator.state.time:.3g} a "
            "flat part of the box has become unstable, and the rounding of the transfers has "
            "seeded it. Leave that key out, unless any faint noise would do as well",
        )

    def _check_rounded_steps(self) -> None:
        rounding = self._integrator.rounding
        state = rounding.state
        if rounding.bits and state.cause and 2 * (state.rounded_steps + 1) < state.steps:
            self._once(
                "transfers",
                f"grid.transfer_bits = {rounding.bits} served only {state.rounded_steps} of "
                f"{state.steps} steps. The others sent all bits, the last because {state.cause}",
            )

    def _check_unstable_region(self, region: UnstableRegion) -> None:
        case, step = self._case, self._integrator.latest
        equation = case.equation.at(self._integrator.diagnostics.time)
        if not region.grow(equation, case.grid.least_k2, step.dt):
            return
        self._unstable_region = None
        if region.remains(self._integrator):
            values = zip(case.names or "φ", region.fields(equation), strict=True)
            state = ", ".join(f"{name} = {value:.3g}" for name, value in values)
            self._once(
                "ignition",
                f"round-off decides this run from t = {step.time - step.dt:.3g} on: a part of the "
                f"box still rests at {state}, which is unstable, and round-off has grown there "
                "until it shows. End the run sooner, or shorten the box so that the front crosses "
                "it in time. If that state should break up by itself, give it fluctuations with "
                "initial.amplitude",
            )

    def _check_nucleation(self) -> None:
        """Once F is convex on the whole range of the field, it can only even out."""
        if self._barrier is None:
            return
        (low, high), now = self._barrier, self._integrator.diagnostics
        if now.high < low or high < now.low:
            self._once(
                "metastable",
                f"a mixture of mean {now.mean:.3g} is metastable, and no part of this one is "
                "unstable: noise this small will not nucleate, however long the run. Choose an "
                f"initial.mean between {low:.3g} and {high:.3g}, place droplets with "
                'initial.kind = "expression", or add thermal noise with model.noise',
            )

    def _check_kappa(self, *, at_the_end: bool) -> None:
        """Speak at the first gain of energy, or else at the end, when the whole need is known."""
        state, kappa = self._integrator.state, self._case.fixed_kappa
        gained = state.energy_gains > 0 and not self._is_forced
        if kappa is not None and kappa < state.kappa_needed and (gained or at_the_end):
            self._once(
                "kappa",
                f"method.kappa = {kappa:g}, but up to t = {state.time:g} the energy law needed "
                f"κ ≥ {state.kappa_needed:.4g}, and {state.energy_gains} step(s) gained energy; "
                'raise it, or set it to "auto"',
            )

    def check_statistics(self, statistics: Statistics, field: str) -> None:
        now, of_field = statistics.scalars, field and f" of {field}"
        if not now["separation"] >= SEPARATED:  # noise has a tail, and no domains
            return
        has_other_cause = "pace" in self.given or self._case.equation.traits.is_random
        if now["spectral_tail"] > LARGEST_TAIL and not has_other_cause:
            coarse = self._case.grid
            remedy = grid_remedy(self._case, lambda grid: grid.largest_k2 > coarse.largest_k2)
            ripples = f", or if long steps have left these ripples, {USE_ERROR_CONTROL}"
            self._once(
                "tail",
                f"the grid is too coarse: at t = {now['time']:g} the shortest waves{of_field} hold "
                f"{now['spectral_tail']:.1%} of the squared gradient; {remedy}"
                + ("" if self._is_controlled else ripples),
            )
        side = self._case.grid.shortest_side
        pairs = zip(self._case.fields, self._case.equation.components.mobilities, strict=True)
        is_frozen = any(own.label == field and not (m or own.source) for own, m in pairs)
        if now["length_k1"] > LARGEST_BOX_FRACTION * side and not is_frozen:
            self._once(
                "box",
                f"at t = {now['time']:g} the domain length {now['length_k1']:.4g}{of_field} nears "
                f"the size of the box, {side:g}; from here on growth shows finite-size effects",
            )

    def _once(self, topic: str, message: str) -> None:
        if topic not in self.given:
            self.given[topic] = message
            if self._speaks:
                warn(message)
