"""The walls' share of the physical sweep."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from parch.physics.terms.term import Evaluator
from parch.physics.terms.wetting import Profile, profile_of
from parch.stepping.sums import Sum
from parch.support.compiler.jit import inlined

if TYPE_CHECKING:
    from parch.physics.equation import Equation
    from parch.spectral.transform import Transform


class Walls(Evaluator):
    def __init__(self, transform: Transform, strengths: np.ndarray) -> None:
        self.before, self.after, grid = _find_forces, _add_forces, transform.grid
        self._by_axis = [np.zeros(1)] * 3  # each point's strength is the sum over the axes
        for axis, part in enumerate(transform.block[::-1]):
            whole = np.zeros(grid.shape[axis])
            whole[[0, -1]] = strengths[axis]
            self._by_axis[axis] = whole[part].copy()
        self._forces, self._points = np.zeros(2 * grid.shape[0]), grid.points

    def for_visitors(self, now: Equation, other: Equation, sums: np.ndarray) -> tuple:
        profiles = profile_of(now), profile_of(other)
        return tuple(self._by_axis), self._forces, profiles, 1 / self._points, sums


@inlined
def _stride(strengths: tuple, plane: int, row: int) -> tuple[tuple[float, float], int]:
    """The strengths of the two rows, and the step from one point on a wall to the next."""
    along_x, along_y, along_z = strengths
    pair = along_z[plane] + along_y[row], along_z[plane] + along_y[min(row + 1, len(along_y) - 1)]
    return pair, 1 if pair[0] or pair[1] else len(along_x) - 1


@inlined
def _look_up(profile: Profile, phi: float) -> tuple[float, float]:
    """The energy and its slope."""
    position = (phi - profile.first) / profile.step
    below = int(min(position, len(profile.slopes) - 2)) if position > 0 else 0
    slope, past = profile.slopes[below], position - below
    rise = past * (profile.slopes[below + 1] - slope)
    return profile.energies[below] + profile.step * past * (slope + rise / 2), slope + rise


def _find_forces(values: np.ndarray, plane: int, row: int, arguments: tuple) -> None:
    strengths, forces, (now, other), per_point, sums = arguments
    pair, stride = _stride(strengths, plane, row)
    share = 1.0 if row + 1 < len(strengths[1]) else 0.5  # a lone row comes twice
    for j in range(0, len(strengths[0]), stride):
        for part in range(2):
            strength, phi = strengths[0][j] + pair[part], np.float64(values[2 * j + part])
            energy, slope = _look_up(now, phi)
            forces[2 * j + part] = strength * slope
            sums[Sum.EXTRA] += share * strength * energy * per_point
            sums[Sum.SHIFT] += share * strength * (_look_up(other, phi)[0] - energy)
            sums[Sum.FORCE] += share * strength * slope


def _add_forces(values: np.ndarray, plane: int, row: int, arguments: tuple) -> None:
    strengths, forces = arguments[0], arguments[1]
    for j in range(0, len(strengths[0]), _stride(strengths, plane, row)[1]):
        values[2 * j] += forces[2 * j]
        values[2 * j + 1] += forces[2 * j + 1]
