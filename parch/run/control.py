"""From a case to its step controller and its choice of κ."""

from math import inf, isinf

import numpy as np

from parch.case.case import Case
from parch.stepping.controllers import Controller, FixedSteps, RateController
from parch.stepping.drift_control import DriftController, Watched
from parch.stepping.error_control import ErrorController
from parch.stepping.error_measures import (
    Dissipation,
    ErrorMeasure,
    ForcedLocalError,
    Lag,
    LocalError,
    StabiliserWork,
    UnderLargeKappa,
)
from parch.stepping.stabiliser import Stabiliser
from parch.stepping.step_limits import StepLimits

# Readings at which drift rejects a step: it was two to three times too long.
LOCAL_OUTLIER, WORK_OUTLIER = 5.0, 30.0


def controller(case: Case) -> Controller:
    bounds = case.settings.get("time.dt_min", 0.0), case.settings.get("time.dt_max", inf)
    match case["time.control"]:
        case "fixed":
            return FixedSteps(case["time.dt"])
        case "rate":
            return RateController(case["time.eta"], *bounds)
    equation, tolerance = case.equation, case["time.tolerance"]
    round_off, span = float(np.finfo(case.dtype).eps), float(np.ptp(case.potential.samples))
    limits = StepLimits(equation, case.grid, case.method.order, round_off, tolerance, *bounds)
    forced = equation.source is not None
    local: ErrorMeasure = (
        ForcedLocalError(tolerance, span) if forced else LocalError(tolerance, round_off, span)
    )
    if not case.method.drifts:
        measures: list[ErrorMeasure] = [local] if forced else [local, Dissipation(tolerance)]
        if case.method.order > 2 and (spinodal := case.potential.least_curvature) < 0:
            measures = [
                UnderLargeKappa(m, power, spinodal)
                for m, power in zip(measures, (1, 1 / 2), strict=False)
            ]
        return ErrorController(measures, limits)
    watched = [
        Watched(local, 2, LOCAL_OUTLIER),
        Watched(StabiliserWork(tolerance), 3, WORK_OUTLIER),
    ]
    return DriftController(watched if forced else [*watched, Watched(Lag(tolerance), 2)], limits)


def stabiliser(case: Case) -> Stabiliser:
    if case["method.kappa"] != "auto":
        return Stabiliser(case.equation, fixed=case["method.kappa"])
    # Only error control would notice too small a κ. Towards a bound F″ is too steep for a
    # mean to serve, and a source may hold φ outside the wells for good.
    return Stabiliser(
        case.equation,
        discounts_overshoots=case.method.drifts
        and case["time.control"] == "error"
        and all(map(isinf, case.potential.domain))
        and case.equation.source is None,
    )
