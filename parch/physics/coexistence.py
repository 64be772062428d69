"""The phases into which a mixture of several fields separates, and the width of their interfaces.

The phases share the chemical potentials μ, and so are the lowest wells of the grand potential
W = F − μ·ψ. An interface runs from well to well along a valley of W, and not straight across. For
example, a third component gathers between two others, which softens and widens their interface.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from parch.physics.components import Components
from parch.physics.potentials.coupled import CoupledEnergy

ROUNDS, NEWTON_STEPS, HALVINGS = 2, 10, 12
SETTLED = 1e-3  # of a component's range: a point whose Newton step is shorter lies in a valley
DISTINCT = 0.2  # of that range: nearer points are samples of one phase


class Tangent(NamedTuple):
    """The plane that touches F at the coexisting phases."""

    phases: np.ndarray  # [component, phase]
    potentials: np.ndarray  # its slopes μ, which are 0 for a component that is not conserved
    least: float  # its height at the mixture's means


@np.errstate(all="ignore")
def width_at_coexistence(
    energy: CoupledEnergy, components: Components, means: Sequence[float]
) -> float | None:
    """The width of the interfaces, or None if these means do not separate.

    Across a flat interface, ε²|∇ψ|²/2 equals W's excess over its wells. So the width is the
    distance |εΔψ| of the phases, over √(2ΔW) at the highest pass of the valleys.
    """
    is_conserved, mean = np.array(components.conserved), np.array(means)[:, None]
    if not (is_conserved.any() and (found := _tangent_and_valleys(energy, is_conserved, mean))):
        return None
    tangent, points = found
    passes = points[:, np.linalg.eigvalsh(energy.hessian(points))[:, 0] < 0]
    plane = tangent.least + tangent.potentials @ (passes - mean)
    barrier = (energy.with_gradient(passes)[0] - plane).max(initial=0)
    phases = tangent.phases.T * components.epsilons
    distances = [
        np.linalg.norm(phases[i] - phases[j])
        for i, j in combinations(range(len(phases)), 2)
        if np.linalg.norm(tangent.phases[:, i] - tangent.phases[:, j]) > DISTINCT * energy.scale
    ]
    return float(min(distances) / np.sqrt(2 * barrier)) if distances and barrier > 0 else None


@np.errstate(all="ignore")
def coexisting_phases(
    energy: CoupledEnergy, components: Components, means: np.ndarray
) -> np.ndarray:
    """Roughly the compositions [component, phase] in which these means end: one, if they mix."""
    found = _tangent_and_valleys(energy, np.array(components.conserved), means[:, None])
    phases = found[0].phases if found else means[:, None]
    separates = np.linalg.norm(np.ptp(phases, axis=1)) > DISTINCT * energy.scale
    return phases if separates else phases[:, :1]


def _tangent_and_valleys(
    energy: CoupledEnergy, is_conserved: np.ndarray, mean: np.ndarray
) -> tuple[Tangent, np.ndarray] | None:
    """The common tangent at this mean, and points [component, point] in the valleys of its W."""
    if not energy.exists(mean).all():
        return None
    known, points = energy.samples, energy.samples[:, ::4]
    for _ in range(ROUNDS):  # the valleys hold the wells, which give a better tangent
        if not (found := _common_tangent(energy, known, is_conserved, mean)):
            return None
        tangent, points = found, _descend(energy, points, found.potentials)
        known = np.hstack([known, points])
    return tangent, points


def _common_tangent(
    energy: CoupledEnergy, points: np.ndarray, is_conserved: np.ndarray, mean: np.ndarray
) -> Tangent | None:
    """From the blend of the points that has this mean and the least energy.

    The lever rule makes that a linear program, whose dual variables are the chemical potentials.
    """
    from scipy.optimize import linprog

    density = energy.with_gradient(points)[0]
    unit, offset = np.ptp(density) or 1.0, density.min()
    rows = np.vstack([(points - mean)[is_conserved] / energy.scale, np.ones(len(density))])
    blend = linprog((density - offset) / unit, A_eq=rows, b_eq=np.eye(len(rows))[-1])
    if not blend.success:
        return None
    potentials = np.zeros(len(mean))
    potentials[is_conserved] = blend.eqlin.marginals[:-1] * unit / energy.scale
    return Tangent(points[:, blend.x > 0], potentials, offset + unit * blend.fun)


def _descend(energy: CoupledEnergy, points: np.ndarray, potentials: np.ndarray) -> np.ndarray:
    """Newton's method along the directions in which W is convex. It drops what has not settled."""
    reach = energy.scale / 8
    for _ in range(NEWTON_STEPS):
        curvatures, axes = np.linalg.eigh(energy.hessian(points))
        slopes = energy.with_gradient(points)[1:] - potentials[:, None]
        lengths = np.where(curvatures > 0, np.einsum("pij,ip->pj", axes, slopes) / curvatures, 0)
        moves = np.einsum("pij,pj->ip", axes, lengths.clip(-reach, reach))
        is_settled = np.abs(lengths).max(axis=1) < SETTLED * energy.scale
        for _ in range(HALVINGS):
            if (is_inside := energy.exists(points - moves)).all():
                break
            moves[:, ~is_inside] /= 2
        points = np.where(is_inside, points - moves, points)
    return points[:, is_settled]
