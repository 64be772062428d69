"""A free energy of any number of fields, with exact derivatives by their components."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from parch.expressions.calculus import Graph, variables_of
from parch.expressions.formula import Formula
from parch.expressions.routine import Parameters, Program, require_short
from parch.physics.components import Components
from parch.physics.potentials.free_energy import FreeEnergy
from parch.physics.potentials.potential import Potential
from parch.support.errors import InputError

SAMPLES, NEWTON_STEPS = 2048, 12
REMEDY = (
    "continue each x*log(x) as a parabola below a small d, such as 0.001, by writing "
    "if(x > d, x*log(x), x*log(d) + (x^2 - d^2)/(2*d))"
)


class Derivatives(Program):
    """The functions of the components ψ that follow from a formula for F in the fields.

    `at_point` gives F, each ∂F/∂ψ, each field, and for each component a bound on the curvature:
    the sum along its row of the Hessian, as in Gershgorin's theorem.
    """

    def __init__(self, formula: Formula, names: Sequence[str], components: Components) -> None:
        psi = components.variables
        super().__init__(graph := Graph(), psi, formula.axes)
        fields = [graph.combination(row, psi) for row in components.mixing]
        density = graph.term(formula, dict(zip(names, fields, strict=True)))
        require_short(graph, [density], set(psi))
        forces = [graph.derivative(density, by) for by in psi]
        hessian = [
            [graph.derivative(forces[min(i, j)], psi[max(i, j)]) for j in range(len(psi))]
            for i in range(len(psi))
        ]
        bounds = [graph.gershgorin_bound(row, n) for n, row in enumerate(hessian)]
        self.at_point = self.function(density, *forces, *fields, *bounds)
        self.gradient = self.function(density, *forces)
        self.hessian = self.function(density, *(term for row in hessian for term in row))
        changing = [force for force in forces if "t" in variables_of(force)]
        self.watched = graph.combination(1 / np.sqrt(np.arange(len(changing)) + 1), changing)


@dataclass(frozen=True, eq=False)
class CoupledEnergy(FreeEnergy):
    """F(ψ₀, ψ₁, …). Its domain is not known in advance: a step that leaves it is not finite."""

    derivatives: Derivatives
    parameters: Parameters
    program: Program | None
    spans: Sequence[Sequence[float]] = ()
    samples: np.ndarray = field(default_factory=lambda: np.empty(0))  # [component, point]
    remedy: str | None = None

    @classmethod
    def of(
        cls,
        formula: Formula,
        spans: Mapping[str, Sequence[float]],
        means: Sequence[float],
        components: Components,
        time: float,
    ) -> Self:
        """From a formula in the fields that `spans` names, which start with these means.

        A formula that holds a coordinate gives the template of an `InhomogeneousEnergy`.
        """
        derivatives = Derivatives(formula, [*spans], components)
        program = derivatives if formula.uses("t") or derivatives.is_local else None
        energy = cls(derivatives, derivatives.in_the_middle(time), program, [*spans.values()])
        samples = components.unmixing @ _sample_fields(np.array(energy.spans), means)
        if not (exists := energy.exists(samples)).any():
            raise InputError("F or a derivative is not finite anywhere within the fields' spans")
        return replace(energy, samples=samples[:, exists], remedy=None if exists.all() else REMEDY)

    def with_parameters(self, parameters: Parameters) -> Self:
        return replace(self, parameters=parameters)

    def as_potential(self) -> Potential:
        """F of a single field, on twice its span, for the theory of phases. It is not compiled."""
        gradient, hessian = self.derivatives.gradient, self.derivatives.hessian
        formulas = (
            lambda phi, p: gradient((phi,), p)[0],
            lambda phi, p: gradient((phi,), p)[1],
            lambda phi, p: hessian((phi,), p)[1],
        )
        phi = np.mean(self.spans[0]) + self.scale * np.linspace(-1, 1, 2001)
        phi = phi[self.exists(phi[None])]
        return Potential(formulas, self.parameters, phi, (phi[0], phi[-1]), curvature_peaks=None)

    @cached_property
    def scale(self) -> float:
        return float(np.ptp(self.spans[0]))

    def exists(self, compositions: np.ndarray) -> np.ndarray:
        return np.isfinite(self.with_gradient(compositions)).all(axis=0)

    def hessian(self, compositions: Any) -> np.ndarray:
        _, *entries = self.derivatives.hessian(tuple(compositions), self.parameters)
        matrices = np.nan_to_num(np.stack(np.broadcast_arrays(*entries), -1), posinf=0, neginf=0)
        return matrices.reshape(*matrices.shape[:-1], len(compositions), -1)

    @cached_property
    def least_curvature(self) -> float:
        return float(np.linalg.eigvalsh(self.hessian(self.samples)).min())

    @np.errstate(all="ignore")
    def interface_compositions(self, conserved: Sequence[bool]) -> np.ndarray:
        """The samples, after Newton's method has relaxed the components that are not conserved.

        Those settle along their stable directions within an interface, which therefore never
        passes, say, through a composition with two variants of a precipitate at once.
        """
        points, free, reach = self.samples.copy(), ~np.array(conserved), self.scale / 8
        for _ in range(NEWTON_STEPS if free.any() else 0):
            curvatures, axes = np.linalg.eigh(self.hessian(points)[:, free][..., free])
            forces = np.einsum("pij,ip->pj", axes, self.with_gradient(points)[1:][free])
            moves = np.where(curvatures > 0, forces / curvatures, 0).clip(-reach, reach)
            points[free] -= np.einsum("pij,pj->ip", axes, moves)
        return np.where(self.exists(points), points, self.samples)

    @property
    def probes(self) -> tuple:
        return tuple(self.samples[:, :9])

    def with_gradient(self, compositions: np.ndarray) -> np.ndarray:
        """F in the first row, and its gradient in the others."""
        values = self.derivatives.gradient(tuple(compositions), self.parameters)
        return np.array(np.broadcast_arrays(*values))


def _sample_fields(spans: np.ndarray, means: Sequence[float]) -> np.ndarray:
    """Random values [field, point] within the spans.

    With many fields, the simplex on which F may exist fills little of that box. So half of the
    points are drawn towards the means, or towards the lower ends.
    """
    random, (low, high) = np.random.default_rng(0), spans.T[..., None]
    anywhere = low + (high - low) * random.random((len(spans), SAMPLES))
    pull = np.arange(SAMPLES) % 2 * random.random(SAMPLES)
    anchors = np.where(np.arange(SAMPLES) % 4 == 1, low, np.array(means)[:, None])
    return anywhere + pull * (anchors - anywhere)
