"""The parameters of a formula that depend on the position.

Whatever holds just one coordinate, such as tanh(x − 3t), is a *factor*, and is tabulated along its
axis. Only what combines several coordinates is worked out at each point, so no field is stored.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from parch.expressions.calculus import Graph, Operation, Term, evaluate, variables_of
from parch.expressions.intervals import Interval, enclose

Places = Mapping[str, Any]  # for each coordinate's name, its values
COORDINATES = "xyz"
EVEN_PLACES = {1: 65, 2: 13, 3: 6}  # on each axis, by the number of coordinates that matter


class Position:
    """Works out `terms`, which hold no field, from their `uniform` parts and the coordinates."""

    def __init__(self, graph: Graph, terms: Sequence[Term], axes: Places) -> None:
        self._terms, self._all_steps = terms, graph.steps_to(terms)
        self._steps = [step for step in self._all_steps if _coordinates(step)]
        self._along = {x: [s for s in self._steps if _coordinates(s) == {x}] for x in COORDINATES}
        self._mixed = [step for step in self._steps if len(_coordinates(step)) > 1]
        self.uniform = [part for part in _parts(terms, self._steps) if not _coordinates(part)]
        parts = _parts(terms, self._mixed)
        self._factors = {x: [p for p in parts if _coordinates(p) == {x}] for x in COORDINATES}
        self._axes = {x: axes[x] for x in COORDINATES if self._factors[x]}
        self._lattice = lru_cache(maxsize=4)(self._lattice_through)

    @property
    def middle(self) -> Places:
        return {x: points[len(points) // 2] for x, points in self._axes.items()}

    def values(self, uniform: Sequence[float], places: Places) -> tuple:
        return tuple(self._evaluate(self._steps, self._terms, uniform, places))

    def table(self, uniform: Sequence[float], axis: str, points: np.ndarray) -> np.ndarray:
        """The factors of one coordinate, indexed [factor, point]."""
        rows = self._evaluate(self._along[axis], self._factors[axis], uniform, {axis: points})
        return np.array(rows).reshape(len(rows), len(points))

    def samples(self, uniform: Sequence[float]) -> Places:
        """A lattice of the grid's points: evenly spaced ones, and where each factor is extreme."""
        tables = (self.table(uniform, axis, points) for axis, points in self._axes.items())
        return self._lattice(*((*table.argmin(1), *table.argmax(1)) for table in tables))

    def spread(self, count: int) -> Places:
        """Points that fill the box evenly, for averages. Irrational strides keep the axes apart."""
        strides = 1 / count, (5**0.5 - 1) / 2, 2**0.5 - 1
        return {
            axis: points[((np.arange(count) + 0.5) * stride % 1 * len(points)).astype(int)]
            for (axis, points), stride in zip(self._axes.items(), strides, strict=False)
        }

    def watch(self, time: np.ndarray | Interval) -> list[Any]:
        """Each term at these times and at some fixed places, or its bounds over their intervals."""
        return evaluate(self._all_steps, self._terms, {"t": time, **self._fixed_places}, enclose)

    @cached_property
    def _fixed_places(self) -> Places:
        steps = [step for step in self._all_steps if not _coordinates(step)]
        return self.samples(evaluate(steps, self.uniform, {"t": 0.0}, enclose))

    def _lattice_through(self, *extremes: tuple[int, ...]) -> Places:
        chosen = []
        for points, own in zip(self._axes.values(), extremes, strict=True):
            even = np.linspace(0, len(points) - 1, EVEN_PLACES[len(extremes)], dtype=int)
            chosen.append(points[np.union1d(even, own)])
        return dict(zip(self._axes, map(np.ravel, np.meshgrid(*chosen)), strict=True))

    def locators(
        self, spelled: Callable[[Operation, Callable[[Term], str]], str]
    ) -> tuple[list[str], list[str]]:
        """The bodies of on_rows(tables, plane, row) and at(rows, j). See `Program.locators`."""
        names = {term: f"uniform[{n}]" for n, term in enumerate(self.uniform)}
        names |= {term: f"x[{n}, j]" for n, term in enumerate(self._factors["x"])}
        loads, at = ["uniform", "x"], ["uniform, x = rows[0], rows[1]"]
        for n, term in enumerate(self._factors["y"]):
            # A line of its own, since numba cannot build a long tuple that holds a branch.
            at.append(f"y{n} = rows[{len(loads) + 1}] if j & 1 else rows[{len(loads)}]")
            names[term] = f"y{n}"
            loads += [f"y[{n}, row]", f"y[{n}, row + 1]"]
        for n, term in enumerate(self._factors["z"]):
            names[term] = f"rows[{len(loads)}]"
            loads.append(f"z[{n}, plane]")
        for n, step in enumerate(self._mixed):
            at.append(f"v{n} = {spelled(step, names.__getitem__)}")
            names[step] = f"v{n}"
        at.append(f"return ({', '.join(names[term] for term in self._terms)},)")
        return ["uniform, x, y, z = tables", f"return {', '.join(loads)}"], at

    def _evaluate(
        self, steps: list[Operation], terms: Sequence[Term], uniform: Sequence[float], at: Places
    ) -> list[Any]:
        known: dict[Any, Any] = dict(zip(self.uniform, uniform, strict=False))
        return evaluate(steps, terms, known | dict(at), enclose)


def _coordinates(term: Term) -> frozenset[str]:
    return variables_of(term) - {"t"}


def _parts(terms: Sequence[Term], steps: Sequence[Operation]) -> list[Term]:
    """The terms and the operands of the steps, each once."""
    return list(dict.fromkeys([*terms, *(operand for step in steps for operand in step.operands)]))
