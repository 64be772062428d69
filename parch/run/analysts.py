"""An analyst for each of a case's fields."""

from math import nan

from parch.case.case import PHASE, Case
from parch.diagnostics.statistics import Analyst
from parch.physics.phases import Phases
from parch.physics.stability import interface_width
from parch.stepping.integrator import Integrator


def analysts_of(case: Case, integrator: Integrator) -> list[Analyst]:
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
        analysts.append(Analyst(transform, case.equation, mean, phase, span, field.conserved))
    return analysts
