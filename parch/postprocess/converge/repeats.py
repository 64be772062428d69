"""The better cases with which a run is compared, and what is recorded as they are integrated."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from mpi4py import MPI
from scipy.fft import next_fast_len

from parch.case.case import Case
from parch.case.fields import Initial
from parch.case.loading import TOLERANCES, load_case
from parch.physics.pinning import HARMFUL
from parch.physics.resolution import Demands
from parch.run.assembly import allocate, integrate
from parch.run.starting_field import load_initial_field
from parch.spectral.blocks import pieces
from parch.spectral.field import Field
from parch.spectral.handover import DOING, Held
from parch.spectral.resample import field_of_spectrum, spectrum_of_field
from parch.stepping.integrator import Integrator
from parch.support.errors import ParchWarning
from parch.support.parallel import together
from parch.support.progress import task

LEAST_REFINEMENT, MOST_REFINEMENT = 1.25, 2.0  # the grid's error falls faster than any power
# The reference's largest tolerance for each method, and its least gain on the run's own.
REFERENCE_TOLERANCES, LEAST_TIGHTENING = {"leapfrog": 5e-5, "rierk36": 1e-5, "rierk4": 1e-4}, 10
FAINT, ROUND_OFF = 1e-3, 1e-10  # of a field's range of values
GROWN = 2.0  # the factor by which a faint field must grow for its error to count


@dataclass
class Errors:
    """What was found from `start` to `end`. The errors are fractions, or None if not measured."""

    start: float
    end: float
    time_error: float
    grid_error: float
    finer_shape: list[int]
    work: float  # in evaluations on the run's grid
    field_error: float | None = None  # against better steps on the finer grid
    field_error_of_steps: float | None = None
    sound_until: float | None = None  # the end of the times in which no error matters


class Trace:
    """The time, the energy, and each field's mean and deviation, after each of a repeat's steps."""

    def __init__(self, integrator: Integrator, *, with_fields: bool = True) -> None:
        self.integrator, self._rows = integrator, list[list[float]]()
        self._fields = range(len(integrator.scheme.stores) if with_fields else 0)
        self._note()

    def step(self, until: float = np.inf) -> None:
        self.integrator.step(until)
        self._note()

    def _note(self) -> None:
        row = [self.integrator.latest.time, self.integrator.latest.energy]
        for number in self._fields:
            own = self.integrator.field(number)[1]
            row += [own.mean, own.deviation]
        self._rows.append(row)

    @property
    def time(self) -> float:
        return self._rows[-1][0]

    @property
    def columns(self) -> np.ndarray:
        return np.transpose(self._rows)


def field_scales(case: Case, columns: np.ndarray) -> list[float]:
    """For each field, the size by which its errors are divided, from the columns of a `Trace`.

    That is the most that the field varies, in space or in time. A faint field's errors count in
    full only if it grows, since they may then decide when it emerges.
    """
    scales = []
    for field, means, deviations in zip(case.fields, columns[2::2], columns[3::2], strict=False):
        span = np.ptp(field.span) if field.span else case.equation.energy.scale
        floor = ROUND_OFF if deviations[-1] > GROWN * deviations.min() else FAINT
        scales.append(float(max(np.ptp(means), deviations.max(), floor * span)))
    return scales


def moves_by_curvature_alone(case: Case) -> bool:
    """Whether one conserved field is driven by the curvature of its interfaces alone."""
    theory = case.equation.theory
    return bool(theory and theory.coarsens_freely and case.equation.is_steady)


def reference_settings(case: Case) -> dict[str, Any]:
    """The method and the tolerance whose steps stand for exact ones.

    Leapfrog's inertia holds back whatever is small and growing, at any tolerance that is ruled by
    what is large. So the reference is a Runge-Kutta method. Leapfrog serves only for the plain
    coarsening of a random start, and for a variable mobility, which no other method is safe with.
    A run of fourth order may be more accurate than either, and so is repeated with that order.
    """
    is_random = case.fields[0].initial.kind in ("random", "droplets")
    is_plain = is_random and moves_by_curvature_alone(case)
    name = "leapfrog" if is_plain or not case.equation.mobility.is_uniform else "rierk36"
    if case.method.order > 3 and case.equation.mobility.is_uniform:
        name = "rierk4"
    tolerance = REFERENCE_TOLERANCES[name]
    if case.time.controls_error:
        tolerance = min(tolerance, case.time.tolerance / LEAST_TIGHTENING)
    least = TOLERANCES[case["grid.precision"]][0]
    return {"method.name": name, "time.tolerance": float(f"{max(tolerance, least):.2g}")}


def with_better_steps(case: Case) -> Case:
    removed = ("method.parameter", "method.tableau", "time.dt", "time.dt_min", "time.eta")
    changes: dict[str, Any] = dict.fromkeys(removed) | reference_settings(case)
    changes |= {"time.control": "error", "method.kappa": "auto"}
    with warnings.catch_warnings(action="ignore", category=ParchWarning):
        return load_case(case, changes)


def on_finer_grid(case: Case, integrator: Integrator) -> Case:
    """The case with more points and, at the same grid.dealias, more modes.

    They must suffice for the pattern, since two grids that both pin its interfaces would agree.
    """
    now, factor = integrator.diagnostics, LEAST_REFINEMENT
    if pinning := case.equation.at(now.time).pinning(case.grid, now.mean):
        radius = pinning.radius_of_pattern(
            (now.excess_energy - now.extra_energy) / case.grid.volume
        )
        spacing, dealias = pinning.spacing, case.grid.dealias
        enough_modes = spacing / dealias / Demands(pinning, radius).largest_mode_spacing()
        factor = min(max(factor, enough_modes), MOST_REFINEMENT)
        while factor < MOST_REFINEMENT and not pinning.delays_at_most(
            HARMFUL / 2, radius, spacing / factor, dealias
        ):
            factor *= 1.04
    shape = [next_fast_len(ceil(factor * n), real=True) if n > 2 else n for n in case.grid.shape]
    with warnings.catch_warnings(action="ignore", category=ParchWarning):
        box = {"grid.length": list(case.grid.length), "grid.dealias": case.grid.dealias}
        return load_case(case, {"grid.shape": shape, **box})


@contextmanager
def repeat(
    comm: MPI.Intracomm, case: Case, doing: str, coarse: Case | None = None
) -> Iterator[Integrator]:
    """An integrator at the start of the case. Random values are those of `coarse`, interpolated.

    It sends all bits, so that the rounding of a run's transfers counts towards that run's error.
    """
    scheme = None
    try:
        with task(doing), warnings.catch_warnings(action="ignore", category=ParchWarning):
            scheme = allocate(case, comm)
            if coarse and any(_is_drawn(field.initial) for field in case.fields):
                _interpolate_start(coarse, scheme.buffers)
            else:
                case = load_initial_field(case, *scheme.buffers)
            integrator = integrate(case, scheme)
            integrator.rounding.bits = None
            yield integrator
    finally:
        if scheme:
            scheme.close()


def _is_drawn(initial: Initial) -> bool:
    """Whether a start has random values, which the same seed would draw anew on another grid."""
    return initial.kind == "random" or bool(initial.amplitude)


def _interpolate_start(coarse: Case, buffers: Sequence[Field]) -> None:
    transform, shape = buffers[0].transform, coarse.grid.field_shape
    scheme = allocate(coarse, transform.comm)
    try:
        load_initial_field(coarse, *scheme.buffers)
        for source, target in zip(scheme.buffers, buffers, strict=True):
            with source.borrow() as values, target.borrow() as out:
                held = Held(scheme.transform.block, values.__getitem__)
                # With `on_root`, the field may be split among the ranks in any way.
                modes = partial(spectrum_of_field, transform, held, shape, on_root=True)
                field = field_of_spectrum(transform, modes, shape[-1], transform.grid.field_shape)
                with together(transform.comm, DOING):
                    for part in pieces(out.shape):
                        out[part] = field.read(part)
    finally:
        scheme.close()
