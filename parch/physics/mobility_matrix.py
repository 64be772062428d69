"""A mobility as a symmetric matrix of formulas in the fields, the coordinates and the time.

One field's mobility is the matrix with one entry.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import Any

import numpy as np

from parch.expressions.calculus import Graph, Term, variables_of
from parch.expressions.formula import Formula
from parch.expressions.position import Position
from parch.expressions.routine import Program, require_short
from parch.physics.components import Components
from parch.spectral.grid import AXES, Grid
from parch.support.errors import InputError

NEGLIGIBLE = 1e-6  # of the largest M: round-off may take a field this far past a zero of M
SAMPLES = 1024
LEAST_EIGENVALUE = 1e-3  # of a typical matrix with a unit diagonal, which has to be inverted
_PRIMES = 2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41


@dataclass(frozen=True, eq=False)
class MobilityFormulas:
    """M as a case writes it, by the fields with these `names`."""

    entries: Sequence[Sequence[Formula]]
    names: Sequence[str]

    def uses(self, *variables: str) -> bool:
        return any(entry.uses(name) for row in self.entries for entry in row for name in variables)

    def __call__(self, fields: np.ndarray, **others: Any) -> np.ndarray:
        """M[i, j, point], from the fields [field, point], t and the coordinates."""
        values = dict(zip(self.names, fields, strict=True)) | others
        shape = fields.shape[1:]
        return np.array(
            [[np.broadcast_to(m(**values), shape) for m in row] for row in self.entries]
        )

    @property
    def is_zero(self) -> np.ndarray:
        """Which entries are the number 0."""
        return np.array([[not m.variables and m() == 0 for m in row] for row in self.entries])

    @np.errstate(all="ignore")
    def typical(self, fields: np.ndarray, grid: Grid, time: float) -> np.ndarray:
        """A constant matrix that resembles M on these samples of the fields, and in the box.

        It is positive definite, but for the rows of frozen fields.
        """
        found = self(fields, t=time, **_places(grid, fields.shape[1]))
        found = found[..., np.isfinite(found).all(axis=(0, 1))]
        diagonal = [row[n][row[n] > 0] for n, row in enumerate(found)]
        medians = np.array([np.median(own) if own.size else 1.0 for own in diagonal])
        medians[self.is_zero.diagonal()] = 0.0
        total = found[..., _is_semi_definite(found, medians)].sum(axis=-1)
        sizes = np.sqrt(total.diagonal())
        shape = np.nan_to_num(total / np.outer(sizes, sizes), posinf=0, neginf=0)
        np.fill_diagonal(shape, 1.0)
        shape /= 1 + max(0.0, LEAST_EIGENVALUE - np.linalg.eigvalsh(shape)[0])
        typical = shape * np.sqrt(np.outer(medians, medians))
        np.fill_diagonal(typical, medians)
        return typical

    @np.errstate(all="ignore")
    def require_symmetric(self, fields: np.ndarray, grid: Grid, start: float, end: float) -> None:
        count = fields.shape[1]
        found = self(fields, t=np.linspace(start, end, count), **_places(grid, count))
        for i, j in combinations(range(len(found)), 2):
            size = np.abs(found[i, j]) + np.sqrt(np.abs(found[i, i] * found[j, j]))
            if (np.abs(found[i, j] - found[j, i]) > 1e-9 * size).any():
                raise InputError(
                    f"it is not symmetric: its two entries for {self.names[i]} and "
                    f"{self.names[j]} differ"
                )

    @np.errstate(all="ignore")
    def require_semi_definite(
        self, fields: np.ndarray, places: Mapping[str, Any], time: float, sizes: np.ndarray
    ) -> None:
        """Refuse starting values [field, point]. `sizes` are typical ones of M's diagonal."""
        found = self(fields, t=time, **places)
        if (is_sound := _is_semi_definite(found, sizes)).all():
            return
        matrix = found[..., point := is_sound.argmin()]
        values = dict(zip(self.names, fields, strict=True)) | dict(places)
        where = ", ".join(f"{x} = {at[point]:.4g}" for x, at in values.items() if self.uses(x))
        where = f"where the start has {where}" if where else "at the start"
        if not np.isfinite(matrix).all():
            raise InputError(f"it is not finite {where}")
        if (diagonal := matrix.diagonal()).min() < 0:
            of_field = f" for {self.names[int(diagonal.argmin())]}" * (len(matrix) > 1)
            raise InputError(
                f"it is negative{of_field} {where}, and so not positive semi-definite; correct "
                "it, or if it is meant to vanish there write abs(…)"
            )
        raise InputError(
            f"it is not positive semi-definite {where}: it has the eigenvalue "
            f"{np.linalg.eigvalsh(matrix)[0]:.3g}, so the energy could rise. Correct the matrix or "
            "the start"
        )


