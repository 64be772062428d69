"""Sums over a rank's block: histograms of φ, sums over spherical shells, and Parseval sums.

The bins of a whole line are computed first, in a loop that vectorises, and are only then added to.
A mode's `multiplicity` is 2 if it also stands for its complex conjugate, which is not stored.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from parch.support.compiler.jit import kernel, subroutine

LANES = 4  # copies of a histogram, so that consecutive increments of one bin do not stall


@kernel
def count_values(
    rows: np.ndarray,
    low: float,
    per_width: float,
    level: float,
    counts: np.ndarray,
    bins: np.ndarray,
) -> int:
    """Add the values to the histogram `counts[bin, lane]`, and count those above the level.

    A value's bin is (value − low)·per_width, clipped to the histogram. `bins` is scratch.
    """
    above, last, flat = 0, len(counts) - 1.0, counts.reshape(-1)
    for number in range(len(rows)):
        row = rows[number]  # numba knows an indexed row to be contiguous, but not an iterated one
        for x in range(len(row)):
            position = (row[x] - low) * per_width
            position = position if position > 0 else 0.0
            bins[x] = np.int32(position if position < last else last) * LANES + (x & LANES - 1)
            above += row[x] > level
        for x in range(len(row)):
            flat[bins[x]] += 1
    return above


class Shells(NamedTuple):
    """Spherical shells around the origin of a block, in space or in wavenumber.

    The point [i, j, n] has the radius √(outer[i] + middle[j] + along[n]), and lies in the shell
    round(radius/width). The last axis is whole and periodic, so n and −n share a shell.
    """

    outer: np.ndarray
    middle: np.ndarray
    along: np.ndarray
    width: float
    line: np.ndarray  # scratch for the values of one line
    numbers: np.ndarray  # scratch for their shells


@kernel
def sum_values(values: np.ndarray, shells: Shells, sums: np.ndarray) -> None:
    """Add each value to its shell in `sums`. Values beyond the last shell are left out."""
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
    modes: np.ndarray, multiplicity: np.ndarray, shells: Shells, in_tail: tuple, sums: np.ndarray
) -> tuple[float, float]:
    """Add each |φ̂|² to its shell in `sums`. Return Σk²|φ̂|² over the tail, and over all modes.

    `in_tail` has a weight between 0 and 1 for each index along each of the three axes. A mode
    counts in the tail with the largest of its three weights.
    """
    tail = total = 0.0
    power, along = shells.line, shells.along
    for i in range(len(shells.outer)):
        for j in range(len(shells.middle)):
            across, line, weight = shells.outer[i] + shells.middle[j], modes[i, j], multiplicity[i]
            for n in range(len(line)):
                power[n] = weight * (np.float64(line[n].real) ** 2 + np.float64(line[n].imag) ** 2)
            _add_line(shells, across, sums)
            of_column, of_modes = max(in_tail[0][i], in_tail[1][j]), in_tail[2]
            for n in range(len(line)):
                energy = power[n] * (across + along[n])
                tail += energy * (of_modes[n] if of_modes[n] > of_column else of_column)
                total += energy
    return tail, total


@subroutine
def _add_line(shells: Shells, across: float, sums: np.ndarray) -> None:
    """Add `shells.line`, whose squared distance from the last axis is `across`, to `sums`."""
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
    """Parseval's sum for ⟨fg⟩, from both spectra viewed as real arrays [column, 2·mode + part]."""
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
    """Like `sum_power`, but with walls, where real and imaginary parts may be different waves.

    `reals` is the spectrum as [column, 2·mode + part], or one column that stands for all. `squares`
    holds k² across the columns, as [column, part], and k² along them, each followed by its weights
    in the tail. `weights` is indexed [column, part].
    """
    (across, across_tail, along, along_tail), tail, total = squares, 0.0, 0.0
    for column in range(len(weights)):
        line = reals[column % len(reals)]
        for n in range(len(line)):
            k2 = across[column, n & 1] + along[n >> 1]
            power = weights[column, n & 1] * np.float64(line[n]) ** 2
            sums[np.int32(sqrt(k2) / width + 0.5)] += power
            tail += power * k2 * max(across_tail[column, n & 1], along_tail[n >> 1])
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
    """Sum |φ̂|² over all axes but one, for each axis.

    `by_x[0]` takes the real parts and `by_x[1]` the imaginary parts, since with walls in x they
    have different kx.
    """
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
