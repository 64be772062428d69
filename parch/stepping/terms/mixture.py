"""A mixture's physical sweep, and the way between its fields and its components."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from math import sqrt
from typing import TYPE_CHECKING, Any

import numpy as np

from parch.expressions.routine import Parameters
from parch.physics.potentials.coupled import CHUNK
from parch.physics.terms.source import Sampler
from parch.physics.terms.term import Evaluator, Stage
from parch.spectral.blocks import chunks
from parch.spectral.field import Field
from parch.spectral.kernels import Planes, fetch_rows, return_rows
from parch.stepping.pointwise import jitable
from parch.stepping.step_diagnostics import StepDiagnostics
from parch.stepping.sums import Sum
from parch.support.compiler.jit import kernel, pinned, subroutine
from parch.support.compiler.simd import greater, lesser
from parch.support.parallel import together

if TYPE_CHECKING:
    from parch.physics.terms.mixture import Mixture
    from parch.spectral.transform import Transform
    from parch.stepping.store import Store


class Feeder(Sampler):
    """The physical sweep has left the source in its `rows`, and the `largest` of its damping."""

    def __init__(self, like: Transform) -> None:
        super().__init__(like, changes=True)
        self.rows, self.largest = self._field.reshape(-1, *self._field.shape[-2:]), np.zeros(1)

    def _sample(self, term: Any, time: float, stage: Stage) -> None:
        self.transforms[0].forward(self._field, self._spectrum)
        if stage.number == 0:
            self._damping = self.transforms[0].comm.allreduce(float(self.largest[0]), max)


class Mixer:
    """It takes the place that diffusion's worker has for one field."""

    def __init__(
        self, transform: Transform, mixture: Mixture, workers: list[list[Evaluator]]
    ) -> None:
        self._transform, self._basis = transform, mixture.basis
        derivatives, count = mixture.potential.derivatives, len(mixture.names)
        feeders = [worker for own in workers for worker in own if isinstance(worker, Feeder)]
        self._feeds = tuple((feeder.rows, feeder.largest) for feeder in feeders) or None
        at = transform.grid.coordinates(transform.block)
        places = tuple(np.ravel(at.get(name, 0.0)) for name in "xyz")
        self._places = places if derivatives.uses & set("xyz") else None
        self._sweep = pinned(_sweep(derivatives.at_points, count))
        with together(transform.comm, "allocate the fields"):
            self._work = np.zeros((count + 3 + derivatives.rows) * CHUNK)

    def start(self, measures: StepDiagnostics) -> None:
        pass

    def evaluate(self, now: Mixture, other: Mixture, sums: np.ndarray, *_: object) -> None:
        transform, potential = self._transform, now.potential
        lines = tuple(side.rows.tile.reals for side in transform.physical_sides)
        parameters = potential.parameters, other.potential.parameters if potential.routine else None
        for _rows, largest in self._feeds or ():
            largest[0] = 0.0
        arguments = lines, *parameters, self._places, self._feeds, self._work, sums
        transform.physical_sweep(self._sweep, *arguments, jointly=True)

    def unmix(self, fields: list[Field]) -> None:
        spectra = [field.spectrum for field in fields]
        for part in chunks(spectra[0].shape):
            own = [spectrum[part].copy() for spectrum in spectra]
            for spectrum, row in zip(spectra, self._basis.unmixing, strict=True):
                spectrum[part] = _combination(row, own)

    def fields(
        self, stores: list[Store], now: StepDiagnostics
    ) -> Iterator[tuple[Field, StepDiagnostics]]:
        """Each in the idle slots of the first and the last store. A lone field is its component."""
        transform, spectra = self._transform, [store.spectrum(0) for store in stores]
        spectrum = stores[-1].spectrum(1) if len(stores) > 1 else spectra[0]
        for row, (mean, low, high) in zip(self._basis.mixing, now.levels, strict=True):
            variance = 0.0
            for part in chunks(spectrum.shape):
                spectrum[part] = _combination(row, [own[part] for own in spectra])
                power = np.abs(spectrum[part], dtype=float) ** 2
                power[0, 0] *= not (transform.holds_mean and part.start == 0)
                variance += power.sum(axis=1) @ transform.multiplicity[part]
            own = now._replace(mean=mean, deviation=sqrt(transform.comm.allreduce(variance)))
            with stores[0].field.borrow() as room:
                yield Field(transform, spectrum, room), own._replace(low=low, high=high)


