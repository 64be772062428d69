"""An analyst for each of a case's fields, and for each that is derived from them."""

from collections.abc import Callable
from math import isnan, nan

import numpy as np

from parch.case.analysis import keeps_its_mean
from parch.case.case import PHASE, Case
from parch.diagnostics.formulas import derived_field
from parch.diagnostics.quantities import Statistics
from parch.diagnostics.statistics import Analyst
from parch.physics.phases import Phases
from parch.physics.stability import interface_width
from parch.spectral.field import Field
from parch.stepping.integrator import Integrator
from parch.stepping.step_diagnostics import StepDiagnostics


def analysts_of(case: Case, integrator: Integrator) -> list[Analyst]:
    """In the order of `case.measured`."""
    now, transform, analysts = integrator.diagnostics, integrator.scheme.transform, []
    settings = case.with_phase_for(now.mean).settings
    means = (case.equation.components.mixing @ now.means).tolist()
    lasting = None if case.equation.traits.does_work else tuple(now.means)
    width = interface_width([*case.moments.values()][-1], now.mean, lasting) or 0.0
    for field, mean in zip(case.fields, means, strict=True):
        span = Phases(field.span[0], field.span[1], nan, width) if field.span else None
        # A mean that moves might choose another phase in the next job.
        phase = span.minority(mean) if span and field.conserved and not field.source else "upper"
        phase = settings.get(PHASE, phase)
        own = mean, phase, span, field.conserved
        analysts.append(
            Analyst(transform, case.equation, *own, solution=case.exact.get(field.name))
        )
    for formula, (low, high) in case.derived.values():
        span = Phases(low, high, nan, width)
        own = span.midpoint, "upper", span, keeps_its_mean(formula, case)
        analysts.append(Analyst(transform, case.equation, *own, is_derived=True))
    return analysts


def inherit_separation(
    case: Case, name: str, own: Statistics, of_field: Callable[[int], Statistics]
) -> None:
    """Give a derived field the largest `separation` of the fields in its formula.

    It may have a clear pattern but no phases of its own, as when a solvent gathers at interfaces.
    """
    if name in case.derived and not isnan(own.scalars["variance"]):
        used = (
            n for n, field in enumerate(case.fields) if case.derived[name].formula.uses(field.name)
        )
        separations = [of_field(number).scalars["separation"] for number in used]
        own.scalars["separation"] = float(np.fmax.reduce(separations))


def measured_field(
    case: Case, integrator: Integrator, number: int
) -> tuple[Field, StepDiagnostics]:
    """One of `case.measured` with its own diagnostics. It is valid until the next call or step."""
    if number < len(case.fields):
        return integrator.field(number)
    formula = case.derived[case.measured[number]].formula
    return derived_field(formula, [field.name for field in case.fields], integrator)
