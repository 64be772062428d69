"""The force and the energy of model.contact_angle, on the points next to the walls."""

import numpy as np

from parch.physics.equation import Equation
from parch.physics.terms.wetting import Profile, Wetting, profile_of
from parch.stepping.sums import Sum
from parch.stepping.terms.evaluator import Context, Evaluator
from parch.support.compiler.jit import inlined


class WettingEvaluator(Evaluator):
    def __init__(self, context: Context, term: Wetting) -> None:
        super().__init__(context, term)
        self.visitors = _find_forces, _add_forces
        transform, grid, strengths = self._transform, self._transform.grid, term.strengths
        self._by_axis = [np.zeros(1)] * 3  # each point's strength is the sum over the axes
        for axis, part in enumerate(transform.block[::-1]):
            whole = np.zeros(grid.shape[axis])
            whole[[0, -1]] = strengths[axis]
            self._by_axis[axis] = whole[part].copy()
        self._forces, self._points = np.zeros(2 * grid.shape[0]), grid.points

    def visitor_arguments(self, now: Equation, other: Equation, sums: np.ndarray) -> tuple:
        profiles = profile_of(now.interface_theory), profile_of(other.interface_theory)
        return tuple(self._by_axis), self._forces, profiles, 1 / self._points, sums[0]


@inlined
def _stride(strengths: tuple, plane: int, row: int) -> tuple[tuple[float, float], int]:
    """The strengths of the two rows, and the step from one point on a wall to the next."""
    along_x, along_y, along_z = strengths
    pair = along_z[plane] + along_y[row], along_z[plane] + along_y[min(row + 1, len(along_y) - 1)]
    return pair, 1 if pair[0] or pair[1] else len(along_x) - 1


@inlined
def _look_up(profile: Profile, phi: float) -> tuple[float, float]:
    """The wall energy at φ, and its slope."""
    position = (phi - profile.first) / profile.step
    below = int(min(position, len(profile.slopes) - 2)) if position > 0 else 0
    slope, past = profile.slopes[below], position - below
    rise = past * (profile.slopes[below + 1] - slope)
    return profile.energies[below] + profile.step * past * (slope + rise / 2), slope + rise


def _find_forces(lines: tuple[np.ndarray, ...], plane: int, row: int, arguments: tuple) -> None:
    values = lines[0]
    strengths, forces, (now, other), per_point, sums = arguments
    pair, stride = _stride(strengths, plane, row)
    weight = 1.0 if row + 1 < len(strengths[1]) else 0.5  # a row without a partner comes twice
    for j in range(0, len(strengths[0]), stride):
        for part in range(2):
            strength, phi = strengths[0][j] + pair[part], np.float64(values[2 * j + part])
            energy, slope = _look_up(now, phi)
            forces[2 * j + part] = strength * slope
            sums[Sum.EXTRA] += weight * strength * energy * per_point
            sums[Sum.SHIFT] += weight * strength * (_look_up(other, phi)[0] - energy)
            sums[Sum.FORCE] += weight * strength * slope


def _add_forces(lines: tuple[np.ndarray, ...], plane: int, row: int, arguments: tuple) -> None:
    values, strengths, forces = lines[0], arguments[0], arguments[1]
    for j in range(0, len(strengths[0]), _stride(strengths, plane, row)[1]):
        values[2 * j] += forces[2 * j]
        values[2 * j + 1] += forces[2 * j + 1]
