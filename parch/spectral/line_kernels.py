"""The one-dimensional transform of a complex line, behind the interface of `fftw_execute_dft`.

A periodic axis uses FFTW directly. Between walls the cosine transform follows Makhoul: take the
even points and then the odd ones backwards, and let V be the FFT of that. With w = exp(−iπk/2N),
p = w·V[k] and m = w̄·V[N − k], the cosine modes k and N − k are p + m and i(p − m). Along x that
last step is left out, since separating the two real rows of a line performs it. With no reordering
and w = 1, the same step gives the cosines and sines of a periodic axis.

With i·w in place of w, the basis is that of a first derivative: sines, with every second point
negated. Those signs cancel if the values are multiplied pointwise and transformed back.

Under a cut-off, a forward transform then moves the kept modes to the front of the line, and an
inverse transform first moves them back, with zeros for the dropped ones. A periodic x axis needs
neither step, since the copies that pair its rows pick out the kept modes where they are.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numba
import numpy as np

from parch.spectral.axis import Axis
from parch.support.compiler.jit import c_function, inlined
from parch.support.compiler.simd import (
    array_at,
    call,
    interleave,
    load,
    reverse,
    store,
    times,
    times_i,
    unzip,
)

# The entries of the integer array that a compiled transform takes as its plan. The first two run
# the transform that it wraps. The last three differ between real and truncated transforms.
EXECUTE, INNER, SIZE, IS_FORWARD, FACTORS, REORDERS, COMBINES = range(7)
KEPT, LEADING = REORDERS, COMBINES


@dataclass(frozen=True)
class LinePlan:
    """The transform of a line, which a kernel runs as `function(address, source, target)`."""

    function: int
    address: int

    def choose(self, *, derivative: bool) -> None:
        """Select the basis of the field, or of its first derivative. Exponentials serve both."""


def plan_line(
    axis: Axis, source: np.ndarray, target: np.ndarray, *, forward: bool, effort: int
) -> LinePlan:
    """Plan the transform from the axis's points to its modes if `forward`, or else back."""
    from parch.support.compiler import fftw  # importing it starts MPI

    address = fftw.plan(source[: axis.size], target[: axis.size], forward=forward, effort=effort)
    plan = LinePlan(fftw.execute_address(source.dtype), address)
    if axis.is_real:
        plan = _real_plan(axis, plan, source.dtype, forward=forward)
    if axis.is_truncated and (axis.has_walls or not axis.is_halved):
        plan = _truncated_plan(axis, plan, source.dtype, forward=forward)
    return plan


@dataclass(frozen=True)
class _RealPlan(LinePlan):
    header: np.ndarray
    factors: np.ndarray  # w and w̄, for the field and for its derivative

    def choose(self, *, derivative: bool) -> None:
        self.header[FACTORS] = self.factors[int(derivative)].ctypes.data


def _real_plan(axis: Axis, fourier: LinePlan, dtype: np.dtype, *, forward: bool) -> LinePlan:
    """Wrap an FFT into a transform to real modes, scaled so that Parseval's sums are the FFT's."""
    w = np.exp(-0.5j * np.pi * axis.has_walls * np.arange(axis.size) / axis.size)
    combines = axis.is_truncated or not axis.is_halved
    w = np.array([w, 1j * w]) / (np.sqrt(2) if combines else 1)
    factors = np.stack([w, w.conj()][:: 1 if forward else -1], axis=1).astype(dtype)
    options = forward, 0, axis.has_walls, combines
    header = np.array([fourier.function, fourier.address, axis.size, *options])
    plan = _RealPlan(_transformer(dtype.char), header.ctypes.data, header, factors)
    plan.choose(derivative=False)
    return plan


@cache
def _transformer(precision: str) -> int:
    number = np.dtype(precision).type

    def transform_line(plan: int, source_address: int, target_address: int) -> None:
        """Transform one line. As in FFTW, the source may be destroyed."""
        header = array_at(plan, COMBINES + 1, np.int64)
        size = header[SIZE]
        source, target = (
            array_at(source_address, size, number),
            array_at(target_address, size, number),
        )
        factors = array_at(header[FACTORS], 2 * size, number)
        if header[IS_FORWARD]:
            _reorder(source, target, header[REORDERS], True)
            call(header[EXECUTE], header[INNER], target, source)
            _combine(source, target, factors, header[COMBINES], True)
        else:
            _combine(source, target, factors, header[COMBINES], False)
            call(header[EXECUTE], header[INNER], target, source)
            _reorder(source, target, header[REORDERS], False)

    return c_function(transform_line, numba.void(numba.uintp, numba.uintp, numba.uintp))


@dataclass(frozen=True)
class _TruncatedPlan(LinePlan):
    header: np.ndarray
    factors: np.ndarray
    inner: LinePlan

    def choose(self, *, derivative: bool) -> None:
        self.inner.choose(derivative=derivative)


