"""The spectral sweep of a stage: the stage formula, and the sums over modes.

Every coefficient is real, so modes are treated as pairs of reals and the loops vectorise.
`store[slot]` is a stage value, and `slots` lists where u₁, u₂ … are; since it is a tuple, the
loops over stages unroll. q is |k|² over its largest value, which keeps any units within the
range of single precision. Sums are always in double precision.
"""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as index

from parch.compiler.jit import inlined, kernel, subroutine
from parch.compiler.simd import prefetch
from parch.spectral.copies import Lines
from parch.spectral.kernels import fetch_column, return_column
from parch.stepping.sums import Sum
from parch.stepping.terms.mobility import Flux, finish_flux
from parch.stepping.terms.noise_kernels import Noise, add_noise

PREFETCHED = 128  # reals of each field at a time: a core has no more room for pending reads


class Stages(NamedTuple):
    """The stage values so far, and where their modes lie."""

    store: np.ndarray
    slots: tuple[int, ...]
    q_across: np.ndarray
    q_along: np.ndarray
    multiplicity: np.ndarray


class Row(NamedTuple):
    """A stage's rows of D_E and D_EI, and the weights of the error estimate, up to that stage."""

    d_e: tuple[float, ...]
    d_ei: tuple[float, ...]
    error_weights: tuple[float, ...]


class Rates(NamedTuple):
    """The factors of q in a step's terms: z = −q·(bending·q + stabiliser)."""

    diffusion: float  # τM times the largest |k|²
    bending: float
    stabiliser: float
    slope: float  # of the transform of F′, which is not yet scaled, or else of the outflow
    own_bending: float  # `bending` with the stage's own M, which may have changed in time


class Drift(NamedTuple):
    """w = weight·(u₁ − store[slot]), of which a stage covers the share c_{i+1} − c_i."""

    slot: int
    weight: float
    share: float


@kernel
def advance_modes(
    columns: Lines,
    stages: Stages,
    row: Row,
    rates: Rates,
    drift: Drift | None,
    flux: Flux | None,
    source: np.ndarray | None,
    noise: Noise | None,
    target: np.ndarray,
    sums: np.ndarray | None,
) -> None:
    """The spectral sweep: replace the transform of F′(u_i) by u_{i+1}, and keep that in `target`.

    With z = −τM|k|²(ε²|k|² + κ) and d = D_E − z·D_EI,

        (d_ii − z/2)(u_{i+1} − u_i) = −τM|k|²(ε²|k|²u_i + F̂′) + τĝ − Σ_{l<i} d_il (u_{l+1} − u_l).

    Drift adds (−z/2)(c_{i+1} − c_i)·w on the right. With a variable mobility, the transform holds
    the last component of a `flux`; τ∇·(M∇μ) is then the first term, and z has a constant M̄ ≥ M.
    """
    store, slots, q_across, q_along, _ = stages
    line = columns.tile.reals
    real = line.dtype.type
    d_e, d_ei, error_weights = row
    bending, stabiliser, slope = real(rates.bending), real(rates.stabiliser), real(rates.slope)
    i, size = len(slots) - 1, index(len(line))
    for column in range(columns.total):
        across, start = q_across[column], index(column) * size
        _prefetch_modes(stages, drift, target, start + index(PREFETCHED))
        fetch_column(columns, 0, column)
        if flux is not None:
            finish_flux(columns.tile.line, column, flux)
        for j in range(size):
            q = across + q_along[j]
            z = -q * (bending * q + stabiliser)
            u = store[slots[0], start + j]
            right = -slope * q * line[j] if flux is None else -slope * line[j]
            if drift is not None:
                right -= (
                    z * real(drift.weight * drift.share / 2) * (u - store[drift.slot, start + j])
                )
            for n in range(i):
                following = store[slots[n + 1], start + j]
                right -= (real(d_e[n]) - z * real(d_ei[n])) * (following - u)
                u = following
            if flux is None:
                right -= real(rates.own_bending) * q * q * u
            if source is not None:
                right += source[start + j]
            line[j] = u + right / (real(d_e[i]) - z * real(d_ei[i] + 0.5))
            if sums is None:
                target[start + j] = line[j]
        if sums is not None:  # the target may be a stage value that the sums still need
            if noise is not None:  # its method has one stage, which has sums
                add_noise(columns.tile.line, column, across, q_along, noise)
            _add_parseval_sums(line, column, stages, error_weights, sums)
            if drift is not None:
                _add_surprise(line, column, stages, drift, sums)
            for j in range(size):
                target[start + j] = line[j]
        _prefetch_modes(stages, drift, target, start + size)
        return_column(columns, 0, column)


@inlined
def _prefetch_modes(stages: Stages, drift: Drift | None, target: np.ndarray, at: int) -> None:
    """Memory is idle during a transform, and can deliver the modes that are needed after it."""
    for slot in stages.slots:
        prefetch(stages.store[slot], at, PREFETCHED)
    if drift is not None:
        prefetch(stages.store[drift.slot], at, PREFETCHED)
    prefetch(target, at, PREFETCHED)


@kernel
def measure_modes(stages: Stages, error_weights: tuple[float, ...], sums: np.ndarray) -> None:
    """The sums of u₁ itself."""
    modes, size = stages.store[stages.slots[0]], len(stages.q_along)
    for column in range(len(stages.q_across)):
        line = modes[column * size : (column + 1) * size]
        _add_parseval_sums(line, column, stages, error_weights, sums)


@subroutine
def _add_parseval_sums(
    line: np.ndarray,
    column: int,
    stages: Stages,
    error_weights: tuple[float, ...],
    sums: np.ndarray,
) -> None:
    """Add the sums over a column of the stage value in `line`."""
    store, slots, q_across, q_along, multiplicity = stages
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
    weight = multiplicity[column]
    sums[Sum.GRADIENT] += weight * gradient
    sums[Sum.VARIANCE] += weight * variance
    sums[Sum.CHANGE] += weight * change
    sums[Sum.DUAL_CHANGE] += weight * dual_change
    sums[Sum.ERROR] += weight * error


@subroutine
def _add_surprise(
    line: np.ndarray, column: int, stages: Stages, drift: Drift, sums: np.ndarray
) -> None:
    store, slots, q_across, q_along, multiplicity = stages
    weight, size = line.dtype.type(drift.weight), index(len(line))
    across, start = q_across[column], index(column) * size
    plain = gradient = 0.0
    for j in range(size):
        initial = store[slots[0], start + j]
        surprise = np.float64(line[j] - initial - weight * (initial - store[drift.slot, start + j]))
        plain += surprise * surprise
        gradient += (across + q_along[j]) * surprise * surprise
    sums[Sum.SURPRISE] += multiplicity[column] * plain
    sums[Sum.SURPRISE_GRADIENT] += multiplicity[column] * gradient
