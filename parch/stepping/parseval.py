"""The sums over modes that every scheme needs. They are always in double precision."""

import numpy as np
from numpy import uint64 as index

from parch.spectral.kernels import turn_to
from parch.stepping.store import Stages
from parch.stepping.sums import Sum
from parch.support.compiler.jit import inlined, kernel, subroutine


@kernel
def measure_modes(
    stages: Stages, error_weights: tuple[float, ...], stiffness: np.ndarray | None, sums: np.ndarray
) -> None:
    """Add the sums of the field in the first slot, as a step does for its result."""
    modes, size = stages.store[stages.slots[0]], len(stages.q.along)
    for column in range(len(stages.q.across)):
        line = modes[column * size : (column + 1) * size]
        turn_to(stages.q, column)
        add_parseval_sums(line, column, stages, error_weights, sums)
        if stiffness is not None:
            add_kernel_energy(line, stiffness[column], stages.multiplicity[column], sums)


@subroutine
def add_kernel_energy(
    line: np.ndarray, stiffness: np.ndarray, weight: float, sums: np.ndarray
) -> None:
    """Add ½ΣB|û|² over a column, whose values of B are `stiffness`."""
    total = 0.0
    for j in range(len(line)):
        total += np.float64(line[j]) * line[j] * stiffness[j]
    sums[Sum.EXTRA] += weight * total / 2


@subroutine
def add_parseval_sums(
    line: np.ndarray,
    column: int,
    stages: Stages,
    error_weights: tuple[float, ...],
    sums: np.ndarray,
) -> None:
    """Add the sums over a column of the stage value in `line`."""
    store, slots, (q_across, q_along, _), multiplicity = stages
    real, size = line.dtype.type, index(len(line))
    across, start = q_across[column], index(column) * size
    gradient = variance = change = dual_change = error = 0.0
    for j in range(size):
        q = across + q_along[j]
        initial = store[slots[0], start + j]
        delta = estimate = line[j] - initial
        for n in range(1, len(slots)):
            estimate += real(error_weights[n]) * (store[slots[n], start + j] - initial)
        u = np.float64(line[j] if q > 0 else real(0))
        gradient += q * u * u
        variance += u * u
        change += np.float64(delta) * delta
        dual_change += np.float64(delta) * (delta / q if q > 0 else real(0))
        error += np.float64(estimate) * estimate
    if across == 0:
        mean = line[0] - store[slots[0], 0]
        for n in range(1, len(slots)):
            mean += error_weights[n] * (store[slots[n], 0] - store[slots[0], 0])
        sums[Sum.MEAN_ERROR] = np.float64(mean) ** 2
    add_column(sums, multiplicity[column], (gradient, variance, change, dual_change, error))


@inlined
def add_column(sums: np.ndarray, weight: float, parts: tuple[float, ...]) -> None:
    gradient, variance, change, dual_change, error = parts
    sums[Sum.GRADIENT] += weight * gradient
    sums[Sum.VARIANCE] += weight * variance
    sums[Sum.CHANGE] += weight * change
    sums[Sum.DUAL_CHANGE] += weight * dual_change
    sums[Sum.ERROR] += weight * error
