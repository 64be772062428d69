"""Sums over a rank's block: in bins of φ, in spherical shells, and of products of modes.

Each finds the bins of many values at once, in vector registers, and only then adds to them.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from parch.support.compiler.jit import kernel, subroutine

LANES = 4  # copies of a histogram, so that equal neighbours need not wait for each other's count


@kernel
def count_values(
    rows: np.ndarray,
    low: float,
    per_width: float,
    level: float,
    counts: np.ndarray,
    bins: np.ndarray,
) -> int:
    """Add to `counts[bin, lane]`, and return how many are above the level. `bins` is for work."""
    above, last, flat = 0, len(counts) - 1.0, counts.reshape(-1)
    for number in range(len(rows)):
        row = rows[number]  # known to be contiguous, unlike an iterator's
        for x in range(len(row)):
            position = (row[x] - low) * per_width
            position = position if position > 0 else 0.0
            bins[x] = np.int32(position if position < last else last) * LANES + (x & LANES - 1)
            above += row[x] > level
        for x in range(len(row)):
            flat[bins[x]] += 1
    return above


class Shells(NamedTuple):
    """The squared distances along the three axes of a block, and the width of a shell.

    The block spans its last axis, on which points j and −j are equally far. So they are added
    together.
    """

    outer: np.ndarray
    middle: np.ndarray
    along: np.ndarray
    width: float
    line: np.ndarray  # for work, like the next
    numbers: np.ndarray


@kernel
def sum_values(values: np.ndarray, shells: Shells, sums: np.ndarray) -> None:
    """Add each value to its shell. Those beyond the last are left out."""
    for i in range(len(shells.outer)):
        for j in range(len(shells.middle)):
            across = shells.outer[i] + shells.middle[j]
            if across < (len(sums) * shells.width) ** 2:
                line = values[i, j]
                for n in range(len(line)):
                    shells.line[n] = line[n]
                _add_line(shells, across, sums)


@kernel
def sum_power(
    modes: np.ndarray, multiplicity: np.ndarray, shells: Shells, inner: tuple, sums: np.ndarray
) -> tuple[float, float]:
    """Add each |mode|² to its shell. Return Σ k²|mode|² in the tail, and over all modes.

    `inner` has the largest k² along each axis that is not in the tail.
    """
    tail = total = 0.0
    power, along = shells.line, shells.along
    for i in range(len(shells.outer)):
        for j in range(len(shells.middle)):
            across, line, weight = shells.outer[i] + shells.middle[j], modes[i, j], multiplicity[i]
            for n in range(len(line)):
                power[n] = weight * (np.float64(line[n].real) ** 2 + np.float64(line[n].imag) ** 2)
            _add_line(shells, across, sums)
            is_in_tail = shells.outer[i] > inner[0] or shells.middle[j] > inner[1]
            limit = -1.0 if is_in_tail else inner[2]
            for n in range(len(line)):
                energy = power[n] * (across + along[n])
                tail += energy if along[n] > limit else 0.0
                total += energy
    return tail, total


@subroutine
def _add_line(shells: Shells, across: float, sums: np.ndarray) -> None:
    """Add `shells.line`."""
    _, _, along, width, line, numbers = shells
    size, shells_in_all, within = len(line), float(len(sums)), 0
    for n in range(size // 2 + 1):
        position = sqrt(across + along[n]) / width + 0.5
        numbers[n] = np.int32(position)
        within += position < shells_in_all
    for n in range(within):
        mirrored = line[np.uint64(size - n)] if 0 < 2 * n < size else 0.0
        sums[numbers[n]] += line[n] + mirrored


@kernel
def sum_products(first: np.ndarray, second: np.ndarray, multiplicity: np.ndarray) -> float:
    """Parseval's sum for the mean product of two fields. Both are columns of modes, as reals."""
    total = 0.0
    for column in range(len(first)):
        one, other, in_column = first[column], second[column], 0.0
        for n in range(len(one)):
            in_column += np.float64(one[n]) * other[n]
        total += multiplicity[column] * in_column
    return total


@kernel
def sum_power_of_reals(
    reals: np.ndarray, weights: np.ndarray, squares: tuple, width: float, sums: np.ndarray
) -> tuple[float, float]:
    """As `sum_power`, for any axes. A column has a pair of values, for its two kinds of reals.

    `squares` are k² across the columns and along them, each with whether it is in the tail.
    """
    (across, across_tail, along, along_tail), tail, total = squares, 0.0, 0.0
    for column in range(len(weights)):
        line = reals[column % len(reals)]
        for n in range(len(line)):
            k2 = across[column, n & 1] + along[n >> 1]
            power = weights[column, n & 1] * np.float64(line[n]) ** 2
            sums[np.int32(sqrt(k2) / width + 0.5)] += power
            tail += power * k2 if across_tail[column, n & 1] | along_tail[n >> 1] else 0.0
            total += power * k2
    return tail, total


@kernel
def sum_by_axis(
    reals: np.ndarray,
    multiplicity: np.ndarray,
    by_x: np.ndarray,
    by_middle: np.ndarray,
    along: np.ndarray,
) -> None:
    """Add up the power by the index on each axis. That by x has real and imaginary parts apart."""
    for column in range(len(reals)):
        line, weight, first, second = reals[column], multiplicity[column], 0.0, 0.0
        for j in range(len(along)):
            one, other = np.float64(line[2 * j]) ** 2, np.float64(line[2 * j + 1]) ** 2
            first, second = first + one, second + other
            along[j] += weight * (one + other)
        x, middle = divmod(column, len(by_middle))
        by_x[0, x] += weight * first
        by_x[1, x] += weight * second
        by_middle[middle] += weight * (first + second)
