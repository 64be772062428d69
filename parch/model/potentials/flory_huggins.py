"""The free energy of a polymer blend or solution, after Flory and Huggins."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parch.model.potentials.potential import Parameters, Potential
from parch.notation import values as v
from parch.notation.keys import REQUIRED, Choice, Key


def _flory_density(phi: Any, p: Parameters) -> Any:
    chi, n1, n2, scale = p
    entropy = phi * np.log(phi) / n1 + (1 - phi) * np.log(1 - phi) / n2
    return scale * (entropy + chi * phi * (1 - phi))


def _flory_slope(phi: Any, p: Parameters) -> Any:
    chi, n1, n2, scale = p
    return scale * ((np.log(phi) + 1) / n1 - (np.log(1 - phi) + 1) / n2 + chi * (1 - 2 * phi))


def _flory_curvature(phi: Any, p: Parameters) -> Any:
    chi, n1, n2, scale = p
    return scale * (1 / (n1 * phi) + 1 / (n2 * (1 - phi)) - 2 * chi)


def flory_huggins(chi: float, chain_lengths: Sequence[float], scale: float) -> Potential:
    """F = scale·[φ ln φ/N₁ + (1 − φ) ln(1 − φ)/N₂ + χφ(1 − φ)] on 0 < φ < 1."""
    samples = 1 / (1 + np.exp(-np.linspace(-25, 25, 2001)))
    formulas = (_flory_density, _flory_slope, _flory_curvature)
    return Potential(formulas, (chi, *chain_lengths, scale), samples, domain=(0.0, 1.0))


FLORY_HUGGINS = Choice(
    flory_huggins,
    {
        "chi": Key(v.number, REQUIRED),
        "chain_lengths": Key(v.list_of(v.positive, 2, 2), [1.0, 1.0]),
        "scale": Key(v.positive, 1.0),
    },
)
