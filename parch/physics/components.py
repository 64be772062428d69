"""The combinations of a mixture's fields in which its gradient energy and its mobility part.

With φ = Pψ, both PᵀGP and PᵀM⁻¹P are diagonal. Each component ψ then obeys an equation for one
field, and meets the others only in F.
"""

from collections.abc import Sequence
from itertools import combinations
from math import atan2, cos, sin
from typing import NamedTuple

import numpy as np

MOST_SWEEPS = 30


class Components(NamedTuple):
    mixing: np.ndarray  # P
    unmixing: np.ndarray
    epsilons: list[float]
    mobilities: list[float]


def components_of(gradient: np.ndarray, mobility: np.ndarray, spans: Sequence[float]) -> Components:
    """Each is scaled to the first field's span, so that one norm serves for all."""
    mixing = np.linalg.cholesky(mobility)
    mixing = mixing @ _eigenvectors(mixing.T @ gradient @ mixing)
    sizes = np.linalg.norm(mixing * spans[0] / np.array(spans)[:, None], axis=0)
    mixing = mixing / sizes
    epsilons = np.sqrt(np.diag(mixing.T @ gradient @ mixing))
    return Components(mixing, np.linalg.inv(mixing), epsilons.tolist(), (sizes**2).tolist())


def _eigenvectors(matrix: np.ndarray) -> np.ndarray:
    """By Jacobi's rotations. LAPACK's order and signs may differ on a run's next machine."""
    vectors = np.eye(len(matrix))
    for _ in range(MOST_SWEEPS):
        for i, j in combinations(range(len(matrix)), 2):
            now = vectors.T @ matrix @ vectors
            if abs(now[i, j]) > 1e-14 * np.sqrt(now[i, i] * now[j, j]):
                angle = atan2(2 * now[i, j], now[i, i] - now[j, j]) / 2
                turn = [[cos(angle), -sin(angle)], [sin(angle), cos(angle)]]
                vectors[:, [i, j]] = vectors[:, [i, j]] @ turn
    return vectors