def samples_within(spans: Sequence[Sequence[float]]) -> np.ndarray:
    """Values [field, point] that fill the spans evenly.

    Half of them are drawn towards the lower ends, where fractions add up to less than 1.
    """
    pull, *fractions = _kronecker(slice(len(AXES), len(AXES) + 1 + len(spans)), SAMPLES)
    low, high = np.array(spans).T[..., None]
    return low + (high - low) * fractions * np.where(np.arange(SAMPLES) % 2, pull, 1.0)


def _places(grid: Grid, count: int) -> dict[str, np.ndarray]:
    fractions = _kronecker(slice(grid.ndim), count)
    sides = zip(AXES, grid.origin, grid.length, fractions, strict=False)
    return {name: origin + length * fraction for name, origin, length, fraction in sides}


def _kronecker(dimensions: slice, count: int) -> np.ndarray:
    """Points of a unit cube. They decide the components, so no library may ever change them."""
    return np.outer(np.sqrt(_PRIMES[dimensions]), np.arange(1, count + 1)) % 1


def _is_semi_definite(matrices: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For each of the matrices [i, j, point], by the pivots of Gauss's elimination."""
    scales = np.sqrt(np.where(sizes, sizes, 1.0))
    rest = matrices / np.outer(scales, scales)[..., None]
    slack = NEGLIGIBLE * np.maximum(rest.diagonal().max(axis=-1), 1.0)
    is_sound = np.isfinite(rest).all(axis=(0, 1))
    while len(rest):
        pivot = rest[0, 0] + slack
        is_sound &= pivot > 0
        rest = rest[1:, 1:] - rest[1:, :1] * rest[:1, 1:] / pivot
    return is_sound


class MobilityProgram(Program):
    """M as functions of the components ψ, which have the typical mobilities unit·mₙ.

    Its entries are Aₙₗ = (P⁻¹MP⁻ᵀ)ₙₗ/√(mₙmₗ). Over `unit` they are near 1, whatever the units.
    Equal entries are listed once, and `layout[n][l]` is an entry's place in that list, or None
    for a zero. The first `kept` of them hold a field.

    - `entries` gives that list, then each component's M̄ over its mₙ, by Gershgorin's theorem, and
      then how far M had to be changed to be positive semi-definite.
    - `fixed` gives the entries that hold no field, over `unit`.
    - `first` gives the first field's own M, with its sign.

    The first two end in a spare 0, which stands for a zero entry and always makes them a tuple.
    """

    def __init__(
        self, formulas: MobilityFormulas, components: Components, typical: np.ndarray
    ) -> None:
        psi = components.variables
        super().__init__(graph := Graph(), psi, formulas.entries[0][0].axes)
        self.sizes, self.unit = typical.diagonal(), typical.item() if len(psi) == 1 else 1.0
        fields = [graph.combination(row, psi) for row in components.mixing]
        written = {
            (i, j): graph.term(
                formulas.entries[i][j], dict(zip(formulas.names, fields, strict=True))
            )
            for i, j in combinations_with_replacement(range(len(psi)), 2)
        }
        require_short(graph, [*written.values()], set(psi))
        written = {pair: term for pair, term in written.items() if term != 0 or len(psi) == 1}
        repaired = _semi_definite(graph, written, len(psi))
        matrix = self._by_components(graph, repaired, components)
        distinct = dict.fromkeys(term for row in matrix for term in row if term != 0)
        kept = [term for term in distinct if variables_of(term) & {*psi}]
        listed = kept + [term for term in distinct if term not in kept]
        self.kept = len(kept)
        self.layout = tuple(
            tuple(listed.index(term) if term != 0 else None for term in row) for row in matrix
        )
        weights = [self.unit / (np.sqrt(self.sizes[i] * self.sizes[j]) or 1.0) for i, j in written]
        changes = [
            graph.apply(np.abs, graph.apply(np.subtract, repaired[pair], term))
            for pair, term in written.items()
        ]
        bounds = [graph.gershgorin_bound(row, n) for n, row in enumerate(matrix)]
        fixed = [graph.apply(np.multiply, 1 / self.unit, term) for term in listed[self.kept :]]
        self.entries = self.function(*listed, *bounds, graph.combination(weights, changes), 0.0)
        self.fixed = self.function(*fixed, 0.0)
        self.first = self.function(written.get((0, 0), 0.0))
        self.watched = graph.combination(
            weights / np.sqrt(np.arange(len(weights)) + 1), written.values()
        )
        self._written = [*written.values()]

    @cached_property
    def _changing(self) -> Position:
        """Only the parameters of M as it is written. Intervals cannot show that a repair is 0."""
        fields, steps = {*self._arguments}, self._graph.steps_to(self._written)
        operands = (part for step in steps if step.variables & fields for part in step.operands)
        parts = {part: variables_of(part) for part in (*self._written, *operands)}
        changing = [part for part, own in parts.items() if "t" in own and not own & fields]
        return Position(self._graph, changing, self._axes)

    def _by_components(
        self, graph: Graph, entries: Mapping[tuple[int, int], Term], components: Components
    ) -> list[list[Term]]:
        """A. Its factors are rounded, so that entries which are equal or zero come out as such."""
        roots = np.sqrt(components.mobilities)
        columns = components.unmixing.T / np.where(roots, roots, np.inf)
        factors: dict[Term, Any] = {}
        sizes: dict[Term, Any] = {}
        for (i, j), term in entries.items():
            outer = np.outer(columns[i], columns[j])
            outer = outer if i == j else outer + outer.T
            factors[term] = factors.get(term, 0.0) + outer
            sizes[term] = sizes.get(term, 0.0) + np.abs(outer)

        def entry(at: tuple[int, int]) -> Term:
            rounded = [
                float(f"{own[at]:.13g}") if abs(own[at]) > 1e-13 * sizes[term][at] else 0.0
                for term, own in factors.items()
            ]
            return graph.combination(rounded, factors)

        return [[entry((n, m)) for m in range(len(roots))] for n in range(len(roots))]


def _semi_definite(
    graph: Graph, written: Mapping[tuple[int, int], Term], size: int
) -> dict[tuple[int, int], Term]:
    """The upper triangle of a matrix that is M wherever that is positive semi-definite.

    Elsewhere the diagonal counts by its size, and Gauss's elimination cuts each other entry down
    to what leaves the later pivots at 0 or above. So the result is always positive semi-definite.
    """
    apply = graph.apply
    left = [apply(np.abs, written.get((n, n), 0.0)) for n in range(size)]
    repaired = {(n, n): term for n, term in enumerate(left)}
    explained: dict[tuple[int, int], Term] = {}  # what the earlier pivots make up of an entry
    for k in range(size):
        row = {}
        for i in range(k + 1, size):
            known = explained.get((k, i), 0.0)
            rest = apply(np.subtract, written.get((k, i), 0.0), known)
            if rest != 0:
                most = apply(np.sqrt, apply(np.multiply, left[k], left[i]))
                rest = apply(np.minimum, apply(np.maximum, rest, apply(np.negative, most)), most)
            row[i], repaired[k, i] = rest, apply(np.add, known, rest)
        inverse = apply(np.divide, 1.0, apply(np.maximum, left[k], 1e-300))
        for i, j in combinations_with_replacement(row, 2):
            part = apply(np.multiply, apply(np.multiply, row[i], inverse), row[j])
            if i != j:
                explained[i, j] = apply(np.add, explained.get((i, j), 0.0), part)
            elif part != 0:
                left[i] = apply(np.maximum, apply(np.subtract, left[i], part), 0.0)
    return repaired
