"""From a case to its step controller and its choice of κ."""

from math import inf, isinf, sqrt

import numpy as np

from parch.case.case import Case
from parch.model.potentials.potential import Potential
from parch.stepping.control.limits import DEFAULT_TOLERANCE, StepLimits
from parch.stepping.control.lookout import Lookout
from parch.stepping.control.plain import Controller, FixedSteps, RateController
from parch.stepping.control.proportional_integral import ErrorController
from parch.stepping.control.running_means import DriftController, Watched
from parch.stepping.control.stabiliser import Stabiliser
from parch.stepping.errors import (
    ALLOWED_IMBALANCE,
    RESOLVING_TOLERANCE,
    Dissipation,
    ErrorMeasure,
    ForcedLocalError,
    Imbalance,
    Lag,
    LocalError,
    StabiliserWork,
)

# Readings at which drift rejects a step: it was two to three times too long.
LOCAL_OUTLIER, WORK_OUTLIER = 5.0, 30.0
PINCH_OFF_CAUTION = 0.6  # in 3D necks pinch off, which magnifies a small lag
# The third-order methods let the first waves grow with four times the error of the others. Steep
# wells, as in Flory-Huggins mixtures, magnify that into several per cent of the pattern.
STEEP = 4.0  # F″ in a phase over −F″ in the spinodal; the double well has 2
THIRD_ORDER_CAUTION = 30.0
LANDING_UNDER_NOISE = 16  # equal steps: after a very short one, the stiffest modes would be too hot


def controller(case: Case, lookout: Lookout) -> Controller:
    bounds = case.settings.get("time.dt_min", 0.0), case.settings.get("time.dt_max", inf)
    match case["time.control"]:
        case "fixed":
            is_noisy = case.equation.noise is not None
            return FixedSteps(case["time.dt"], LANDING_UNDER_NOISE if is_noisy else 1)
        case "rate":
            return RateController(case["time.eta"], *bounds)
    equation, tolerance = case.equation, case["time.tolerance"]
    round_off, span = float(np.finfo(case.dtype).eps), float(np.ptp(case.potential.samples))
    is_touchy = case.method.order > 2 and _has_steep_wells(case.potential)
    strict = tolerance / THIRD_ORDER_CAUTION if is_touchy else tolerance
    limits = StepLimits(equation, case.grid, lookout, case.method.order, round_off, strict, *bounds)
    forced = equation.source is not None
    local: ErrorMeasure = (
        ForcedLocalError(strict, span) if forced else LocalError(strict, round_off, span)
    )
    if case.method.drifts:
        return DriftController([Watched(local, 2, LOCAL_OUTLIER), *_of_speed(case)], limits)
    speed: ErrorMeasure = Dissipation(tolerance)
    if equation.has_variable_mobility:
        speed = _imbalance(case, sqrt(tolerance))
    return ErrorController([local] if forced else [local, speed], limits)


def _of_speed(case: Case) -> list[Watched]:
    """What drift watches beside the local error. A source upsets the balance of the energy."""
    equation = case.equation
    tolerance = case["time.tolerance"] * (PINCH_OFF_CAUTION if case.grid.ndim == 3 else 1.0)
    work = Watched(StabiliserWork(tolerance), 3, WORK_OUTLIER, is_of_speed=True)
    if equation.source is not None:
        return [work]
    if not equation.has_variable_mobility:
        return [work, Watched(Lag(tolerance), 2, is_of_speed=True)]
    allowed = ALLOWED_IMBALANCE * sqrt(tolerance / DEFAULT_TOLERANCE)
    return [work, Watched(_imbalance(case, allowed), 4)]


def _imbalance(case: Case, allowed: float) -> Imbalance:
    round_off, span = float(np.finfo(case.dtype).eps), float(np.ptp(case.potential.samples))
    return Imbalance(allowed, LocalError(RESOLVING_TOLERANCE, round_off, span))


def _has_steep_wells(potential: Potential) -> bool:
    wells = (phi for gap in potential.miscibility_gaps for phi in gap)
    return any(potential.curvature(phi) > -STEEP * potential.least_curvature for phi in wells)


def stabiliser(case: Case) -> Stabiliser:
    if case["method.kappa"] != "auto":
        return Stabiliser(case.equation, fixed=case["method.kappa"])
    # Only error control would notice too small a κ. Towards a bound F″ is too steep for a
    # mean to serve, and a source or a change in F may take φ outside the wells for good.
    return Stabiliser(
        case.equation,
        discounts_overshoots=case.method.drifts
        and case["time.control"] == "error"
        and all(map(isinf, case.potential.domain))
        and case.equation.source is None
        and case.potential.routine is None,
    )
