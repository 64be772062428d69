"""What a scheme is: a formula for a step, its memory, and the control of its error."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from parch.compiler.jit import pinned
from parch.methods.method import Method
from parch.stepping.control.limits import StepLimits, Timing
from parch.stepping.control.plain import Controller
from parch.stepping.control.stabiliser import Stabiliser
from parch.stepping.errors import Errors
from parch.stepping.measures import Attempt, Measures
from parch.stepping.parseval import measure_modes
from parch.stepping.pointwise import Cap
from parch.stepping.shares import Share
from parch.stepping.store import Store
from parch.stepping.sums import Sum, Sums
from parch.stepping.terms.equation import Equation
from parch.stepping.terms.term import Stage

if TYPE_CHECKING:
    from parch.spectral.transform import Transform


class Scheme:
    """Attempts steps from the field in `store`, in two sweeps for each evaluation.

    A step's last evaluation is also the first of the next, unless something has used the
    transform in between.
    """

    remembered: ClassVar[tuple[str, ...]] = ()  # the attributes that a checkpoint holds
    own_sums: ClassVar[int] = 0
    step_growth: ClassVar[float]  # in coarsening the step grows about as this power of the time
    cap: Cap | None = None  # on the force of the current field

    def __init__(
        self, transform: Transform, equation: Equation, method: Method, record_stages: bool = False
    ) -> None:
        self.transform, self.equation, self.method = transform, equation, method
        self.record_stages, self.evaluations = record_stages, 0
        self.store = Store(transform, method.stored_fields)
        self.sums = Sums(transform.comm, method.implicit_stages, self.own_sums)
        self._diffuser = equation.diffusion.at_work(transform, equation)
        self._workers = [
            self._diffuser,
            *(t.at_work(transform, equation) for t in equation.further),
        ]
        for worker in self._workers:
            worker.meet(self._workers)
        self._transforms = [transform, *(t for worker in self._workers for t in worker.transforms)]
        self._kernels: dict[int, Callable[..., None]] = {}
        self._weights = method.explicit[-1].tolist()

    def attempt(self, time: float, dt: float, kappa: float, mobility: float) -> Measures:
        """The measures of a step from `time`. `mobility` is M, or if that varies its bound M̄."""
        raise NotImplementedError

    def controller(self, limits: StepLimits) -> Controller:
        """For `control = "error"`."""
        raise NotImplementedError

    def stabiliser(self, timing: Timing, kappa: float | None) -> Stabiliser:
        return Stabiliser(self.equation, kappa)

    def measure(self, time: float = 0.0, other_time: float | None = None) -> Measures:
        """The measures of the current field, with the shift of its energy to another time."""
        self.sums.clear()
        measure_modes(self.store.stages(1), (0.0,), self.sums.rows[-1])
        for worker in self._workers:
            worker.measure(self.store.spectrum(0), self.sums.rows[-1])
        now = self.equation.at(time)
        self._prime(now, now if other_time is None else self.equation.at(other_time), True)
        measures = self._measures(0, time, rows=1)
        self._diffuser.start(measures)
        return measures

    def accept(self, attempt: Attempt) -> None:
        """Make the last attempt's result the current field."""
        self.store.swap(0, 1)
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
        """The field's, and those that the method keeps, in the last slots."""
        kept = enumerate(self.method.kept, -len(self.method.kept))
        return {name: self.store.spectrum(place) for place, name in [(0, "spectrum"), *kept]}

    def state(self) -> dict[str, Any]:
        """What a checkpoint holds beside the `spectra`."""
        of_terms = {name: part for w in self._workers for name, part in w.state().items()}
        return {name: getattr(self, name) for name in ("evaluations", *self.remembered)} | of_terms

    def restore(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in ("evaluations", *self.remembered)})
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

    def _implicit(self, dt: float, kappa: float, mobility: float) -> tuple[float, float]:
        """The factors in z = −τM̄|k|²(ε²|k|² + κ) = −q·(bending·q + stabiliser)."""
        k2_max = self.transform.grid.largest_k2
        rate = dt * mobility * k2_max
        return rate * self.equation.epsilon**2 * k2_max, rate * kappa

    def _right_side(self, stage: Stage) -> tuple[Share, ...]:
        pairs = zip(self._workers, stage.equation.terms, strict=True)
        return tuple([worker.share(term, stage) for worker, term in pairs])

    def _sweep(
        self, number: int, kernel_for: Callable[..., Any], shares: tuple, *arguments: object
    ) -> None:
        """A step's spectral sweep of this number, with the kernel that is made for the shares."""
        if number not in self._kernels:
            self._kernels[number] = pinned(kernel_for(*map(type, shares)))
        self.transform.spectral_sweep(self._kernels[number], shares, *arguments)

    def _evaluate(
        self,
        now: Equation,
        other: Equation,
        sums: np.ndarray,
        with_energy: bool,
        cap: Cap | None = None,
    ) -> None:
        self._diffuser.evaluate(now, other, sums, with_energy or bool(cap), cap)
        self.evaluations += 1

    def _prime(self, now: Equation, other: Equation, with_energy: bool) -> None:
        self.transform.start_inverse(self.store.spectrum(0))
        self._evaluate(now, other, self.sums.rows[-1], with_energy, self.cap)
        self.transform.is_primed = True

    def _measures(self, place: int, time: float, rows: int = 0) -> Measures:
        """Of the field in this place, from so many of the last rows of sums, or from all."""
        if self.transform.holds_mean:
            self.sums.rows[-1, Sum.MEAN] = self.store.spectrum(place)[0, 0].real
        totals, equation = self.sums.totals()[-rows:], self.equation
        grid, with_stages = self.transform.grid, self.record_stages
        measures = Measures.of(
            totals, grid, equation.epsilon, equation.potential, time, with_stages
        )

        def total(of: int) -> float:
            return sum(b * row[of] for b, row in zip(self._weights, totals, strict=False))

        for worker in self._workers:
            measures = worker.report(measures, total)
        return measures

    def _amended(self, errors: Errors) -> Errors:
        return reduce(lambda errors, term: term.amend(errors), self.equation.terms, errors)
