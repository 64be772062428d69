"""A mixture's free energy and sources, with exact derivatives by its components."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from parch.expressions.calculus import Graph, Term, variables_of
from parch.expressions.formula import Formula
from parch.expressions.routine import Parameters, Program, require_short
from parch.physics.components import Components
from parch.physics.potentials.potential import Potential
from parch.spectral.grid import AXES
from parch.support.errors import InputError

CHUNK = 136  # points that the sweep works on at once. No power of two, for the cache's sake
SAMPLES, NEWTON_STEPS = 2048, 12
REMEDY = (
    "continue each x*log(x) as a parabola below a small d, such as 0.001, by writing "
    "if(x > d, x*log(x), x*log(d) + (x^2 - d^2)/(2*d))"
)


class Derivatives(Program):
    """`at_points` turns the components, x, y and z into these rows:

    F, the size of its terms, each ∂F/∂ψ, each field, each component's κ, and for each component
    that is `fed` its source and what to take implicitly of that. The last and κ are sums along a
    row of a Jacobian, which bound it by Gershgorin's theorem.
    """

    def __init__(
        self,
        names: Sequence[str],
        free_energy: Formula,
        sources: Mapping[str, Formula],
        components: Components,
    ) -> None:
        psi, graph = [f"ψ {n}" for n in range(len(names))], Graph()
        super().__init__(graph, [*psi, *AXES])
        fields = {
            n: graph.combination(row, psi) for n, row in zip(names, components.mixing, strict=True)
        }
        density = graph.term(free_energy, fields)
        require_short(graph, [density], set(psi))
        forces = [graph.derivative(density, by) for by in psi]
        hessian = [
            [graph.derivative(forces[min(i, j)], psi[max(i, j)]) for j in range(len(psi))]
            for i in range(len(psi))
        ]
        given = [graph.term(sources[name], fields) if name in sources else 0.0 for name in names]
        rates = [graph.combination(row, given) for row in components.unmixing]
        self.fed = [n for n, rate in enumerate(rates) if rate != 0]

        def total(terms: Sequence[Term]) -> Term:
            return graph.combination([1.0] * len(terms), terms)

        def bound(row: Sequence[Term], own: int, sign: float) -> Term:
            others = [graph.apply(np.abs, term) for n, term in enumerate(row) if n != own]
            return graph.combination([sign, 1.0], [row[own], total(others)])

        works = [graph.apply(np.multiply, *pair) for pair in zip(psi, forces, strict=True)]
        rows = [density, total([graph.apply(np.abs, term) for term in (density, *works)])]
        rows += [*forces, *fields.values(), *(bound(row, n, 1.0) for n, row in enumerate(hessian))]
        for n in self.fed:
            rows += [rates[n], bound([graph.derivative(rates[n], by) for by in psi], n, -1.0)]
        self.rows, self.at_points = len(rows), self.in_place(rows, CHUNK)
        self._finite = self.function(rows[1])
        self._forces = self.function(density, *forces)
        self._hessian = self.function(density, *(term for row in hessian for term in row))
        changing = [term for term in (*forces, *rates) if "t" in variables_of(term)]
        self.watched = graph.combination(1 / np.sqrt(np.arange(len(changing)) + 1), changing)
        self.uses = frozenset().union(*map(variables_of, rows))

    def exists(self, psi: Any, parameters: Parameters) -> Any:
        return np.isfinite(self._finite((*psi, 0.0, 0.0, 0.0), parameters))

    def forces(self, psi: Any, parameters: Parameters) -> np.ndarray:
        return np.array(np.broadcast_arrays(*self._forces((*psi, 0.0, 0.0, 0.0), parameters))[1:])

    def hessian(self, psi: Any, parameters: Parameters) -> np.ndarray:
        """Indexed [..., i, j]."""
        entries = np.broadcast_arrays(*self._hessian((*psi, 0.0, 0.0, 0.0), parameters)[1:])
        return np.stack(entries, axis=-1).reshape(*entries[0].shape, len(psi), len(psi))


@dataclass(frozen=True, eq=False, kw_only=True)
class CoupledEnergy(Potential):
    """It has no one φ. `samples` is the first field's span, and the sweep checks the domain."""

    derivatives: Derivatives
    points: np.ndarray  # [component, sample], where F exists
    somewhere: tuple[float, ...]  # in the box

    @classmethod
    def of(
        cls,
        derivatives: Derivatives,
        points: np.ndarray,
        span: Sequence[float],
        time: float,
        somewhere: tuple[float, ...],
    ) -> "CoupledEnergy":
        parameters = derivatives.parameters(time)
        if not (exists := derivatives.exists(points, parameters)).any():
            raise InputError("F or a derivative is not finite anywhere within the fields' spans")
        return cls(
            formulas=(),  # type: ignore[arg-type]
            parameters=parameters,
            samples=np.array(span),
            remedy=None if exists.all() else REMEDY,
            routine=derivatives if "t" in derivatives.uses else None,
            first_tangent=(0.0, 0.0),
            derivatives=derivatives,
            points=points[:, exists],
            somewhere=somewhere,
        )

    def base(self, mean: float) -> float:
        return 0.0

    def hessians(self, points: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.derivatives.hessian(points, self.parameters), posinf=0, neginf=0)

    @np.errstate(all="ignore")
    def valleys(self, free: np.ndarray) -> np.ndarray:
        """The points, once the `free` components have settled in all their stable directions.

        Interfaces pass through these, and not, say, through a place with two variants at once.
        """
        points, reach = self.points.copy(), np.ptp(self.samples) / 8
        for _ in range(NEWTON_STEPS if free.any() else 0):
            curvatures, axes = np.linalg.eigh(self.hessians(points)[:, free][..., free])
            forces = np.einsum(
                "pij,ip->pj", axes, self.derivatives.forces(points, self.parameters)[free]
            )
            moves = np.where(curvatures > 0, forces / curvatures, 0).clip(-reach, reach)
            points[free] -= np.einsum("pij,pj->ip", axes, moves)
        return np.where(self.derivatives.exists(points, self.parameters), points, self.points)

    @cached_property
    def least_curvature(self) -> float:
        return float(np.linalg.eigvalsh(self.hessians(self.points)).min())

    @cached_property
    def miscibility_gaps(self) -> list[tuple[float, float]]:
        return []

    @property
    def probes(self) -> tuple:
        return *self.points[:, :9], *self.somewhere


def sample_points(spans: np.ndarray, means: Sequence[float], components: Components) -> np.ndarray:
    """All over the spans. Of many fields a simplex fills little, so some draw towards the means."""
    random, (low, high) = np.random.default_rng(0), spans.T[..., None]
    anywhere, pull = (
        low + (high - low) * random.random((len(spans), SAMPLES)),
        random.random(SAMPLES),
    )
    anchors = np.where(np.arange(SAMPLES) % 4 == 1, low, np.array(means)[:, None])
    return components.unmixing @ (anywhere + np.arange(SAMPLES) % 2 * pull * (anchors - anywhere))
