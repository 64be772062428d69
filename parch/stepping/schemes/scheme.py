"""What a scheme is: a formula for a step, its memory, and the control of its error."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from parch.physics.equation import Equation
from parch.physics.initial_values import of_layer
from parch.physics.terms.term import Evaluator, Stage
from parch.stepping.control.limits import StepLimits, Timing
from parch.stepping.control.plain import Controller
from parch.stepping.control.stabiliser import Stabiliser
from parch.stepping.errors import Errors
from parch.stepping.methods.method import Method
from parch.stepping.parseval import measure_modes
from parch.stepping.pointwise import LimiterBounds
from parch.stepping.step_diagnostics import Attempt, StepDiagnostics
from parch.stepping.store import Store
from parch.stepping.sums import Sum, Sums
from parch.stepping.term_kernels import TermKernel
from parch.support.compiler.jit import pinned

if TYPE_CHECKING:
    from parch.spectral.field import Field
    from parch.spectral.transform import Transform


class Layer(NamedTuple):
    """One of the equation's components: its memory, and its terms at work."""

    number: int
    store: Store
    workers: list[Evaluator]


class Scheme:
    """Attempts steps from the fields in its `layers`, in two sweeps for each evaluation.

    A step's last evaluation is also the first of the next, unless something has used the
    transform in between.
    """

    remembered: ClassVar[tuple[str, ...]] = ()  # the attributes that a checkpoint holds
    own_sums: ClassVar[int] = 0
    step_growth: ClassVar[float]  # in coarsening the step grows about as this power of the time
    cap: LimiterBounds | None = None  # on the force of the current field

    def __init__(
        self, transform: Transform, equation: Equation, method: Method, record_stages: bool = False
    ) -> None:
        self.transform, self.equation, self.method = transform, equation, method
        self.record_stages, self.evaluations = record_stages, 0
        self.layers = [
            Layer(
                n,
                Store(transform, method.stored_fields),
                [t.bind(transform, part) for t in part.terms],
            )
            for n, part in enumerate(equation.components)
        ]
        self.store, self.slack = self.layers[0].store, [0.0] * len(self.layers)  # of each one's κ
        self.sums = Sums(transform.comm, method.implicit_stages, len(self.layers), self.own_sums)
        self._workers = [worker for layer in self.layers for worker in layer.workers]
        for worker in self._workers:
            worker.link(self._workers)
        self._evaluator = equation.evaluator(transform, [layer.workers for layer in self.layers])
        self._transforms = [transform, *(t for worker in self._workers for t in worker.transforms)]
        self._kernels: dict[int, list[Callable[..., None]]] = {}
        self._weights = method.explicit[-1].tolist()

    def attempt(self, time: float, dt: float, kappa: float, mobility: float) -> StepDiagnostics:
        """The measures of a step from `time`. `mobility` is M, or if that varies its bound M̄."""
        raise NotImplementedError

    def controller(self, limits: StepLimits) -> Controller:
        """For `control = "error"`."""
        raise NotImplementedError

    def stabiliser(self, timing: Timing, kappa: float | None) -> Stabiliser:
        return Stabiliser(self.equation, kappa)

    def measure(self, time: float = 0.0, other_time: float | None = None) -> StepDiagnostics:
        """The measures of the current field, with the shift of its energy to another time."""
        self.sums.clear()
        for number, store, workers in self.layers:
            measure_modes(store.stages(1), (0.0,), sums := self.sums.rows[-1, number])
            for worker in workers:
                worker.measure(store.spectrum(0), sums)
        now = self.equation.at(time)
        self._prime(now, now if other_time is None else self.equation.at(other_time), True)
        measures = self._measures(0, time, rows=1)
        self._evaluator.start(measures)
        return measures

    def accept(self, attempt: Attempt) -> None:
        """Make the last attempt's result the current field."""
        for layer in self.layers:
            layer.store.swap(0, 1)
        for worker in self._workers:
            worker.accept()
        self.transform.is_primed = True

    def reject(self, attempt: Attempt) -> None:
        """Undo what the last attempt has done to the scheme's memory."""

    def fall_back(self, *, is_shorter: bool) -> None:
        """Make the next attempt safer than one that had a velocity and a fault."""
        self.drop_velocity()

    @property
    def has_velocity(self) -> bool:
        """Whether the next step leans on earlier ones. Without that, the energy law is proved."""
        return False

    def drop_velocity(self) -> None:
        pass

    def begin(self, origin: list[int]) -> None:
        for worker in self._workers:
            worker.begin(origin)

    def forget(self) -> None:
        """For a field that owes nothing to any earlier step."""
        for worker in self._workers:
            worker.forget()

    @property
    def spectra(self) -> dict[str, np.ndarray]:
        """Each layer's field, and those that the method keeps, in the last slots."""
        places = [(0, "spectrum"), *enumerate(self.method.kept, -len(self.method.kept))]
        return {
            of_layer(name, number): store.spectrum(place)
            for number, store, _ in self.layers
            for place, name in places
        }

    @property
    def buffers(self) -> list[Field]:
        """To write the case's fields to, before `adopt`."""
        return [layer.store.field for layer in self.layers]

    def adopt(self) -> None:
        for room in self.buffers:
            room.adopt()
        self._evaluator.unmix(self.buffers)

    def fields(self, now: StepDiagnostics) -> Iterator[tuple[Field, StepDiagnostics]]:
        return self._evaluator.fields([layer.store for layer in self.layers], now)

    def to_checkpoint(self) -> dict[str, Any]:
        """What a checkpoint holds beside the `spectra`."""
        of_terms = {name: part for w in self._workers for name, part in w.to_checkpoint().items()}
        return {
            name: getattr(self, name) for name in ("evaluations", "slack", *self.remembered)
        } | of_terms

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update(
            {name: state[name] for name in ("evaluations", "slack", *self.remembered)}
        )
        for worker in self._workers:
            worker.restore(state)

    def plan(self, wisdom: str | None = None) -> None:
        """Make the FFT plans: with the `wisdom` of an earlier job, the very same ones."""
        for transform in self._transforms:
            transform.plan(wisdom)

    def close(self) -> None:
        self.sums.close()
        for transform in self._transforms:
            transform.close()

    def _begin(self, now: Equation) -> None:
        if not self.transform.is_primed:
            self._prime(now, now, False)
        self.sums.clear()

    def _implicit(
        self, layer: Layer, dt: float, kappa: float, mobility: float
    ) -> tuple[float, float]:
        """The factors in z = −τM̄|k|²(ε²|k|² + κ) = −q·(bending·q + stabiliser)."""
        k2_max, own = self.transform.grid.largest_k2, self.equation.components[layer.number]
        rate = dt * mobility * own.weight * k2_max
        return rate * own.epsilon**2 * k2_max, rate * max(kappa - self.slack[layer.number], 0.0)

    def _right_side(self, layer: Layer, stage: Stage) -> tuple[TermKernel, ...]:
        pairs = zip(layer.workers, stage.equation.terms, strict=True)
        return tuple([worker.share(term, stage) for worker, term in pairs])

    def _sweep(self, number: int, kernel_for: Callable[..., Any], calls: list[tuple]) -> None:
        """A step's spectral sweep of this number. Each layer's call begins with its shares."""
        if number not in self._kernels:
            self._kernels[number] = [pinned(kernel_for(*map(type, call[0]))) for call in calls]
        self.transform.spectral_sweep(self._in_turn, self._kernels[number], calls)

    def _in_turn(self, _first: object, kernels: list[Callable[..., None]], calls: list) -> None:
        for kernel, side, call in zip(kernels, self.transform.spectral_sides, calls, strict=True):
            kernel(side, *call)

    def _evaluate(
        self,
        now: Equation,
        other: Equation,
        sums: np.ndarray,
        with_energy: bool,
        cap: LimiterBounds | None = None,
    ) -> None:
        self._evaluator.evaluate(now, other, sums, with_energy or bool(cap), cap)
        self.evaluations += 1

    def _prime(self, now: Equation, other: Equation, with_energy: bool) -> None:
        self.transform.start_inverses([layer.store.spectrum(0) for layer in self.layers])
        self._evaluate(now, other, self.sums.rows[-1], with_energy, self.cap)
        self.transform.is_primed = True

    def _measures(self, place: int, time: float, rows: int = 0) -> StepDiagnostics:
        """Of the fields in this place, from so many of the last rows of sums, or from all."""
        for number, store, _ in self.layers if self.transform.holds_mean else ():
            self.sums.rows[-1, number, Sum.MEAN] = store.spectrum(place)[0, 0].real
        totals, grid, parts = [own[-rows:] for own in self.sums.totals()], self.transform.grid, []
        for layer, part, own in zip(self.layers, self.equation.components, totals, strict=True):
            measures = StepDiagnostics.of(
                own, grid, part.epsilon, part.potential, time, self.record_stages
            )
            for worker in layer.workers:
                measures = worker.report(measures, partial(self._over_the_step, own))
            parts.append(measures)
        return self.equation.joined(parts, totals)

    def _over_the_step(self, rows: list[list[float]], place: int) -> float:
        return sum(b * row[place] for b, row in zip(self._weights, rows, strict=False))

    def _amended(self, errors: Errors) -> Errors:
        return reduce(lambda errors, term: term.amend(errors), self.equation.terms, errors)
