"""Formulas and their derivatives, as Python functions that NumPy and numba can both run.

The functions are written from a formula's graph, so no text of the user's is in them. Whatever
depends only on t and on constants is worked out beforehand, and passed as a parameter. One compiled
kernel then serves all times, and all values of the constants. What holds x, y or z but no field is
a parameter too, which `position.py` works out for each place.
"""

import functools
import hashlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from parch.expressions.calculus import Graph, Operation, Term, evaluate, variables_of
from parch.expressions.formula import Formula
from parch.expressions.functions import Function, choose, erf
from parch.expressions.intervals import Interval, enclose
from parch.expressions.position import COORDINATES, Places, Position
from parch.support.errors import InputError

Parameters = tuple[float, ...]
Pointwise = Callable[[Any, Parameters], Any]
Locators = tuple[Callable[[Any, int, int], Any], Callable[[Any, int], Parameters]]

MAX_OPERATIONS = 500  # on the fields, in the formula itself: more would take minutes to compile
LARGEST_UNROLLED_POWER = 64
_SPELLINGS: dict[Function, str] = {
    **{np.add: "{} + {}", np.subtract: "{} - {}", np.multiply: "{} * {}", np.divide: "{} / {}"},
    **{np.less: "1.0 * ({} < {})", np.less_equal: "1.0 * ({} <= {})"},
    **{np.greater: "1.0 * ({} > {})", np.greater_equal: "1.0 * ({} >= {})", np.negative: "-{}"},
    **{np.equal: "1.0 * ({} == {})", np.not_equal: "1.0 * ({} != {})"},
    **{choose: "choose({}, {}, {})", erf: "erf({})"},
}


class Program:
    """Writes functions for the terms of a graph, which all take the same parameters.

    `arguments` is the name of the functions' one variable, or a sequence of names if they take a
    tuple. `watched` is the term whose change in time the steps must follow. `axes` are the grid's
    points, if a coordinate is not among the arguments. Write all functions before any other use.
    """

    watched: Term

    def __init__(
        self, graph: Graph, arguments: str | Sequence[str], axes: Places | None = None
    ) -> None:
        self._graph, self._takes_tuple = graph, not isinstance(arguments, str)
        self._axes = axes or {}
        self._arguments = [arguments] if isinstance(arguments, str) else arguments
        self._indices: dict[Term, int] = {}  # in the parameters

    def function(self, *terms: Term) -> Pointwise:
        """f(phi, p), which gives the value of one term, or a tuple for several."""
        names: dict[Term, str] = {name: f"v{n}" for n, name in enumerate(self._arguments)}

        def name(operand: Term) -> str:
            if operand in names:
                return names[operand]
            return f"p[{self._indices.setdefault(operand, len(self._indices))}]"

        # Python's own floats would raise errors. np.float64(array) would drop axes in NumPy < 2.4.
        given = [f"phi[{n}]" if self._takes_tuple else "phi" for n in range(len(names))]
        lines = [f"v{n} = np.float64(1) * {value}" for n, value in enumerate(given)]
        for step in self._graph.steps_to(terms):
            if not step.variables.isdisjoint(self._arguments):
                lines.append(f"v{len(names)} = {_spelled(step, name)}")
                names[step] = f"v{len(names)}"
        results = [name(term) + ("" if term in names else " + 0.0 * v0") for term in terms]
        return _function(*lines, f"return {', '.join(results)}")

    def parameters(self, time: float) -> Parameters:
        """The numbers at this time. If the program `is_local`, its functions take `at_places`."""
        values = evaluate(self._steps_to_parameters, self._uniform, {"t": time}, enclose)
        return tuple(map(float, values)) or (0.0,)

    @functools.cached_property
    def position(self) -> Position | None:
        is_local = any(variables_of(term) & set(COORDINATES) for term in self._indices)
        return Position(self._graph, [*self._indices], self._axes) if is_local else None

    @property
    def is_local(self) -> bool:
        """Whether a parameter depends on the position."""
        return self.position is not None

    def at_places(self, parameters: Parameters, places: Places | None = None) -> tuple:
        """The functions' p at these places, or else at samples of the grid, as arrays."""
        if not self.position:
            return parameters
        return self.position.values(parameters, places or self.position.samples(parameters))

    def in_the_middle(self, time: float) -> Parameters:
        """The functions' p at this time, in the middle of the box."""
        middle = self.position.middle if self.position else None
        return tuple(map(float, self.at_places(self.parameters(time), middle)))

    @functools.cached_property
    def locators(self) -> Locators:
        """How a sweep finds p: as `at(on_rows(tables, plane, row), j)` for the real j of a line."""
        return _locators(*self.position.locators(_spelled)) if self.position else NO_LOCATORS

    def watch(self, phi: Any, time: np.ndarray | Interval) -> list[Any]:
        """What the steps must follow in time: its values, or its bounds over intervals of time.

        That is `watched` at the fields' values `phi`. To take it at many places too would be slow,
        so a local program gives its parameters instead.
        """
        if self.position:
            return self._changing.watch(time)
        given = dict(zip(self._arguments, phi if isinstance(phi, tuple) else [phi], strict=False))
        return evaluate(self._steps_to_watched, [self.watched], given | {"t": time}, enclose)

    @functools.cached_property
    def _changing(self) -> Position:
        changing = [term for term in self._indices if "t" in variables_of(term)]
        return Position(self._graph, changing, self._axes)

    @functools.cached_property
    def _uniform(self) -> list[Term]:
        return self.position.uniform if self.position else [*self._indices]

    @functools.cached_property
    def _steps_to_parameters(self) -> list[Operation]:
        return self._graph.steps_to(self._uniform)

    @functools.cached_property
    def _steps_to_watched(self) -> list[Operation]:
        return self._graph.steps_to([self.watched])


