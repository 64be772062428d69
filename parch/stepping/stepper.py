"""One attempt at a step, in two sweeps per stage, and what it measures on the way."""

from math import inf, prod, sqrt
from time import perf_counter

import numpy as np
from mpi4py import MPI

from parch.methods.method import Method
from parch.model.equation import Equation
from parch.parallel import together
from parch.spectral.tiles import aligned_zeros
from parch.spectral.transform import Transform
from parch.stepping.kernels import Stages, advance_modes, measure_modes, pointwise_kernel
from parch.stepping.measures import Measures
from parch.stepping.source import SourceTerm

# A stage's row of sums: five in spectral space, the mean, two in physical space, the extremes.
_PARSEVAL, _MEAN, _BULK, _EXTREMES = slice(0, 5), 5, slice(6, 8), slice(8, 10)
_LOW, _HIGH = _EXTREMES.start, _EXTREMES.start + 1


class Stepper:
    """The stage values of a method, and the sweeps that compute them.

    `attempt` leaves the current field untouched until `accept`. Between steps the transform's
    buffer holds F′ of the current field, half transformed, unless something has borrowed it.
    """

    def __init__(
        self, transform: Transform, equation: Equation, method: Method, record_stages: bool = False
    ) -> None:
        self.transform, self.equation, self.method = transform, equation, method
        self.evaluations, self.reduction_seconds = 0, 0.0
        self.record_stages = record_stages
        self._differentiate = pointwise_kernel(equation.potential)
        self._d_e, self._d_ei = (
            [tuple(row[: i + 1]) for i, row in enumerate(matrix.tolist())]
            for matrix in (method.d_e, method.d_ei)
        )
        self._error_weights = tuple(method.error_weights.tolist())
        self._k2_max = transform.grid.largest_k2
        self._q = (
            (transform.k2_across / self._k2_max).astype(transform.real),
            (transform.k2_along / self._k2_max).astype(transform.real).repeat(2),
        )
        # The last stage overwrites the second, so s implicit stages need only s slots.
        self._slots = list(range(max(2, method.implicit_stages)))
        self._spectrum_size = 2 * transform.columns * transform.column_length
        size = max(self._spectrum_size, prod(transform.block_shape))
        size += -size % 1024 + 80  # slots start on different cache sets
        with together(transform.comm, "allocate the stage values"):
            self._store = aligned_zeros(len(self._slots) * size, transform.real).reshape(-1, size)
        self._source = SourceTerm(transform, equation.source) if equation.source else None
        self._sums = np.zeros((method.implicit_stages, _EXTREMES.stop))
        self._gathered = np.zeros((transform.comm.size, *self._sums.shape))
        self._primed = self._field_is_current = self._uniform = False

    @property
    def spectrum(self) -> np.ndarray:
        """This rank's columns of the current field's modes."""
        reals = self._store[self._slots[0], : self._spectrum_size]
        return reals.view(self.transform.complex).reshape(self.transform.columns, -1)

    def borrow_field(self) -> np.ndarray:
        """An idle stage value as a block of a field, for use until the next step."""
        self._primed = self._field_is_current = False
        return self._idle_block()

    def field(self) -> np.ndarray:
        """This rank's block of the current field, valid until the next step."""
        if not self._field_is_current:
            self.transform.start_inverse(self.spectrum)
            self.transform.finish_inverse(self._idle_block())
        self._primed, self._field_is_current = False, True
        return self._idle_block()

    def start_from_borrowed_field(self, uniform_value: float | None) -> None:
        self.transform.forward(self._idle_block(), self.spectrum)
        self._field_is_current = True
        if uniform_value is not None:  # round-off in the transform would seed unstable modes
            self.spectrum[:] = 0
            self.spectrum[0, 0] = uniform_value if self.transform.holds_mean else 0

    def measure(self) -> Measures:
        """The measures of the current field."""
        sums = self._cleared_sums()[-1]
        measure_modes(self._stages(1), self._error_weights[:1], sums[_PARSEVAL])
        self._note_mean(self._slots[0])
        self._prime(sums, weight=1.0)
        measures = self._measures(self._reduce()[-1:])
        self._uniform = measures.deviation == 0 and self._source is None
        return measures

    def attempt(self, time: float, dt: float, kappa: float) -> Measures:
        """Compute all stages of a step from `time`, and return the measures of its result."""
        if not self._primed:
            self._prime(self._sums[0], weight=0.0)
        self._primed = self._field_is_current = False
        diffusion = dt * self.equation.mobility * self._k2_max
        factors = (
            diffusion * self.equation.epsilon**2 * self._k2_max,
            diffusion * kappa,
            0.0 if self._uniform else diffusion * self.transform.scale,
        )
        last = self.method.implicit_stages - 1
        for i, sums in enumerate(self._cleared_sums()):
            source = self._source.at(time + self.method.nodes[i] * dt, dt) if self._source else None
            measured = i == last or self.record_stages
            target = self._store[self._slots[1 if i == last else i + 1]]
            formula = (self._stages(i + 1), self._d_e[i], self._d_ei[i], factors, source)
            measuring = (self._error_weights[: i + 1], sums[_PARSEVAL] if measured else None)
            self.transform.spectral_sweep(advance_modes, *formula, target, *measuring)
            self._evaluate(sums, weight=float(measured))
        self._note_mean(self._slots[1])
        return self._measures(self._reduce())

    def accept(self) -> None:
        """Make the last attempt's result the current field."""
        self._slots[:2] = self._slots[1::-1]
        self._primed = True

    def plan(self, wisdom: str) -> None:
        """Use the FFT plans of an earlier job."""
        self.transform.plan(wisdom)
        if self._source:
            self._source.transform.plan(wisdom)

    def close(self) -> None:
        if self._source:
            self._source.transform.close()
        self.transform.close()

    def _stages(self, count: int) -> Stages:
        slots = tuple(self._slots[:count])
        return Stages(self._store, slots, *self._q, self.transform.multiplicity)

    def _note_mean(self, slot: int) -> None:
        if self.transform.holds_mean:
            self._sums[-1, _MEAN] = self._store[slot, 0]

    def _prime(self, sums: np.ndarray, weight: float) -> None:
        self.transform.start_inverse(self.spectrum)
        self._evaluate(sums, weight)
        self._primed = True

    def _evaluate(self, sums: np.ndarray, weight: float) -> None:
        """The physical sweep: F′ for the next stage, with this stage's bulk energy and extremes."""
        parameters = self.equation.potential.parameters
        self.transform.physical_sweep(
            self._differentiate, parameters, weight, sums[_BULK], sums[_EXTREMES]
        )
        self.evaluations += 1

    def _reduce(self) -> list[list[float]]:
        """The step's one reduction. It gathers, so that all ranks add in the same order."""
        if len(self._gathered) == 1:
            return self._sums.tolist()
        start = perf_counter()
        self.transform.comm.Allgather([self._sums, MPI.DOUBLE], [self._gathered, MPI.DOUBLE])
        with np.errstate(all="ignore"):
            totals = self._gathered.sum(axis=0)
        totals[:, _LOW] = self._gathered[..., _LOW].min(axis=0)
        totals[:, _HIGH] = self._gathered[..., _HIGH].max(axis=0)
        self.reduction_seconds += perf_counter() - start
        return totals.tolist()

    def _measures(self, totals: list[list[float]]) -> Measures:
        grid = self.transform.grid
        per_mode = grid.volume * self.equation.epsilon**2 * self._k2_max / 2
        per_point = grid.volume / grid.points
        energies = [per_mode * row[0] + per_point * row[_BULK.start] for row in totals]
        gradient, variance, change, dual_change, error, mean, _, magnitude, low, high = totals[-1]
        return Measures(
            energy=energies[-1],
            energy_magnitude=per_mode * gradient + per_point * magnitude,
            mean=mean,
            deviation=sqrt(variance),
            low=low,
            high=high,
            stage_low=min(row[_LOW] for row in totals),
            stage_high=max(row[_HIGH] for row in totals),
            change=sqrt(grid.volume * change),
            squared_dual_change=grid.volume * dual_change / self._k2_max,
            error=sqrt(error),
            stage_energies=tuple(energies) if self.record_stages else (),
        )

    def _cleared_sums(self) -> np.ndarray:
        self._sums[:] = 0
        self._sums[:, _EXTREMES] = inf, -inf
        return self._sums

    def _idle_block(self) -> np.ndarray:
        shape = self.transform.block_shape
        return self._store[self._slots[1], : prod(shape)].reshape(shape)
