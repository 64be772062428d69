"""The free energy of a polymer blend or solution, after Flory and Huggins."""

from collections.abc import Sequence
from math import floor, log10
from typing import Any

import numpy as np

from parch.expressions import values as v
from parch.expressions.keys import REQUIRED, Choice, Key
from parch.physics.potentials.potential import Parameters, Potential
from parch.support.errors import InputError

ADVISED_CUTOFF = 1 / 50  # of the largest possible: the phases then move by 0.2 % of their distance
OVERHANG = 0.25  # how far beyond 0 and 1 the wells are looked for, if there is a cutoff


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


# The same, with x ln x continued as a parabola below the cutoff.
def _cut_density(phi: Any, p: Parameters) -> Any:
    chi, n1, n2, scale, cutoff = p
    x, y = np.maximum(phi, cutoff), np.maximum(1 - phi, cutoff)
    past_x, past_y = phi - x, 1 - phi - y  # 0, or the distance beyond the cutoff
    first = phi * np.log(x) + past_x * (1 + past_x / (2 * cutoff))
    second = (1 - phi) * np.log(y) + past_y * (1 + past_y / (2 * cutoff))
    return scale * (first / n1 + second / n2 + chi * phi * (1 - phi))


def _cut_slope(phi: Any, p: Parameters) -> Any:
    chi, n1, n2, scale, cutoff = p
    x, y = np.maximum(phi, cutoff), np.maximum(1 - phi, cutoff)
    first, second = np.log(x) + phi / x, np.log(y) + (1 - phi) / y
    return scale * (first / n1 - second / n2 + chi * (1 - 2 * phi))


def _cut_curvature(phi: Any, p: Parameters) -> Any:
    chi, n1, n2, scale, cutoff = p
    x, y = np.maximum(phi, cutoff), np.maximum(1 - phi, cutoff)
    return scale * (1 / (n1 * x) + 1 / (n2 * y) - 2 * chi)


def flory_huggins(
    chi: float, chain_lengths: Sequence[float], scale: float, cutoff: float | None = None
) -> Potential:
    """F = scale·[φ ln φ/N₁ + (1 − φ) ln(1 − φ)/N₂ + χφ(1 − φ)] on 0 < φ < 1.

    Below a cutoff, x ln x goes on as the parabola with the same value, slope and curvature.
    """
    samples = 1 / (1 + np.exp(-np.linspace(-25, 25, 2001)))
    # Beyond a larger cutoff the parabola would lose against χ, and F would have no minimum.
    largest = 1 / max(2 * chi * max(chain_lengths), 2)
    advised = 10.0 ** floor(log10(largest * ADVISED_CUTOFF) + 1e-9)
    remedy = f"set model.cutoff = {advised:g}" if (cutoff or 0) < advised else None
    parameters = (chi, *chain_lengths, scale)
    if cutoff is None:
        formulas = (_flory_density, _flory_slope, _flory_curvature)
        return Potential(formulas, parameters, samples, domain=(0.0, 1.0), remedy=remedy)
    if cutoff >= largest:
        raise InputError(
            f"model.cutoff = {cutoff:g}: from {largest:.3g} on, F is not convex beyond the cutoff, "
            f"and φ would run away; set it to {advised:g}"
        )
    beyond = np.geomspace(cutoff / 100, OVERHANG, 200)
    return Potential(
        (_cut_density, _cut_slope, _cut_curvature),
        (*parameters, cutoff),
        np.concatenate(
            [-beyond[::-1], samples[np.abs(samples - 0.5) < 0.5 - cutoff / 100], 1 + beyond]
        ),
        curvature_peaks=(cutoff, 1 - cutoff),
        remedy=remedy,
    )


FLORY_HUGGINS = Choice(
    flory_huggins,
    {
        "chi": Key(v.number, REQUIRED),
        "chain_lengths": Key(v.list_of(v.positive, 2, 2), [1.0, 1.0]),
        "scale": Key(v.positive, 1.0),
        "cutoff": Key(v.positive),
    },
)