class Routine(Program):
    """A formula in one field and t: `functions[n](phi, parameters(t))` is its n-th derivative.

    The highest derivative is the one that is watched.
    """

    def __init__(self, formula: Formula, derivatives: int = 0, variable: str = "phi") -> None:
        super().__init__(graph := Graph(), variable, formula.axes)
        self.uses_field, self.uses_time = formula.uses(variable), formula.uses("t")
        terms = [graph.term(formula)]
        require_short(graph, terms, {variable})
        for _ in range(derivatives):
            terms.append(graph.derivative(terms[-1], variable))
        self.functions, self.watched = tuple(map(self.function, terms)), terms[-1]


class Switches(Program):
    """Watches for the jumps in time of some formulas, such as that of `(t > 100)*sin(x)`."""

    def __init__(self, formulas: Iterable[Formula]) -> None:
        super().__init__(graph := Graph(), "phi")
        self.watched = graph.switches([graph.term(formula) for formula in formulas])
        self.uses_time = bool(variables_of(self.watched))
        self.function(self.watched)  # so that the parameters differ across a jump


def require_short(graph: Graph, terms: Sequence[Term], fields: set[str]) -> None:
    """Refuse terms with so many operations on the fields that they would take long to compile."""
    written = (step for step in graph.steps_to(terms) if step.function is not choose)
    if sum(bool(step.variables & fields) for step in written) > MAX_OPERATIONS:
        raise InputError(f"a formula may do at most {MAX_OPERATIONS} operations on φ")


def _spelled(step: Operation, name: Callable[[Term], str]) -> str:
    match step.function, step.operands:
        case np.power, (x, float(n)) if n.is_integer() and abs(n) <= LARGEST_UNROLLED_POWER:
            return f"{name(x)} ** {int(n)}"
    arguments = [name(operand) for operand in step.operands]
    if step.function in _SPELLINGS:
        return _SPELLINGS[step.function].format(*arguments)
    return f"np.{step.function.__name__}({', '.join(arguments)})"


@functools.cache
def _function(*lines: str, arguments: str = "phi, p") -> Any:
    """A function with this body. Its name is a hash of the body, as the cache of kernels needs."""
    body = "".join(f"    {line}\n" for line in lines)
    name = f"formula_{hashlib.sha256(body.encode()).hexdigest()[:24]}"
    namespace: dict[str, Any] = {"np": np, "choose": choose, "erf": erf, "__name__": __name__}
    exec(f"def {name}({arguments}):\n{body}", namespace)
    return np.errstate(all="ignore")(namespace[name])  # a branch that is not taken may be undefined


def _locators(on_rows: list[str], at: list[str]) -> Locators:
    return _function(*on_rows, arguments="tables, plane, row"), _function(*at, arguments="rows, j")


NO_LOCATORS = _locators(["return tables"], ["return rows"])  # for p that is the same everywhere
