"""Sources g(φ, x, t) on the right side of the fields' equations. They obey no energy law."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from parch.expressions import values
from parch.expressions.calculus import Graph
from parch.expressions.formula import Formula
from parch.expressions.keys import Key
from parch.expressions.routine import Program, Switches, require_short
from parch.physics.components import Components
from parch.physics.terms.term import Settings, Term, TermInput, Traits
from parch.physics.two_phases import TwoPhases
from parch.spectral.grid import AXES
from parch.support.errors import InputError, naming, warn


@dataclass(frozen=True)
class Forcing:
    """A component's source that holds no field: a sum of formulas in x and t, with factors."""

    parts: tuple[tuple[float, Formula], ...]

    @property
    def uses_time(self) -> bool:
        return any(formula.uses("t") for _, formula in self.parts)

    def __call__(self, **variables: Any) -> Any:
        return sum(factor * formula(**variables) for factor, formula in self.parts)


class Reaction(Program):
    """A component's source g that holds some of the fields, as functions of (ψ₀, …, x, y, z).

    `rate` gives g and its damping −∂g/∂ψ, which for several components is Gershgorin's bound on
    their row of the Jacobian. `slopes` gives g and that row. `is_linear` says that g = a + bψ in
    the component's own ψ, with a and b the same everywhere.
    """

    def __init__(
        self, sum_of: Forcing, names: Sequence[str], components: Components, number: int
    ) -> None:
        psi = components.variables
        super().__init__(graph := Graph(), [*psi, *AXES])
        fields = {
            n: graph.combination(p, psi) for n, p in zip(names, components.mixing, strict=True)
        }
        factors, formulas = zip(*sum_of.parts, strict=True)
        rate = graph.combination(factors, [graph.term(formula, fields) for formula in formulas])
        slopes = [graph.derivative(rate, by) for by in psi]
        self.rate = self.function(rate, graph.gershgorin_bound(slopes, number, -1.0))
        self.slopes = self.function(rate, *slopes)
        self.is_linear, self.uses_time = graph.is_linear(rate, psi[number]), sum_of.uses_time


@dataclass(frozen=True, eq=False, kw_only=True)
class Source(Term):
    """The sources of all fields, as those of the components. `program` tells when they jump."""

    keys: ClassVar = {"model.source": Key(values.formula, variables=("x", "y", "z", "t", "phi"))}

    formulas: dict[str, Formula]  # by their keys
    of_components: tuple[Forcing | Reaction | None, ...]
    middle: tuple[float, ...]  # of the box, as (x, y, z)
    start: float

    @classmethod
    def read(cls, case: TermInput) -> "Source | None":
        names, keys, formulas = [*case.source_keys], [*case.source_keys.values()], {}
        for key in filter(case.settings.__contains__, keys):
            with naming(key, case.settings[key]):
                formulas[key] = case.formula(key)
                require_short(graph := Graph(), [graph.term(formulas[key])], set(names))
        if not formulas:
            return None
        sources: list[Forcing | Reaction | None] = []
        for number, row in enumerate(case.components.unmixing.tolist()):
            parts = [
                (p, formulas[k]) for p, k in zip(row, keys, strict=True) if p and k in formulas
            ]
            sources.append(total := Forcing(tuple(parts)) if parts else None)
            if total and any(formula.uses(name) for _, formula in parts for name in names):
                sources[-1] = Reaction(total, names, case.components, number)
        switches = Switches(formulas.values())
        return cls(
            traits=_traits(formulas, sources),
            program=switches if switches.uses_time else None,
            formulas=formulas,
            of_components=tuple(sources),
            middle=(*(axis.points[axis.size // 2] for axis in case.grid.axes), 0.0)[:3],
            start=case.time,
        )

    def check_case(self, settings: Settings, theories: Sequence[TwoPhases | None]) -> None:
        """The steps look ahead at factors that depend on t alone, but not at a moving source."""
        if "time.tolerance" in settings and "time.dt_max" not in settings:
            graph = Graph()
            moving = [
                k for k, g in self.formulas.items() if not graph.separates_time(graph.term(g))
            ]
            for key in moving[:1]:
                warn(f"a long step could pass over a brief change in {key}; set time.dt_max")

    def check_values(self, extremes: tuple[float, float] | None = None) -> None:
        if extremes:
            phi = np.linspace(*extremes, 101)
            if not (is_finite := np.isfinite(self._linearised(0, [phi])[0] + 0 * phi)).all():
                where = phi[is_finite.argmin()]
                raise InputError(f"it is not finite at φ = {where:g}, in the start")

    def growth_rates(self, k2: np.ndarray, composition: Sequence[float]) -> Any:
        """The Jacobian of the sources, as it is in the middle of the box and at the start."""
        rows = [self._linearised(n, composition)[1:] for n in range(len(composition))]
        return np.nan_to_num(rows, posinf=0, neginf=0)

    def _linearised(self, number: int, composition: Sequence[Any]) -> Sequence[Any]:
        """A component's reaction and its derivatives by all components, or zeros if it has none."""
        if isinstance(reaction := self.of_components[number], Reaction):
            return reaction.slopes((*composition, *self.middle), reaction.parameters(self.start))
        return [0.0] * (1 + len(composition))


def _traits(formulas: dict[str, Formula], sources: list[Forcing | Reaction | None]) -> Traits:
    """A source that is sampled on the grid needs its values, its modes, and their mean in time."""
    forcings = [source for source in sources if isinstance(source, Forcing)]
    reactions = [source for source in sources if isinstance(source, Reaction)]
    nonlinear = sum(not reaction.is_linear for reaction in reactions)
    fields = sum(2 + forcing.uses_time for forcing in forcings)
    return Traits(
        does_work=True,
        breaks_uniformity=any(formula.uses(x) for formula in formulas.values() for x in AXES),
        reacts=bool(reactions),
        alters_growth=bool(reactions),
        fields=fields + (2 * nonlinear + len(sources) if nonlinear else 0),
        at_points=len(forcings) + (len(sources) if nonlinear else 0),
        buffers=len(forcings) + nonlinear,
        remedy=f"check that {' and '.join(formulas)} stay{'s' * (len(formulas) == 1)} finite",
    )
