"""An analyst for each of a case's fields."""

from math import nan

from parch.case.case import PHASE, Case
from parch.case.keys import FIELD
from parch.diagnostics.statistics import Analyst
from parch.physics.phases import Phases
from parch.stepping.integrator import Integrator
from parch.stepping.step_diagnostics import StepDiagnostics

LEAST_GAP = 0.4  # of the span: a field that varies by less has not yet separated


class _OfMixture(Analyst):
    """A field's phases are its least and its largest value, since F need not tell them."""

    span: Phases

    def _level(self, now: StepDiagnostics) -> float:
        self.phases = (
            Phases(now.low, now.high, nan, self.span.width) if now.high > now.low else self.span
        )
        return float(self._transform.real.type(self.phases.midpoint))

    def _of_the_phases(self, now: StepDiagnostics) -> dict[str, float]:
        assert self.phases
        separated = self.phases.separated_variance(now.mean)
        reach = min(1.0, (now.high - now.low) / (LEAST_GAP * self.span.gap))
        separation = (reach * now.deviation) ** 2 / separated if separated > 0 else 0.0
        return {"length_energy": nan, "pinning": nan, "separation": separation}


def analysts_of(case: Case, integrator: Integrator) -> list[Analyst]:
    transform, now = integrator.scheme.transform, integrator.diagnostics
    if not case.names:
        return [Analyst(transform, case.equation, now.mean, case.with_phase_for(now.mean)[PHASE])]
    found: list[Analyst] = []
    width = [*case.moments.values()][-1].interface_width(now.composition) or 0.0
    for name, part, (mean, *_) in zip(case.names, case.parts, now.levels, strict=True):
        (low, high), own = case.spans[name], case[FIELD + name]
        span, is_conserved = Phases(low, high, nan, width), own["conserved"]
        # A mean that moves might choose another phase in the next job.
        phase = span.minority(mean) if is_conserved and "source" not in own else "upper"
        analyst = _OfMixture(transform, part.equation, mean, case.settings.get(PHASE, phase))
        analyst.span = analyst.phases = span
        analyst.height = 0.0 if is_conserved else 0.5  # only conservation gives C(r) a zero
        found.append(analyst)
    return found
