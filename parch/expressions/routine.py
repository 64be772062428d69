"""A formula in φ and t, and its derivatives, as functions that NumPy and numba can both run.

The functions are written from the formula's graph, so no text of the user's is in them. Whatever
does not depend on φ is worked out beforehand and passed as a parameter. One compiled kernel then
serves all times, and all values of the constants.
"""

import functools
import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parch.expressions.calculus import Graph, Operation, Term, evaluate, variables_of
from parch.expressions.formula import Formula
from parch.expressions.functions import Function, choose, erf
from parch.expressions.intervals import Interval, enclose
from parch.support.errors import InputError

Parameters = tuple[float, ...]
Pointwise = Callable[[Any, Parameters], Any]

MAX_OPERATIONS = 500  # on φ, in the formula itself: more would take minutes to compile
LARGEST_UNROLLED_POWER = 64
_SPELLINGS: dict[Function, str] = {
    **{np.add: "{} + {}", np.subtract: "{} - {}", np.multiply: "{} * {}", np.divide: "{} / {}"},
    **{np.less: "1.0 * ({} < {})", np.less_equal: "1.0 * ({} <= {})"},
    **{np.greater: "1.0 * ({} > {})", np.greater_equal: "1.0 * ({} >= {})", np.negative: "-{}"},
    **{np.equal: "1.0 * ({} == {})", np.not_equal: "1.0 * ({} != {})"},
    **{choose: "choose({}, {}, {})", erf: "erf({})"},
}


class Program:
    """Writes functions of `arguments` for the terms of a graph, all with the same parameters.

    `watched` is the term whose change in time a step must follow.
    """

    watched: Term

    def __init__(self, graph: Graph, arguments: Sequence[str]) -> None:
        self._graph, self._arguments = graph, arguments
        self._places: dict[Term, int] = {}  # in the parameters

    def function(self, *terms: Term) -> Pointwise:
        """f(phi, p). With several arguments `phi` is a tuple, as is the result of several terms."""
        count = len(self._arguments)
        lines, results = self._lines(
            terms, [f"phi[{n}]" for n in range(count)] if count > 1 else ["phi"]
        )
        return _function("phi, p", *lines, f"return {', '.join(results)}")

    def in_place(self, terms: Sequence[Term], stride: int) -> Callable[..., None]:
        """f(work, j, p), for arguments and then results that lie `stride` apart from work[j] on."""
        places = [f"work[j + {n * stride}]" for n in range(len(self._arguments) + len(terms))]
        lines, results = self._lines(terms, places[: len(self._arguments)])
        stores = map("{} = {}".format, places[len(self._arguments) :], results)
        return _function("work, j, p", *lines, *stores)

    def parameters(self, time: float) -> Parameters:
        """Once all functions are written."""
        values = evaluate(self._steps_to_parameters, self._places, {"t": time}, enclose)
        return tuple(map(float, values)) or (0.0,)

    def watch(self, phi: Any, time: np.ndarray | Interval) -> Any:
        """The values of `watched`, or its bounds over intervals of time."""
        given = dict(zip(self._arguments, phi if isinstance(phi, tuple) else [phi], strict=False))
        return evaluate(self._steps_to_watched, [self.watched], given | {"t": time}, enclose)[0]

    @functools.cached_property
    def _steps_to_parameters(self) -> list[Operation]:
        return self._graph.steps_to(self._places)

    @functools.cached_property
    def _steps_to_watched(self) -> list[Operation]:
        return self._graph.steps_to([self.watched])

    def _lines(self, terms: Sequence[Term], given: Sequence[str]) -> tuple[list[str], list[str]]:
        names: dict[Term, str] = {name: f"v{n}" for n, name in enumerate(self._arguments)}

        def name(operand: Term) -> str:
            if operand in names:
                return names[operand]
            return f"p[{self._places.setdefault(operand, len(self._places))}]"

        # Python's own floats would raise errors.
        lines = [f"v{n} = np.float64({value})" for n, value in enumerate(given)]
        for step in self._graph.steps_to(terms):
            if step.variables - {"t"}:
                lines.append(f"v{len(names)} = {_spelled(step, name)}")
                names[step] = f"v{len(names)}"
        return lines, [name(term) + ("" if term in names else " + 0.0 * v0") for term in terms]


class Routine(Program):
    """`functions[n](phi, parameters(t))` is the n-th derivative by φ, and the last is watched.

    With `only_switches` it is not the formula's value, but tells when that jumps in time.
    """

    def __init__(
        self,
        formula: Formula,
        derivatives: int = 0,
        only_switches: bool = False,
        arguments: Sequence[str] = ("phi",),
    ) -> None:
        super().__init__(graph := Graph(), arguments)
        self.uses_phi, self.uses_time = formula.uses("phi"), formula.uses("t")
        terms = [graph.term(formula)]
        if only_switches:
            terms = [graph.switches(terms[0])]
            self.uses_time = bool(variables_of(terms[0]))
        require_short(graph, terms, {"phi"})
        self.is_linear = graph.is_linear(terms[0])
        for _ in range(derivatives):
            terms.append(graph.derivative(terms[-1]))
        self.functions, self.watched = tuple(map(self.function, terms)), terms[-1]


def require_short(graph: Graph, terms: Sequence[Term], fields: set[str]) -> None:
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
def _function(signature: str, *lines: str) -> Any:
    """Its name tells it from any other, as the cache of kernels needs."""
    body = "".join(f"    {line}\n" for line in lines)
    name = f"formula_{hashlib.sha256(body.encode()).hexdigest()[:24]}"
    namespace: dict[str, Any] = {"np": np, "choose": choose, "erf": erf, "__name__": __name__}
    exec(f"def {name}({signature}):\n{body}", namespace)
    return np.errstate(all="ignore")(namespace[name])  # a branch that is not taken may be undefined
