"""The combinations of the fields in which the gradient energy and the mobility are both diagonal.

Let G and M be the matrices of the gradient energy and of the mobility. With φ = Pψ, both PᵀGP and
PᵀM⁻¹P are diagonal. Each *component* ψ then obeys the equation of a single field, and is coupled to
the others only through F and the sources. A single field is its own component.

If M varies, a typical M chooses the components, and what it leaves of M couples them too. A field
whose mobility is 0 is *frozen*.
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
    mobilities: list[float]  # as multiples of the equation's common mobility; 0 if frozen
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
    is_frozen = mobility.diagonal() == 0
    shear = _shear(gradient, is_frozen)
    apart = np.where(is_frozen == is_frozen[:, None], shear.T @ gradient @ shear, 0.0)
    mixing = np.linalg.cholesky(mobility + np.diag(is_frozen))
    mixing = shear @ mixing @ _eigenvectors(mixing.T @ apart @ mixing)
    sizes = np.linalg.norm(mixing * ranges[0] / np.array(ranges)[:, None], axis=0)
    mixing = mixing / sizes
    squares = np.diag(mixing.T @ gradient @ mixing).copy()
    squares[np.argsort(squares)[: np.sum(gradient.diagonal() == 0)]] = 0.0  # but for round-off
    mobilities = np.where(is_frozen, 0.0, sizes**2).tolist()
    unmixing = np.linalg.inv(mixing)
    return Components(mixing, unmixing, np.sqrt(squares).tolist(), mobilities, (*conserved,))


def _shear(gradient: np.ndarray, is_frozen: np.ndarray) -> np.ndarray:
    """Adds multiples of the frozen fields to the others, so that G no longer couples the two."""
    shear, moves = np.eye(len(gradient)), ~is_frozen
    regular = (gradient + np.diag(gradient.diagonal() == 0))[np.ix_(moves, moves)]
    shear[np.ix_(moves, is_frozen)] -= np.linalg.solve(regular, gradient[np.ix_(moves, is_frozen)])
    return shear


def _eigenvectors(matrix: np.ndarray) -> np.ndarray:
    """By Jacobi's rotations, since LAPACK's order and signs may differ on a run's next machine."""
    vectors = np.eye(len(matrix))
    for _ in range(MOST_SWEEPS):
        for i, j in combinations(range(len(matrix)), 2):
            now = vectors.T @ matrix @ vectors
            if abs(now[i, j]) > 1e-14 * np.sqrt(abs(now[i, i] * now[j, j])):
                angle = atan2(2 * now[i, j], now[i, i] - now[j, j]) / 2
                turn = [[cos(angle), -sin(angle)], [sin(angle), cos(angle)]]
                vectors[:, [i, j]] = vectors[:, [i, j]] @ turn
    return vectors
