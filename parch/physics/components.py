"""The combinations of the fields in which the gradient energy and the mobility are both diagonal.

Let G and M be the matrices of the gradient energy and of the mobility. With φ = Pψ, both PᵀGP and
PᵀM⁻¹P are diagonal. Each *component* ψ then obeys the equation of a single field, and is coupled to
the others only through F and the sources. A single field is its own component.
"""

from collections.abc import Sequence
from itertools import combinations
from math import atan2, cos, sin
from typing import NamedTuple

import numpy as np

MOST_SWEEPS = 30


class Components(NamedTuple):
    """Component n has μ = ∂F/∂ψ − εₙ²Δψ, and ψ_t = MₙΔμ if it is conserved, or else −Mₙμ."""

    mixing: np.ndarray  # P
    unmixing: np.ndarray  # P⁻¹
    epsilons: list[float]
    mobilities: list[float]  # as multiples of the equation's common mobility
    conserved: tuple[bool, ...]

    @property
    def variables(self) -> list[str]:
        """Names for the components in a formula's graph, which no user's name can equal."""
        return [f"ψ {n}" for n in range(len(self.epsilons))]

    def moving(self, *, conserved: bool) -> list[int]:
        """The numbers of the components of one kind that are not frozen."""
        kinds = zip(self.conserved, self.mobilities, strict=True)
        return [n for n, (kind, mobility) in enumerate(kinds) if mobility and kind == conserved]


def components_of(
    gradient: np.ndarray, mobility: np.ndarray, ranges: Sequence[float], conserved: Sequence[bool]
) -> Components:
    """Each component is scaled to the first field's range, so that one norm serves for all."""
    mixing = np.linalg.cholesky(mobility)
    mixing = mixing @ _eigenvectors(mixing.T @ gradient @ mixing)
    sizes = np.linalg.norm(mixing * ranges[0] / np.array(ranges)[:, None], axis=0)
    mixing = mixing / sizes
    epsilons = np.sqrt(np.diag(mixing.T @ gradient @ mixing)).tolist()
    return Components(mixing, np.linalg.inv(mixing), epsilons, (sizes**2).tolist(), (*conserved,))


def _eigenvectors(matrix: np.ndarray) -> np.ndarray:
    """By Jacobi's rotations, since LAPACK's order and signs may differ on a run's next machine."""
    vectors = np.eye(len(matrix))
    for _ in range(MOST_SWEEPS):
        for i, j in combinations(range(len(matrix)), 2):
            now = vectors.T @ matrix @ vectors
            if abs(now[i, j]) > 1e-14 * np.sqrt(now[i, i] * now[j, j]):
                angle = atan2(2 * now[i, j], now[i, i] - now[j, j]) / 2
                turn = [[cos(angle), -sin(angle)], [sin(angle), cos(angle)]]
                vectors[:, [i, j]] = vectors[:, [i, j]] @ turn
    return vectors
