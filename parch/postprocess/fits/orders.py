"""Observed orders of convergence, from the errors of runs with ever shorter steps.

The model is e = C·(hᵖ − h₀ᵖ) + floor. The reference is a run with the step h₀, whose own error
cancels a part of the others', or an exact solution, for which h₀ = 0. The floor is what shorter
steps cannot remove, such as round-off or the error of the grid.
"""

from dataclasses import dataclass
from math import log, nan

import numpy as np
from scipy.optimize import brentq

CLEARANCE = 10.0  # an error this many times the floor biases the order of a halving by under 0.15
SLACK = 0.2  # orders that differ by less count as equal
LEAST_REFINEMENT = 1.1  # two steps with a smaller ratio give no order
LARGEST_ORDER = 30.0


@dataclass(frozen=True)
class Convergence:
    """For each error, the order since the one before, or NaN, and whether it is at the floor."""

    orders: np.ndarray
    is_at_floor: np.ndarray


def convergence(
    steps: np.ndarray, errors: np.ndarray, reference: float, order: int, bounds: tuple[float, float]
) -> Convergence:
    """`steps` fall, `reference` is h₀, and `order` is the one that the method should have.

    Round-off and the grid set a floor within `bounds`. Long steps also make the order sag for a
    while, so a higher floor is believed only once the errors have stopped falling.
    """
    orders = np.full(len(steps), nan)
    for n in range(1, len(steps)):
        orders[n] = observed_order(steps[n - 1 : n + 1], errors[n - 1 : n + 1], reference)
    floor = bounds[0]
    if len(errors) > 1 and steps[-2] > LEAST_REFINEMENT * steps[-1]:
        level = _level(steps, errors, orders, reference, order)
        is_plateau = abs(orders[-1]) < SLACK and not orders[-2] < -SLACK  # and no top of a hump
        if level <= bounds[1] or is_plateau:
            floor = max(floor, level)
    is_at_floor = np.logical_or.accumulate(errors < CLEARANCE * floor)
    return Convergence(np.where(is_at_floor, nan, orders), is_at_floor)


def observed_order(steps: np.ndarray, errors: np.ndarray, reference: float = 0.0) -> float:
    """The p for which e = C·(hᵖ − h₀ᵖ) passes through two errors, or NaN if none does."""
    longer, shorter = steps
    if not (longer > LEAST_REFINEMENT * shorter > LEAST_REFINEMENT**2 * reference):
        return nan
    if not (errors > 0).all():
        return nan
    fall = log(errors[0] / errors[1])
    if not reference:
        return fall / log(longer / shorter)
    spans = np.log(steps / reference)

    def excess(p: float) -> float:
        return log(np.divide(*(np.expm1(p * spans) if p else spans))) - fall

    is_bracketed = excess(-LARGEST_ORDER) < 0 < excess(LARGEST_ORDER)
    return brentq(excess, -LARGEST_ORDER, LARGEST_ORDER) if is_bracketed else nan


def _level(
    steps: np.ndarray, errors: np.ndarray, orders: np.ndarray, reference: float, order: int
) -> float:
    """Where the last errors level off, if their order sinks below the method's, and else 0."""
    if errors[-1] >= errors[-2] or orders[-1] < SLACK:
        return float(errors[-2:].max())
    if not (len(errors) > 2 and orders[-1] < min(order, orders[-2]) - SLACK):
        return 0.0
    # Differences from the last run have no floor, so they give the model's p (Aitken's idea).
    p = observed_order(steps[-3:-1], errors[-3:-1] - errors[-1], steps[-1])
    if not p > 0:
        return 0.0
    before, last, of_reference = np.array([*steps[-2:], reference]) ** p
    return float(errors[-1] - (errors[-2] - errors[-1]) * (last - of_reference) / (before - last))
