"""The arithmetic of a stage, on one tile.

Every coefficient is real, so modes are treated as pairs of reals and the loops vectorise.
`store[slot]` is a stage value, and `slots` lists where u₁, u₂ … are; since it is a tuple, the
loops over stages unroll. q is |k|² over its largest value, which keeps any units within the
range of single precision. Sums are always in double precision.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable
from numpy import uint64 as index

from parch.errors import InputError
from parch.jit import REORDER, kernel
from parch.model.potentials import Parameters, Pointwise, Potential


@kernel
def advance_modes(
    lines: np.ndarray,
    first: int,
    store: np.ndarray,
    slots: tuple[int, ...],
    q_across: np.ndarray,
    q_along: np.ndarray,
    d_e: tuple[float, ...],
    d_ei: tuple[float, ...],
    factors: tuple[float, float, float],
    source: np.ndarray | None,
    copy: np.ndarray | None,
) -> None:
    """Replace the transform of F′(u_i) by u_{i+1}, and store that in `copy` too.

    With z = −τM|k|²(ε²|k|² + κ) and d = D_E − z·D_EI,

        (d_ii − z/2)(u_{i+1} − u_i) = −τM|k|²(ε²|k|²u_i + F̂′) + τĝ − Σ_{l<i} d_il (u_{l+1} − u_l).
    """
    real = lines.dtype.type
    bending, stabiliser, forcing = real(factors[0]), real(factors[1]), real(factors[2])
    i, size = len(slots) - 1, index(lines.shape[1])
    for column in range(len(lines)):
        across, line, start = q_across[first + column], lines[column], index(first + column) * size
        for j in range(size):
            q = across + q_along[j]
            z = -q * (bending * q + stabiliser)
            u = store[slots[0], start + j]
            right = -forcing * q * line[j]
            for n in range(i):
                following = store[slots[n + 1], start + j]
                right -= (real(d_e[n]) - z * real(d_ei[n])) * (following - u)
                u = following
            right -= bending * q * q * u
            if source is not None:
                right += source[start + j]
            u += right / (real(d_e[i]) - z * real(d_ei[i] + 0.5))
            line[j] = u
            if copy is not None:
                copy[start + j] = u


@kernel
def add_parseval_sums(
    lines: np.ndarray,
    first: int,
    store: np.ndarray,
    slots: tuple[int, ...],
    q_across: np.ndarray,
    q_along: np.ndarray,
    error_weights: tuple[float, ...],
    multiplicity: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add Σq|u|², Σ|u|² without the mean, Σ|δ|², Σ|δ|²/q and Σ|error|², where δ = u − u₁."""
    real = lines.dtype.type
    size = index(lines.shape[1])
    for column in range(len(lines)):
        across, line, start = q_across[first + column], lines[column], index(first + column) * size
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
        weight = multiplicity[first + column]
        sums[0] += weight * gradient
        sums[1] += weight * variance
        sums[2] += weight * change
        sums[3] += weight * dual_change
        sums[4] += weight * error


@kernel
def widen_extremes(values: np.ndarray, extremes: np.ndarray) -> None:
    """A running minimum does not vectorise, but the search for a new record does, and is rare."""
    low, high = values.dtype.type(extremes[0]), values.dtype.type(extremes[1])
    for start in range(0, len(values), 512):
        run, has_record = values[start : start + 512], False
        for j in range(len(run)):
            has_record |= (run[j] < low) | (run[j] > high)
        if has_record:
            for j in range(len(run)):
                low, high = min(low, run[j]), max(high, run[j])
    extremes[0], extremes[1] = low, high


def pointwise_kernel(potential: Potential) -> Callable[..., None]:
    if potential.user_functions:
        return _users_kernel(*potential.user_functions[:2])
    return _built_in_kernel(*potential.formulas[:2])


@functools.cache
def _built_in_kernel(density: Pointwise, slope: Pointwise) -> Any:
    jitable = register_jitable(fastmath=set(REORDER), error_model="numpy")
    return kernel(_differentiator(jitable(density), jitable(slope)))


@functools.cache
def _users_kernel(*functions: Callable[[float], float]) -> Any:
    def with_parameters(function: Callable[[float], float]) -> Any:
        plain = getattr(function, "py_func", function)
        try:
            compiled = numba.njit("float64(float64)", error_model="numpy")(plain)
        except (numba.core.errors.NumbaError, TypeError) as error:
            raise InputError(f"numba cannot compile the potential's {plain}: {error}") from None
        return numba.njit(lambda phi, _: compiled(phi))

    return kernel(_differentiator(*map(with_parameters, functions)), cache=False)


def _differentiator(density: Pointwise, slope: Pointwise) -> Callable[..., None]:
    def differentiate(values: np.ndarray, p: Parameters, weight: float, sums: np.ndarray) -> None:
        """Replace φ by F′(φ). Add weight·ΣF, and weight·Σ(|F| + |φF′|) for its round-off."""
        if weight == 0:
            for j in range(len(values)):
                values[j] = slope(np.float64(values[j]), p)
            return
        bulk = magnitude = 0.0
        for j in range(len(values)):
            phi = np.float64(values[j])
            f, f_prime = density(phi, p), slope(phi, p)
            values[j] = f_prime
            bulk += f
            magnitude += abs(f) + abs(phi * f_prime)
        sums[0] += weight * bulk
        sums[1] += weight * magnitude

    return differentiate
