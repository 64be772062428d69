"""The stage loop: one attempt at a step, in two sweeps per stage."""

from parch.methods.method import Method
from parch.model.instants import inside
from parch.spectral.transform import Transform
from parch.stepping.measures import Measures
from parch.stepping.schemes.drift import Velocity
from parch.stepping.schemes.runge_kutta import Drift, Row, advance_modes, measure_modes
from parch.stepping.store import Store
from parch.stepping.sums import Sum, Sums
from parch.stepping.terms.diffusion import right_side
from parch.stepping.terms.equation import Equation
from parch.stepping.terms.noise import ThermalNoise
from parch.stepping.terms.source import Source


class Stepper:
    """Runs a method's stages on the field in `store`.

    A step's last evaluation is also the first of the next, unless something has used the
    transform in between.
    """

    def __init__(
        self, transform: Transform, equation: Equation, method: Method, record_stages: bool = False
    ) -> None:
        self.transform, self.equation, self.method = transform, equation, method
        self.record_stages, self.evaluations = record_stages, 0
        self.store = Store(transform, method)
        self.velocity = Velocity()
        self.noise = None if equation.noise is None else ThermalNoise(transform, equation.seed)
        self.sums = Sums(transform.comm, method.implicit_stages)
        self._right_side = right_side(transform, equation)
        self._source = Source(transform, equation.source) if equation.source else None
        self._transforms = [transform, *([self._source.transform] if self._source else [])]
        matrices = (method.d_e, method.d_ei, [method.error_weights] * method.implicit_stages)
        self._rows = [
            Row(*(tuple(matrix[i][: i + 1].tolist()) for matrix in matrices))
            for i in range(method.implicit_stages)
        ]
        self._nodes, self._weights = method.nodes.tolist(), method.explicit[-1].tolist()

    def measure(self, time: float = 0.0, other_time: float | None = None) -> Measures:
        """The measures of the current field, with the shift of its energy to another time."""
        self.sums.clear()
        sums = self.sums.rows[-1]
        measure_modes(self.store.stages(1), self._rows[0].error_weights, sums)
        if self.transform.holds_mean:
            sums[Sum.MEAN] = self.store.spectrum[0, 0].real
        now = self.equation.at(time)
        self._prime(
            now, now if other_time is None else self.equation.at(other_time), with_energy=True
        )
        measures = self._measures(self.sums.totals()[-1:], time)
        self._right_side.start(measures)
        return measures

    def attempt(self, time: float, dt: float, kappa: float, mobility: float) -> Measures:
        """Compute all stages of a step from `time`, and return the measures of its result.

        `mobility` is that of the implicit part: M, or if that varies its bound M̄.
        """
        first, last = inside(time, dt)
        now = at_start = self.equation.at(first)
        if not self.transform.is_primed:
            self._prime(now, now, with_energy=False)
        self.sums.clear()
        for i, (row, sums) in enumerate(zip(self._rows, self.sums.rows, strict=True)):
            is_result = i + 1 == len(self._rows)
            is_measured = is_result or self.record_stages
            if i == 0 or self.equation.routines:
                rates = self._right_side.rates(now, dt, kappa, mobility)
            target = self.store.target(i + 1, is_result=is_result)
            self.transform.spectral_sweep(
                advance_modes,
                self.store.stages(i + 1),
                row,
                rates,
                self._drift(i, dt),
                self._right_side.flux(self.store, i, mobility, sums),
                self._source(time + self._nodes[i] * dt, dt) if self._source else None,
                self.noise and self.noise.for_step(now.noise or 0.0, rates),
                target,
                sums if is_measured else None,
            )
            now = self.equation.within(first, last, 1 if is_result else self._nodes[i + 1])
            self._right_side.evaluate(now, at_start, sums, with_energy=is_measured)
            self.evaluations += 1
        if self.transform.holds_mean:
            sums[Sum.MEAN] = target[0]
        return self._measures(self.sums.totals(), last)

    def accept(self, dt: float) -> None:
        """Make the last attempt's result the current field."""
        remembering = self.method.drifts and self.velocity.renews_with(dt)
        self.store.accept(remembering=remembering)
        if self.noise:
            self.noise.accept()
        self.transform.is_primed = True

    def plan(self, wisdom: str | None = None) -> None:
        """Make the FFT plans: with the `wisdom` of an earlier job, the very same ones."""
        for transform in self._transforms:
            transform.plan(wisdom)

    def close(self) -> None:
        self.sums.close()
        for transform in self._transforms:
            transform.close()

    def _drift(self, stage: int, dt: float) -> Drift | None:
        if not self.method.drifts:
            return None
        share = self._nodes[stage + 1] - self._nodes[stage]
        return Drift(self.store.earlier_slot, self.velocity.weight(dt), share)

    def _prime(self, now: Equation, other: Equation, *, with_energy: bool) -> None:
        self.transform.start_inverse(self.store.spectrum)
        self._right_side.evaluate(now, other, self.sums.rows[-1], with_energy=with_energy)
        self.evaluations += 1
        self.transform.is_primed = True

    def _measures(self, totals: list[list[float]], time: float) -> Measures:
        spent = sum(b * row[Sum.DISSIPATION] for b, row in zip(self._weights, totals, strict=False))
        rate = self._right_side.dissipation_rate(spent)
        return Measures.of(
            totals, self.transform.grid, self.equation, time, self.record_stages, rate
        )