def _combination(factors: np.ndarray, arrays: list[np.ndarray]) -> Any:
    return sum(
        factor * array for factor, array in zip(factors.tolist(), arrays, strict=True) if factor
    )


@functools.cache
def _sweep(formula: Callable[..., None], count: int) -> Any:
    at_point, first = jitable(formula), count + 3  # the row of F

    def differentiate(
        sides: tuple[Planes, ...],
        lines: tuple[np.ndarray, ...],
        p: Parameters,
        other: Parameters | None,
        places: tuple | None,
        feeds: tuple | None,
        work: np.ndarray,
        sums: np.ndarray,
    ) -> None:
        """Replace each component by its ∂F/∂ψ. The sums of F are the first one's."""
        rows, size = sides[0].rows.total, len(lines[0])
        for plane in range(sides[0].total):
            for row in range(0, rows, 2):
                for n in range(count):
                    fetch_rows(sides[n], plane, row)
                share, following = 1.0 if row + 1 < rows else 0.5, min(row + 1, rows - 1)
                for start in range(0, size, CHUNK):
                    points = min(CHUNK, size - start)
                    for n in range(count):
                        _copy(lines[n][start:], work[n * CHUNK :], points)
                    if places is not None:
                        for j in range(points):
                            work[count * CHUNK + j] = places[0][(start + j) // 2]
                            work[(count + 1) * CHUNK + j] = places[1][following if j % 2 else row]
                            work[(count + 2) * CHUNK + j] = places[2][plane]
                    if other is not None:
                        for j in range(points):
                            at_point(work, j, other)
                        sums[0, Sum.SHIFT] += share * _total(work[first * CHUNK :], points)
                    for j in range(points):
                        at_point(work, j, p)
                    bulk = share * _total(work[first * CHUNK :], points)
                    sums[0, Sum.BULK] += bulk
                    sums[0, Sum.SHIFT] -= 0.0 if other is None else bulk
                    sums[0, Sum.MAGNITUDE] += share * _total(work[(first + 1) * CHUNK :], points)
                    for n in range(count):
                        own = work[(first + 2 + n) * CHUNK :]
                        _hand_back(own, count, lines[n][start:], points, share, sums[n])
                    if feeds is not None:
                        for n in range(len(feeds)):
                            own, (field, largest) = (
                                work[(first + 2 + 3 * count + 2 * n) * CHUNK :],
                                feeds[n],
                            )
                            for j in range(points):
                                field[plane, following if j % 2 else row, (start + j) // 2] = own[j]
                                largest[0] = max(largest[0], own[CHUNK + j])
                for n in range(count):
                    return_rows(sides[n], plane, row)

    return kernel(differentiate)


@subroutine
def _copy(source: np.ndarray, target: np.ndarray, points: int) -> None:
    for j in range(points):
        target[j] = source[j]


@subroutine
def _total(values: np.ndarray, points: int) -> float:
    total = 0.0
    for j in range(points):
        total += values[j]
    return total


@subroutine
def _hand_back(
    forces: np.ndarray, count: int, line: np.ndarray, points: int, share: float, sums: np.ndarray
) -> None:
    fields, bounds = forces[count * CHUNK :], forces[2 * count * CHUNK :]
    low, high, curvature, force = sums[Sum.LOW], sums[Sum.HIGH], sums[Sum.CURVATURE], 0.0
    for j in range(points):
        line[j] = forces[j]
        force += forces[j]
        low, high = lesser(low, fields[j]), greater(high, fields[j])
        curvature = greater(curvature, bounds[j])
    sums[Sum.LOW], sums[Sum.HIGH], sums[Sum.CURVATURE] = low, high, curvature
    sums[Sum.FORCE] += share * force
