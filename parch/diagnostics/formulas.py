"""Formulas on a distributed grid: a field derived from others, and the error against a solution.

They are evaluated by NumPy, a piece of this rank's block at a time, so nothing is compiled.
"""

from collections.abc import Iterator, Sequence
from math import inf, nan, sqrt
from typing import Any

import numpy as np

from parch.diagnostics.quantities import ERRORS
from parch.expressions.formula import Formula
from parch.spectral.blocks import Block, pieces
from parch.spectral.field import Field
from parch.spectral.transform import Transform
from parch.stepping.integrator import Integrator
from parch.stepping.step_diagnostics import StepDiagnostics
from parch.support.parallel import together

MEASURING = "measure analysis.derived"


def derived_field(
    formula: Formula, names: Sequence[str], integrator: Integrator
) -> tuple[Field, StepDiagnostics]:
    """Like `Integrator.field`, for a formula in the fields with these names.

    If it is not finite everywhere, the field is zero and its deviation is NaN.
    """
    scheme, time = integrator.scheme, integrator.state.time
    transform, mixing = scheme.transform, scheme.equation.components.mixing
    with together(transform.comm, MEASURING):
        buffers = scheme.buffers  # under a cut-off they are allocated here
    components = [_at_the_points(buffer) for buffer in buffers]
    values = components[0]  # each piece is overwritten once it has been read
    with np.errstate(all="ignore"):
        for part, place in _pieces(transform):
            fields = np.tensordot(mixing, [component[part] for component in components], 1)
            values[part] = formula(**dict(zip(names, fields, strict=True)), **place, t=time)
        mean, deviation, low, high = _moments(transform, values)
    if np.isnan(deviation):
        values[...] = 0
    with together(transform.comm, MEASURING):
        # The last component's idle slot is free again, unless it holds these very values.
        idle = scheme.stores[-1].spectrum(1)
        spectrum = np.empty_like(idle) if np.may_share_memory(idle, values) else idle
    field = Field(transform, spectrum, values)
    field.adopt(keep_values=True)
    now = integrator.diagnostics._replace(means=(mean,), deviation=deviation, low=low, high=high)
    return field, now


def errors_against(solution: Formula, field: Field, time: float) -> dict[str, float]:
    """The largest size of the error e at the points, and its norm (∫e²)^½ over the box."""
    transform, values = field.transform, field.values()
    largest = squares = 0.0
    with np.errstate(all="ignore"):
        for part, place in _pieces(transform):
            error = np.abs(values[part].astype(float) - solution(**place, t=time))
            largest, squares = max(largest, error.max()), squares + np.square(error).sum()
    comm, grid = transform.comm, transform.grid
    norms = comm.allreduce(largest, max), sqrt(comm.allreduce(squares) * grid.volume / grid.points)
    return dict(zip(ERRORS, map(float, norms) if norms[1] < inf else (nan, nan), strict=True))


def _at_the_points(buffer: Field) -> np.ndarray:
    """A component's values, computed anew since its idle slot may have been lent to a field."""
    with buffer.borrow() as values:
        buffer.transform.start_inverse(buffer.spectrum)
        buffer.transform.finish_inverse(values)
    return values


def _pieces(transform: Transform) -> Iterator[tuple[Block, dict[str, Any]]]:
    """The pieces of this rank's block, each with its coordinates."""
    for part in pieces(transform.block_shape):
        cuts = zip(transform.block, part, strict=True)
        in_grid = [slice(own.start + cut.start, own.start + cut.stop) for own, cut in cuts]
        yield part, transform.grid.coordinates(in_grid)


def _moments(transform: Transform, values: np.ndarray) -> tuple[float, float, float, float]:
    """The mean, the deviation and the extremes over all ranks."""
    comm, points = transform.comm, transform.grid.points
    mean = comm.allreduce(float(values.sum(dtype=float))) / points
    squares = (np.square(values[part].astype(float) - mean).sum() for part in pieces(values.shape))
    if not (variance := comm.allreduce(float(sum(squares))) / points) < inf:
        return 0.0, nan, 0.0, 0.0
    low, high = comm.allreduce(float(values.min()), min), comm.allreduce(float(values.max()), max)
    return mean, sqrt(variance) if low < high else 0.0, low, high
