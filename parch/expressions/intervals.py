"""Interval arithmetic, which bounds a formula over a range where samples could miss a peak."""

from itertools import product
from typing import Any, NamedTuple

import numpy as np

from parch.expressions.functions import Function


class Interval(NamedTuple):
    low: Any
    high: Any


def enclose(function: Function, *operands: Any) -> Any:
    """Bounds on a function's values, where any operand may be an `Interval`.

    The function is evaluated at all combinations of the intervals' ends and turning points.
    """
    if not any(isinstance(operand, Interval) for operand in operands):
        return 1.0 * function(*operands)
    points = [_turning_points(function, x) if isinstance(x, Interval) else [x] for x in operands]
    values = [1.0 * function(*corner) for corner in product(*points)]
    if function is np.mod:
        quotient = enclose(np.floor, enclose(np.divide, *operands))
        wraps = quotient.low < quotient.high
        values += [np.where(wraps, end, values[0]) for end in (0.0, *points[1])]
    stacked = np.broadcast_arrays(*values)
    return Interval(np.fmin.reduce(stacked), np.fmax.reduce(stacked))


def _turning_points(function: Function, interval: Interval) -> list[Any]:
    """The ends, and the points between them at which a function may turn or have a pole."""
    inner = [0.0]
    if function in (np.sin, np.cos, np.tan):
        inner = [(np.ceil(interval.low / (np.pi / 2)) + n) * (np.pi / 2) for n in range(4)]
    return [*interval, *(np.minimum(np.maximum(x, interval.low), interval.high) for x in inner)]
