"""What a scheme is: a formula for a step, its memory, and the control of its error."""

from collections.abc import Callable
from math import sqrt
from typing import Any, ClassVar

import numpy as np

from parch.physics.equation import Equation
from parch.spectral.blocks import chunks
from parch.spectral.field import Field
from parch.spectral.transform import Transform
from parch.stepping.control.controller import Controller
from parch.stepping.control.limits import StepLimits
from parch.stepping.methods.method import Method
from parch.stepping.parseval import measure_modes
from parch.stepping.physical_sweep import LimiterBounds, PhysicalSweep
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics, Summariser
from parch.stepping.store import Store, stored_name
from parch.stepping.sums import Sum, Sums
from parch.stepping.term_kernels import TermKernel
from parch.stepping.terms.catalogue import EVALUATORS
from parch.stepping.terms.evaluator import Context, Evaluator, Stage
from parch.support.compiler.jit import pinned


class Scheme:
    """Attempts steps from the components in its `stores`, in two sweeps for each evaluation.

    A step's last evaluation is also the first of the next, unless something has used the
    transform in between.
    """

    remembered: ClassVar[tuple[str, ...]] = ()  # the attributes that a checkpoint holds
    step_growth: ClassVar[float]  # in coarsening the step grows about as this power of the time
    bounds: LimiterBounds | None = None  # those with which the current F′ was evaluated
    transfer_bits: int | None = None  # of a real between nodes in the next attempt, if not all

    def __init__(
        self, transform: Transform, equation: Equation, method: Method, record_stages: bool = False
    ) -> None:
        self.transform, self.equation, self.method = transform, equation, method
        self.record_stages, self.evaluations = record_stages, 0
        self.stores = [Store(transform, method.stored_fields) for _ in range(transform.layers)]
        self.kappa_reductions = [0.0] * transform.layers  # by which each component needs less
        self.mobility_fractions = [1.0] * transform.layers  # of M̄, which each component needs
        self.sums = Sums(transform.comm, method.implicit_stages, transform.layers)
        self.context = Context(transform, equation)
        self._evaluators = [EVALUATORS[type(term)](self.context, term) for term in equation.terms]
        self._reporting, self._seeing = map(self._evaluators_with, ("report", "see_modes"))
        self._physical_sweep = PhysicalSweep(transform, equation, self._evaluators)
        self._summarise = Summariser(equation, transform.grid, record_stages)
        self._kernels: dict[int, list[Callable[..., None]]] = {}
        self._weights = method.explicit[-1].tolist()

    def attempt(self, time: float, dt: float, kappa: float, mobility: float) -> StepDiagnostics:
        """Try a step from `time`. `mobility` is M, or if that varies its bound M̄."""
        raise NotImplementedError

    def controller(self, limits: StepLimits, is_kappa_free: bool) -> Controller:
        """Switch to error control, and return the controller for that."""
        raise NotImplementedError

    def measure(self, time: float = 0.0, other_time: float | None = None) -> StepDiagnostics:
        """The diagnostics of the current fields, with the shift of the energy to `other_time`."""
        self.sums.clear()
        for store, sums in zip(self.stores, self.sums.rows[-1], strict=True):
            measure_modes(store.stages(1), (0.0,), self.context.stiffness, sums)
        now = self.equation.at(time)
        self._prime(now, now if other_time is None else self.equation.at(other_time), True)
        found = self._diagnose(0, time, stages=1)
        self.context.is_uniform = not (found.deviation or self.equation.traits.breaks_uniformity)
        return found

    def accept(self, attempt: Attempt, is_at_rest: bool) -> None:
        """Make the last attempt's result the current fields. The controller judges the rest."""
        for store in self.stores:
            store.swap(0, 1)
        self.context.step += 1
        self.context.memory |= self.context.pending
        self.transform.is_primed = True

    def reject(self, attempt: Attempt) -> None:
        """Undo what the last attempt has done to the scheme's memory."""

    @property
    def has_velocity(self) -> bool:
        """Whether the next step leans on earlier ones. If it does not, its energy law is proved."""
        return False

    @property
    def has_inertia(self) -> bool:
        """Whether inertia can have left ringing in the fields, which `relax` would damp."""
        return False

    def relax(self, time: float, dt: float, kappa: float, mobility: float) -> StepDiagnostics:
        """Try to damp the ringing that a step of `dt` has left, without advancing the time."""
        raise NotImplementedError

    def keep_relaxed(self) -> None:
        """Make the result of `relax` the current fields."""
        for store in self.stores:
            store.swap(0, 1)
        self.transform.is_primed = True

    def drop_velocity(self) -> None:
        """Let the next step owe nothing to earlier ones."""

    def fall_back(self, *, is_shorter: bool) -> None:
        """Make the next attempt safer than one that had a velocity and a fault."""
        self.drop_velocity()

    @property
    def buffers(self) -> list[Field]:
        """One for each field, to which its values are written before `adopt`."""
        return [store.field for store in self.stores]

    def adopt(self) -> None:
        """Make the values in the `buffers` the current fields, and form their components."""
        for buffer in self.buffers:
            buffer.adopt()
        spectra = [store.spectrum(0) for store in self.stores]
        for part in chunks(spectra[0].shape) if len(spectra) > 1 else ():
            fields = [spectrum[part].copy() for spectrum in spectra]
            for spectrum, row in zip(spectra, self.equation.components.unmixing, strict=True):
                spectrum[part] = _combination(row, fields)

    def field(self, number: int, now: StepDiagnostics) -> tuple[Field, StepDiagnostics]:
        """One of the fields, and the diagnostics with its own mean, deviation and extremes.

        The field lies in idle slots, so it is valid until the next call or step.
        """
        if len(self.stores) == 1:
            return self.stores[0].field, now
        transform, row = self.transform, self.equation.components.mixing[number]
        spectrum, variance = self.stores[-1].spectrum(1), 0.0
        for part in chunks(spectrum.shape):
            spectrum[part] = _combination(row, [store.spectrum(0)[part] for store in self.stores])
            power = np.abs(spectrum[part], dtype=float) ** 2
            power[0, 0] *= not (transform.holds_mean and part.start == 0)
            variance += power.sum(axis=1) @ transform.multiplicity[part]
        (low, high), deviation = now.extremes[number], sqrt(transform.comm.allreduce(variance))
        own = now._replace(means=(float(row @ now.means),), deviation=deviation, low=low, high=high)
        with self.stores[0].field.borrow() as values:
            return Field(transform, spectrum, values), own

    def find_forces(self, time: float) -> None:
        """Put F′ into the transform, with no limiter and all bits, and not for use in a step."""
        now, transform, sums = self.equation.at(time), self.transform, self.sums.rows[-1].copy()
        transform.start_inverses([store.spectrum(0) for store in self.stores])
        bits, transform.bits = transform.bits, None
        self._physical_sweep(now, now, sums, False, None)
        transform.bits = bits

    @property
    def spectra(self) -> dict[str, np.ndarray]:
        """What a checkpoint holds, by name: each component, and what the method keeps of it."""
        places = [(0, "spectrum"), *enumerate(self.method.kept, -len(self.method.kept))]
        return {
            stored_name(name, number): store.spectrum(place)
            for number, store in enumerate(self.stores)
            for place, name in places
        }

    def to_checkpoint(self) -> dict[str, Any]:
        """What a checkpoint holds beside the `spectra`."""
        own = {name: getattr(self, name) for name in (*_REMEMBERED, *self.remembered)}
        return own | {name: getattr(self.context, name) for name in _OF_THE_CONTEXT}

    def restore(self, saved: dict[str, Any]) -> None:
        vars(self).update({name: saved[name] for name in (*_REMEMBERED, *self.remembered)})
        vars(self.context).update({name: saved[name] for name in _OF_THE_CONTEXT})

    def plan(self, wisdom: str | None = None) -> None:
        """Make the FFT plans. With the `wisdom` of an earlier job they are the very same ones."""
        for transform in (self.transform, *self.context.transforms):
            transform.plan(wisdom)

    def close(self) -> None:
        self.sums.close()
        for transform in (self.transform, *self.context.transforms):
            transform.close()

    def _evaluators_with(self, method: str) -> list[Evaluator]:
        default = getattr(Evaluator, method)
        return [own for own in self._evaluators if getattr(type(own), method) is not default]

    def _begin(self, now: Equation) -> None:
        """Start an attempt, with F′ of the current fields in the transform.

        If that was lost it is evaluated with the bits that it had, so a resume repeats it exactly.
        """
        if not self.transform.is_primed:
            self._prime(now, now, False)
        for transform in (self.transform, *self.context.transforms):
            transform.bits = self.transfer_bits
        self.sums.clear()
        self.context.pending.clear()

    def _coefficients(
        self, now: Equation, component: int, dt: float, kappa: float, mobility: float
    ) -> tuple[float, float, float, float]:
        """A component's mobility, largest mobility, gradient and stabiliser, as in `Stage`."""
        k2_max, components = self.transform.grid.largest_k2, self.equation.components
        factor, epsilon = components.mobilities[component], components.epsilons[component]
        uniform = factor * now.mobility.value if now.mobility.is_uniform else 0.0
        mobility *= self.mobility_fractions[component]
        rate, own_kappa = dt * mobility * factor * k2_max, kappa - self.kappa_reductions[component]
        return uniform, mobility * factor, rate * epsilon**2 * k2_max, rate * max(own_kappa, 0.0)

    def _term_kernels(self, now: Equation, stage: Stage) -> tuple[TermKernel, ...]:
        pairs = zip(self._evaluators, now.terms, strict=True)
        return tuple([evaluator.spectral_kernel(term, stage) for evaluator, term in pairs])

    def _spectral_sweep(self, number: int, kernel_for: Callable[..., Any], calls: list) -> None:
        """The sweep of this stage. Each component's arguments begin with its term kernels."""
        if number not in self._kernels:
            self._kernels[number] = [pinned(kernel_for(*map(type, call[0]))) for call in calls]
        self.transform.spectral_sweep(self._each_component, self._kernels[number], calls)

    def _each_component(self, _: object, kernels: list[Callable[..., None]], calls: list) -> None:
        for kernel, side, call in zip(kernels, self.transform.spectral_sides, calls, strict=True):
            kernel(side, *call)

    def _evaluate(
        self,
        place: int,
        now: Equation,
        other: Equation,
        sums: np.ndarray,
        with_energy: bool,
        bounds: LimiterBounds | None = None,
    ) -> None:
        """Find the forces at the stage value in this slot, whose inverse transform has begun."""
        self._physical_sweep(now, other, sums, with_energy, bounds)
        for evaluator in self._seeing:
            evaluator.see_modes([store.spectrum(place) for store in self.stores], sums)
        self.evaluations += 1

    def _prime(self, now: Equation, other: Equation, with_energy: bool) -> None:
        """Put F′ of the current fields into the transform."""
        self.transform.start_inverses([store.spectrum(0) for store in self.stores])
        self._evaluate(0, now, other, self.sums.rows[-1], with_energy, self.bounds)
        self.transform.is_primed = True

    def _diagnose(
        self, place: int, time: float, stages: int = 0, mass: float = 0.0
    ) -> StepDiagnostics:
        """Of the fields in this slot, from the sums of so many of the last stages, or of all."""
        if self.transform.holds_mean:
            for number, store in enumerate(self.stores):
                self.sums.rows[-1, number, Sum.MEAN] = store.spectrum(place).item(0).real
        totals = self.sums.totals()
        totals = [rows[-stages:] for rows in totals] if stages else totals
        found = self._summarise(totals, time, mass)

        def mean_over_step(place: int) -> float:
            pairs = (pair for rows in totals for pair in zip(self._weights, rows, strict=False))
            return sum(weight * row[place] for weight, row in pairs)

        for evaluator in self._reporting:
            found = evaluator.report(found, mean_over_step)
        return found


_REMEMBERED, _OF_THE_CONTEXT = ("evaluations", "kappa_reductions"), ("step", "origin", "memory")


def _combination(factors: np.ndarray, arrays: list[np.ndarray]) -> Any:
    pairs = zip(factors.tolist(), arrays, strict=True)
    return sum(factor * array for factor, array in pairs if factor)
