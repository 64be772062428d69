"""An implicit-explicit Runge-Kutta method, and the paper's theory of it."""

from dataclasses import dataclass
from functools import cached_property
from math import inf
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from parch.stepping.methods.trees import trees
from parch.support.errors import InputError

# Tableaux are printed to many digits, and D_E may be only semi-definite.
TOLERANCE = 1e-10
MAX_STAGES = 16
MAX_ORDER = 4  # the highest whose conditions are checked
UNWATCHED_CONTRAST = 300.0  # beyond this, a velocity can carry the slow phase off its course


@dataclass(frozen=True, eq=False)
class Method:
    """A stiffly accurate pair of tableaux with shared nodes, whose first stage is explicit.

    Build one with `parch.method` or `parch.refined_method`.
    """

    scheme: ClassVar[str] = "runge-kutta"  # the name of the scheme that takes its steps
    kept: ClassVar[tuple[str, ...]] = ()  # the names of spectra that it keeps beside the field

    name: str
    implicit: np.ndarray
    explicit: np.ndarray

    def __post_init__(self) -> None:
        if np.triu(self.explicit).any() or np.triu(self.implicit, 1).any():
            raise InputError("an explicit tableau is zero on and above its diagonal")
        if not np.allclose(self.implicit.sum(axis=1), self.nodes, rtol=0, atol=TOLERANCE):
            raise InputError("the rows of the two tableaux must have the same sums")
        if np.diag(self.explicit, -1).min() < 1e-6:
            raise InputError("the entries just below the tableau's diagonal must be positive")
        if self.order == 0:
            raise InputError("the tableau's last row holds the weights, and must sum to 1")

    @property
    def drifts(self) -> bool:
        return self.scheme == "drift"

    def trusted_contrast(self, controls_error: bool) -> float:
        """The ratio of the phases' mobilities up to which the slow phase is followed faithfully.

        It is 0 if any mobility that depends on φ makes the method run late.
        """
        return 0.0

    @property
    def implicit_stages(self) -> int:
        """The cost of a step, in evaluations."""
        return len(self.explicit) - 1

    @property
    def stage_fields(self) -> int:
        """The arrays for its stage values. A step's result takes the place of the second.

        A long refined method needs fewer than one for each stage, as `storage.py` explains.
        """
        stages = max(2, self.implicit_stages)
        return min(stages, (stages + 5) // 2) if self.is_refined else stages

    @property
    def stored_fields(self) -> int:
        """All the arrays that it needs."""
        return self.stage_fields + len(self.kept)

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.explicit.sum(axis=1)

    @cached_property
    def order(self) -> int:
        """The order of accuracy, from the order conditions up to the fourth."""
        for order in range(MAX_ORDER):
            defects = [tree.defect(self.implicit, self.explicit) for tree in trees(order + 1)]
            if np.abs(defects).max() > TOLERANCE:
                return order
        return MAX_ORDER

    @cached_property
    def d_e(self) -> np.ndarray:
        """D_E = A_E⁻¹E, the constant part of the differentiation matrix D(z) = D_E − z·D_EI."""
        return np.tril(np.linalg.solve(self.explicit[1:, :-1], np.tri(self.implicit_stages)))

    @cached_property
    def d_ei(self) -> np.ndarray:
        """D_EI = A_E⁻¹A_I·E − E + I/2, which vanishes for a refined method."""
        ones = np.tri(self.implicit_stages)
        matrix = np.linalg.solve(self.explicit[1:, :-1], self.implicit[1:, 1:] @ ones)
        matrix += np.eye(self.implicit_stages) / 2 - ones
        # z is huge for stiff modes, and would magnify round-off.
        return np.where(np.abs(matrix) < TOLERANCE, 0.0, matrix)

    @property
    def is_refined(self) -> bool:
        return not self.d_ei.any()

    @property
    def least_eigenvalues(self) -> tuple[float, float]:
        """The least eigenvalues of the symmetric parts of D_E and D_EI."""
        first, second = (np.linalg.eigvalsh((d + d.T) / 2)[0] for d in (self.d_e, self.d_ei))
        return float(first), float(second)

    @property
    def is_energy_stable(self) -> bool:
        """Whether the paper's Lemma 2.1 applies: both matrices are positive semi-definite."""
        return min(self.least_eigenvalues) > -TOLERANCE

    @property
    def dissipation_rate(self) -> tuple[float, float]:
        """(a, b) in the average dissipation rate a + b·τλ. The exact flow has (1, 0)."""
        return float(np.diag(self.d_e).mean()), float(np.diag(self.d_ei).mean())

    @cached_property
    def error_weights(self) -> np.ndarray:
        """The least e with e_s = 1 for which Σ e_j u_j = O(τ^order), an estimate of the error."""
        lower = [tree for order in range(1, self.order) for tree in trees(order)]
        terms = [tree.weights(self.implicit, self.explicit) for tree in lower if tree.is_semilinear]
        cancelled = np.array([np.ones_like(self.nodes), *terms])
        earlier = np.linalg.lstsq(cancelled[:, :-1], -cancelled[:, -1], rcond=TOLERANCE)[0]
        return np.append(earlier, 1.0)

    def describe(self) -> str:
        """The method's theory, as `parch methods` prints it."""
        constant, stiff = self.dissipation_rate
        lines = [
            f"{self.name}, order {self.order}, {self.implicit_stages} evaluation(s) per step",
            f"  average dissipation rate: {constant:.6f}" + (f" + {stiff:.6f}·τλ" if stiff else ""),
            *self._about(),
        ]
        matrices = {"D_E": self.d_e, "D_EI": self.d_ei}
        for (name, matrix), least in zip(matrices.items(), self.least_eigenvalues, strict=True):
            if not matrix.any():
                lines.append(f"  {name} = 0: the method is refined")
                continue
            lines.append(f"  {name}, least eigenvalue {round(least, 10) + 0.0:.6g}:")
            lines += ["  " + "".join(f"{d + 0.0:11.6f}" for d in row) for row in matrix.round(10)]
        return "\n".join(lines)

    def _about(self) -> list[str]:
        return [f"  energy law: {'holds' if self.is_energy_stable else 'not guaranteed'}"]


class FoundBySearch(Method):
    """A refined method that is not the paper's. tools/studies/tableaux.py finds such methods."""

    def _about(self) -> list[str]:
        return [
            "  the paper's: the form of a refined method, and the lemma that gives its energy law",
            "  parch's own: the tableau, which a numerical search found",
            *super()._about(),
        ]


class Drift(Method):
    """parch's own. It follows a velocity, and its tableaux describe a step without one."""

    scheme, order, kept = "drift", 2, ("earlier_spectrum",)

    def trusted_contrast(self, controls_error: bool) -> float:
        return UNWATCHED_CONTRAST

    def _about(self) -> list[str]:
        return [
            "  the paper's: the stage formula, here with the midpoint rule as its explicit tableau",
            "  parch's own: it is applied to φ − (t − tₙ)v, with v the last step's velocity,",
            "    so that κ resists an interface's acceleration, not its speed",
            "  energy law: proved for v = 0, else enforced: "
            "a step that gains energy is redone with v = 0",
        ]


class Leapfrog(Method):
    """parch's own. It follows a velocity, and its tableaux describe a step without one."""

    scheme, order, kept = "leapfrog", 2, ("velocity_spectrum",)

    def trusted_contrast(self, controls_error: bool) -> float:
        """Its error control watches what inertia does to the slow phase."""
        return inf if controls_error else UNWATCHED_CONTRAST

    def _about(self) -> list[str]:
        return [
            "  the paper's: R-IERK(1,2), shown here, which starts a run and is the last resort",
            "  parch's own: all other steps, which keep a velocity and correct it by one "
            "evaluation;",
            "    κ resists only the correction. The error control and the limit on F″ are ours too",
            "  energy law: proved for R-IERK(1,2), else enforced: "
            "a step that gains energy is redone",
        ]


def refined_method(explicit: ArrayLike, name: str = "custom") -> Method:
    """The refined method, D_EI = 0, that belongs to an explicit tableau.

    `explicit` is the square matrix Â: its first row is zero and its last row holds the weights.
    The implicit part then averages neighbouring stages, a_ij = (â_ij + â_i,j−1)/2.
    """
    try:
        matrix = np.array(explicit, dtype=float)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1] or not 2 <= len(matrix) <= MAX_STAGES:
        raise InputError(f"a tableau is a square matrix of numbers, with 2 to {MAX_STAGES} rows")
    if not np.abs(matrix).max() < 1e6:
        raise InputError("the entries of a tableau must be finite, and below 1e6 in size")
    return Method(name, (matrix + np.roll(matrix, 1, axis=1)) / 2, matrix)
