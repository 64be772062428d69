"""The order conditions of a pair of tableaux, one for each two-coloured rooted tree.

A vertex's colour says whether it stands for the implicit or the explicit part of the equation. The
two tableaux have the same nodes, so the leaves need only one colour. That leaves 1, 2, 6 and 18
trees of the first four orders. See Hairer, Nørsett and Wanner, Solving ODEs I, section II.15.
"""

from __future__ import annotations

from functools import cache
from math import prod
from typing import NamedTuple

import numpy as np

IMPLICIT, EXPLICIT = 0, 1


class Tree(NamedTuple):
    colour: int
    branches: tuple[Tree, ...]

    @property
    def order(self) -> int:
        return 1 + sum(branch.order for branch in self.branches)

    @property
    def density(self) -> int:
        return self.order * prod(branch.density for branch in self.branches)

    @property
    def is_semilinear(self) -> bool:
        """Whether its term survives a linear implicit part, which has no second derivative."""
        is_curved = self.colour == IMPLICIT and len(self.branches) > 1
        return not is_curved and all(branch.is_semilinear for branch in self.branches)

    def weights(self, implicit: np.ndarray, explicit: np.ndarray) -> np.ndarray:
        """The coefficient of its term in each stage value, for one pair of tableaux or a stack."""
        tableau = (implicit, explicit)[self.colour]
        if not self.branches:
            return tableau.sum(axis=-1)
        factors = np.prod([branch.weights(implicit, explicit) for branch in self.branches], axis=0)
        return (tableau @ factors[..., None])[..., 0]

    def defect(self, implicit: np.ndarray, explicit: np.ndarray) -> np.ndarray:
        """By how much that coefficient in the last stage misses the exact solution's."""
        return self.weights(implicit, explicit)[..., -1] - 1 / self.density


@cache
def trees(order: int) -> list[Tree]:
    colours = (IMPLICIT, EXPLICIT) if order > 1 else (EXPLICIT,)
    return [Tree(colour, forest) for colour in colours for forest in sorted(_forests(order - 1))]


def _forests(vertices: int) -> set[tuple[Tree, ...]]:
    """All unordered collections of trees with so many vertices in all."""
    return {
        tuple(sorted((tree, *others)))
        for size in range(1, vertices + 1)
        for tree in trees(size)
        for others in _forests(vertices - size)
    } or {()}
