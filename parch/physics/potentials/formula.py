"""A free energy that the case file gives as a formula."""

from collections.abc import Callable, Sequence
from math import copysign, inf, isfinite
from typing import Any

import numpy as np

from parch.expressions import values as v
from parch.expressions.formula import Formula
from parch.expressions.instants import just_after
from parch.expressions.keys import REQUIRED, Choice, Key
from parch.expressions.routine import Routine
from parch.physics.potentials.potential import Potential
from parch.support.errors import InputError

REMEDY = "continue F as a parabola near its bounds"
FARTHEST_BOUND = 100.0  # in spans: beyond this, F is taken to exist everywhere
NEAREST_SAMPLE = 1e-11  # to a bound, in spans


@np.errstate(all="ignore")
def formula_potential(
    free_energy: Formula,
    start: float,
    span: Sequence[float] | None = None,
    domain: Sequence[float] | None = None,
    variable: str = "phi",
) -> Potential:
    """F from a formula in `variable` and t. `span` holds its wells.

    Without a `domain`, F is taken to exist around the middle of the span as far as it is finite.
    A formula that holds a coordinate gives the template of an `InhomogeneousEnergy`.
    """
    routine = Routine(free_energy, derivatives=2, variable=variable)
    density, slope, curvature = routine.functions
    p = routine.in_the_middle(just_after(start))

    def exists(phi: Any) -> Any:
        return np.isfinite(density(phi, p) + slope(phi, p) + curvature(phi, p))

    low, high = (_unbounded(end) for end in span or domain or (-inf, inf))
    if not isfinite(high - low):
        raise InputError("give model.span, a range of φ that holds all wells with room to spare")
    middle, reach = (low + high) / 2, FARTHEST_BOUND * (high - low)
    if domain is None:
        domain = [_last_point(exists, middle, reach * side) for side in (-1, 1)]
    bounds = _unbounded(domain[0]), _unbounded(domain[1])
    if not bounds[0] < middle < bounds[1] and exists(middle):
        raise InputError(f"model.span = {span} must lie inside model.domain = {domain}")
    samples = _samples(max(low, bounds[0]), min(high, bounds[1]), bounds)
    for phi in (middle, *samples[~exists(samples)][:1]):
        if not exists(phi):
            raise InputError(
                f"F or a derivative is not finite at φ = {phi:.6g}; check model.span and "
                "model.domain"
            )
    _require_smoothness(samples, [function(samples, p) for function in routine.functions])
    return Potential(
        (density, slope, curvature),
        p,
        samples,
        bounds,
        curvature_peaks=None,
        remedy=None if bounds == (-inf, inf) else REMEDY,
        program=routine if routine.uses_time or routine.is_local else None,
    )


def _last_point(exists: Callable[[Any], Any], start: float, reach: float) -> float:
    """Where F ends on the way from `start`, to twelve digits, or else infinity."""
    way = start + reach * np.geomspace(1e-6, 1, 2000)
    found = exists(way)
    if found.all():
        return copysign(inf, reach)
    inside, outside = start, way[found.argmin()]
    for _ in range(64):
        halfway = (inside + outside) / 2
        inside, outside = (halfway, outside) if exists(halfway) else (inside, halfway)
    return round(float(outside), 14 - int(np.ceil(np.log10(abs(reach))))) + 0.0


def _samples(low: float, high: float, bounds: tuple[float, float]) -> np.ndarray:
    """Even values of φ over the span, and more towards a near bound, where a well may lie."""
    even = np.linspace(low, high, 2001)[1:-1]
    length, parts = high - low, [even]
    for bound, end in zip(bounds, even[[0, -1]], strict=True):
        if abs(end - bound) < length:
            nearest = copysign(NEAREST_SAMPLE * length, end - bound)
            parts.append(bound + np.geomspace(nearest, end - bound, 200, endpoint=False))
    return np.unique(np.concatenate(parts))


def _require_smoothness(phi: np.ndarray, derivatives: list[np.ndarray]) -> None:
    """Refuse a jump in F or F′, where F″ is infinite and no stabiliser κ would be large enough."""
    for what, values, slopes in zip(("jump", "kink"), derivatives, derivatives[1:], strict=False):
        steepest = np.maximum(np.abs(slopes[:-1]), np.abs(slopes[1:])) + np.median(np.abs(slopes))
        round_off = 1e-9 * (np.abs(values[1:]) + np.median(np.abs(values)))
        sudden = np.abs(np.diff(values)) > 4 * steepest * np.diff(phi) + round_off
        if sudden.any():
            raise InputError(f"F has a {what} near φ = {phi[sudden.argmax()]:.3g}; smooth it")


def _unbounded(end: float) -> float:
    return copysign(inf, end) if abs(end) >= v.LARGEST else end


def _interval(value: Any) -> list[float]:
    """Read two ascending ends. An infinite one is stored as the largest number."""

    def end(item: Any) -> float:
        is_infinite = isinstance(item, float) and abs(item) == inf
        return copysign(v.LARGEST, item) if is_infinite else v.number(item)

    low, high = v.list_of(end, 2, 2)(value)
    if not high - low > 1e-9 * max(abs(low), abs(high), v.SMALLEST):
        raise InputError("give the lower end first, and then a higher one")
    return [low, high]


FORMULA = Choice(
    formula_potential,
    {
        "free_energy": Key(v.formula, REQUIRED, variables=("phi", "x", "y", "z", "t")),
        "span": Key(_interval),
        "domain": Key(_interval),
    },
    others={"start": "time.start"},
)