def _truncated_plan(axis: Axis, inner: LinePlan, dtype: np.dtype, *, forward: bool) -> LinePlan:
    """Wrap a transform so that its M kept modes lie as those of an axis of M points would.

    Between walls they are the first M. On a periodic axis those with k < 0 follow from the line's
    end. Along x with walls, the cosines k and M − k are turned back into a pair (p, m), so that
    separating the two rows packs them into one coefficient.
    """
    kept = axis.mode_count
    leading = kept if axis.has_walls else kept // 2 + 1
    factors = np.full(2 * kept if axis.has_walls and axis.is_halved else 0, np.sqrt(0.5), dtype)
    options = forward, factors.ctypes.data if len(factors) else 0, kept, leading
    header = np.array([inner.function, inner.address, axis.size, *options])
    return _TruncatedPlan(_truncator(dtype.char), header.ctypes.data, header, factors, inner)


@cache
def _truncator(precision: str) -> int:
    number = np.dtype(precision).type

    def transform_kept(plan: int, source_address: int, target_address: int) -> None:
        """Both lines must have space for all modes, and the source is destroyed."""
        header = array_at(plan, LEADING + 1, np.int64)
        size, kept, leading = header[SIZE], header[KEPT], header[LEADING]
        source = array_at(source_address, size, number)
        target = array_at(target_address, size, number)
        factors, trailing = array_at(header[FACTORS], 2 * kept, number), kept - leading
        if header[IS_FORWARD]:
            call(header[EXECUTE], header[INNER], source, target)
            _move_down(target, size - trailing, leading, trailing)
            if header[FACTORS]:
                _combine(target[:kept], target[:kept], factors, True, False)
        else:
            if header[FACTORS]:
                _combine(source[:kept], source[:kept], factors, True, True)
            _move_up(source, leading, size - trailing, trailing)
            gap = source[leading : size - trailing]
            for n in range(len(gap)):
                gap[n] = 0
            call(header[EXECUTE], header[INNER], source, target)

    return c_function(transform_kept, numba.void(numba.uintp, numba.uintp, numba.uintp))


# C's memmove would add a third to the FFT's time if the distance is near a multiple of 4 KiB, as it
# is for 1536 or 3072 points and a cut-off of 2/3.
@inlined
def _move_down(line: np.ndarray, at: int, to: int, count: int) -> None:
    for n in range(0, count - 3, 4):
        store(line, to + n, load(line, at + n, 4))
    for n in range(count - count % 4, count):
        store(line, to + n, load(line, at + n, 1))


@inlined
def _move_up(line: np.ndarray, at: int, to: int, count: int) -> None:
    for n in range(count - 4, -1, -4):
        store(line, to + n, load(line, at + n, 4))
    for n in range(count % 4 - 1, -1, -1):
        store(line, to + n, load(line, at + n, 1))


@inlined
def _reorder(source: np.ndarray, target: np.ndarray, reorders: int, is_forward: bool) -> None:
    """Copy a line into Makhoul's order or back, or unchanged unless it `reorders`."""
    size = len(source)
    for n in range(0, size // 8 * 4 if reorders else 0, 4):
        if is_forward:
            even, odd = unzip(load(source, 2 * n, 4), load(source, 2 * n + 4, 4))
            store(target, n, even)
            store(target, size - n - 4, reverse(odd))
        else:
            one, other = interleave(load(source, n, 4), reverse(load(source, size - n - 4, 4)))
            store(target, 2 * n, one)
            store(target, 2 * n + 4, other)
    if not reorders:
        for n in range(0, size - 3, 4):
            store(target, n, load(source, n, 4))
    for point in range(size - size % (8 if reorders else 4), size):
        place = (size - 1 - point // 2 if point % 2 else point // 2) if reorders else point
        store(
            target, place if is_forward else point, load(source, point if is_forward else place, 1)
        )


@inlined
def _combine(
    source: np.ndarray, target: np.ndarray, factors: np.ndarray, combines: int, is_forward: bool
) -> None:
    """Turn each pair V[k], V[N − k] into (p + m, i(p − m)), or just (p, m), or back."""
    size = len(source)
    pairs = (size - 1) // 2
    target[0], target[size // 2] = source[0], source[size // 2]
    for k in range(1, pairs - pairs % 4, 4):
        far, w = size - k - 3, (load(factors, k, 4), load(factors, size + k, 4))
        p, m = _pair(load(source, k, 4), reverse(load(source, far, 4)), w, combines, is_forward)
        store(target, k, p)
        store(target, far, reverse(m))
    for k in range(pairs - pairs % 4 + 1, pairs + 1):
        v = load(factors, k, 1), load(factors, size + k, 1)
        a, b = _pair(load(source, k, 1), load(source, size - k, 1), v, combines, is_forward)
        store(target, k, a)
        store(target, size - k, b)


@inlined
def _pair(one: Any, other: Any, w: tuple, combines: int, is_forward: bool) -> tuple:
    if combines and not is_forward:
        return times(one - times_i(other), w[0]), times(one + times_i(other), w[1])
    p, m = times(one, w[0]), times(other, w[1])
    return (p + m, times_i(p - m)) if combines else (p, m)
