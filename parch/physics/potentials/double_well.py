"""The quartic with two wells of equal depth."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parch.expressions import values as v
from parch.expressions.keys import Choice, Key
from parch.physics.potentials.potential import Parameters, Potential
from parch.support.errors import InputError


def _well_density(phi: Any, p: Parameters) -> Any:
    a, b, scale = p
    product = (phi - a) * (phi - b)
    return scale * product * product


def _well_slope(phi: Any, p: Parameters) -> Any:
    a, b, scale = p
    return 2 * scale * (phi - a) * (phi - b) * (2 * phi - a - b)


def _well_curvature(phi: Any, p: Parameters) -> Any:
    a, b, scale = p
    return 2 * scale * (6 * (phi - a) * (phi - b) + (b - a) * (b - a))


def double_well(minima: Sequence[float], scale: float) -> Potential:
    """F = scale·(φ − a)²(φ − b)²."""
    a, b = sorted(minima)
    samples = np.linspace(a - (b - a) / 2, b + (b - a) / 2, 801)
    return Potential((_well_density, _well_slope, _well_curvature), (a, b, scale), samples)


def _minima(value: Any) -> list[float]:
    a, b = v.list_of(v.number, 2, 2)(value)
    if a == b:
        raise InputError("they must differ")
    return [a, b]


DOUBLE_WELL = Choice(
    double_well, {"minima": Key(_minima, [-1.0, 1.0]), "scale": Key(v.positive, 0.25)}
)
