"""An energy w per area of the walls, which sets ε²∂ψ/∂n = −∂w/∂ψ along the outward normal n.

The nearest points lie half a cell from a wall. The value v on the wall itself is the one that
makes w(v) + ε²(v − ψ)²/h least, where the second part is the gradient energy of that half cell.
This least value is the energy of the point, and its slope is w′(v). So the scheme stays a gradient
flow, and however stiff w is, it adds at most 2ε²/h² to the curvature. A frozen component cannot
yield to the wall, so it has v = ψ.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from parch.expressions import values
from parch.expressions.calculus import Graph
from parch.expressions.calculus import Term as Expression
from parch.expressions.formula import Formula
from parch.expressions.functions import choose
from parch.expressions.keys import Key
from parch.expressions.routine import Program, require_short
from parch.physics.components import Components
from parch.physics.terms.term import Term, TermInput, Traits
from parch.spectral.grid import AXES, WALLS, Grid
from parch.support.errors import InputError, naming

KEY = "model.wall_energy"
LEAST_EPSILON = 1e-6  # of the largest: a component with less has no gradient energy
LEAST_STIFFNESS = 0.1  # of the half cell's own, which a concave w must leave to it


class WallDerivatives(Program):
    """`at_wall((ψ₀, …, n), p)` gives w on `WALLS[n]`, ∂w/∂ψ, and bounds on its curvature."""

    def __init__(
        self,
        formulas: Mapping[str, Formula],
        names: Sequence[str],
        components: Components,
        grid: Grid,
    ) -> None:
        psi, axes = components.variables, next(iter(formulas.values())).axes
        super().__init__(graph := Graph(), [*psi, "the wall"], axes)
        fields = {
            n: graph.combination(p, psi) for n, p in zip(names, components.mixing, strict=True)
        }
        chosen: list[Expression] = []
        watched: list[Expression] = []
        for wall, formula in formulas.items():
            density = graph.term(formula, fields | {wall[0]: grid.place_of(wall)})
            require_short(graph, [density], set(psi))
            forces = [graph.derivative(density, by) for by in psi]
            hessian = [[graph.derivative(force, by) for by in psi] for force in forces]
            own = [density, *forces, *map(graph.gershgorin_bound, hessian, range(len(psi)))]
            is_here = graph.apply(np.equal, "the wall", float(WALLS.index(wall)))
            pairs = zip(own, chosen or own, strict=True)
            chosen = [a if a == b else graph.apply(choose, is_here, a, b) for a, b in pairs]
            watched += forces
        self.at_wall = self.function(*chosen)
        self.watched = graph.combination(1 / np.sqrt(np.arange(len(watched)) + 1), watched)


def _formulas(value: Any) -> str | dict[str, str]:
    if isinstance(value, Mapping):
        return values.table(value, dict.fromkeys(WALLS, values.formula))
    return values.formula(value)


@dataclass(frozen=True, eq=False, kw_only=True)
class WallEnergy(Term):
    keys: ClassVar = {KEY: Key(_formulas, variables=("phi", "x", "y", "z", "t"))}

    derivatives: WallDerivatives
    walls: tuple[str, ...]  # those that have an energy
    compliances: np.ndarray  # 1/ε² of each component, or 0 if it is frozen or has ε = 0

    @classmethod
    def read(cls, case: TermInput) -> "WallEnergy | None":
        if KEY not in case.settings:
            return None
        names, epsilons = [*case.source_keys], np.array(case.components.epsilons)
        moves = np.array(case.components.mobilities) > 0
        has_gradient = epsilons > LEAST_EPSILON * epsilons.max()
        with naming(KEY, case.settings[KEY]):
            if not (texts := case.grid.by_wall(case.settings[KEY])):
                return None
            formulas = {wall: case.formula(KEY, text) for wall, text in texts.items()}
            for name, row in zip(names, np.abs(case.components.mixing), strict=True):
                lacks_gradient = row[moves & ~has_gradient].sum() > LEAST_EPSILON * row.max()
                if lacks_gradient and any(formula.uses(name) for formula in formulas.values()):
                    raise InputError(
                        f"{name} has no gradient energy, so a wall could change it without limit "
                        "in a layer of no thickness; give it an epsilon"
                    )
            derivatives = WallDerivatives(formulas, names, case.components, case.grid)
        return cls(
            traits=Traits(breaks_uniformity=True, remedy=f"check that {KEY} stays finite"),
            program=derivatives if any(w.uses("t") for w in formulas.values()) else None,
            parameters=derivatives.parameters(case.time),
            derivatives=derivatives,
            walls=tuple(formulas),
            compliances=np.divide(1, epsilons**2, out=0 * epsilons, where=moves & has_gradient),
        )

    @np.errstate(all="ignore")
    def require_resolved(self, composition: Sequence[float], grid: Grid) -> None:
        """Refuse a w that is not finite at this composition, or too concave for half a cell."""
        for wall in self.walls:
            forces, curvatures = self._responses(wall, np.array(composition)[:, None])
            if not np.isfinite(forces + curvatures).all():
                raise InputError(
                    f"{KEY} is not finite on {wall} at the starting mean, at some time"
                )
            spacing, concavity = grid.spacing[AXES.index(wall[0])], -curvatures.min()
            if 1 - spacing / 2 * concavity < LEAST_STIFFNESS:
                raise InputError(
                    f"{KEY} is so concave on {wall} that it makes a layer {1 / concavity:.3g} "
                    f"thick, which a spacing of {spacing:.3g} cannot resolve; use more points"
                )

    @np.errstate(all="ignore")
    def steepest_gradient(self, wall: str, compositions: np.ndarray, depth: float) -> float:
        """The largest |∂ψ/∂n| beside a bulk of these compositions, which yields to this depth."""
        forces, curvatures = self._responses(wall, compositions)
        gradients = np.abs(forces) / np.maximum(1 + depth * curvatures, LEAST_STIFFNESS)
        return float(gradients.max(where=np.isfinite(gradients), initial=0.0))

    def _responses(self, wall: str, compositions: np.ndarray) -> list[np.ndarray]:
        """∂w/∂ψ and the bounds on its curvature, over ε², as [component, composition, place]."""
        arguments = *compositions[..., None], WALLS.index(wall)
        _, *found = self.derivatives.at_wall(arguments, self.derivatives.at_places(self.parameters))
        both = np.split(np.array(np.broadcast_arrays(*found)), 2)
        return [self.compliances[:, None, None] * part for part in both]
