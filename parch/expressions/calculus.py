"""Exact derivatives of formulas, on a graph in which no value is computed twice."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from parch.expressions.formula import SCALING, Formula
from parch.expressions.functions import COMPARISONS, Function, choose, erf

# The partial derivatives of f(a, b, …). A function that is not here is piecewise constant.
_PARTIALS: dict[Function, tuple[str, ...]] = {
    np.add: ("1", "1"),
    np.subtract: ("1", "-1"),
    np.multiply: ("b", "a"),
    np.divide: ("1/b", "-f/b"),
    np.power: ("b*a^(b - 1)", "f*log(a)"),
    np.negative: ("-1",),
    np.sqrt: ("0.5/f",),
    np.exp: ("f",),
    np.log: ("1/a",),
    np.log10: ("1/(a*log(10))",),
    np.log1p: ("1/(1 + a)",),
    np.expm1: ("exp(a)",),
    np.arctanh: ("1/(1 - a^2)",),
    erf: ("2/sqrt(pi)*exp(-a^2)",),
    choose: ("0", "a != 0", "a == 0"),
    np.sin: ("cos(a)",),
    np.cos: ("-sin(a)",),
    np.tan: ("1 + f^2",),
    np.sinh: ("cosh(a)",),
    np.cosh: ("sinh(a)",),
    np.tanh: ("1 - f^2",),
    np.arcsin: ("1/sqrt(1 - a^2)",),
    np.arccos: ("-1/sqrt(1 - a^2)",),
    np.arctan: ("1/(1 + a^2)",),
    np.arctan2: ("b/(a^2 + b^2)", "-a/(a^2 + b^2)"),
    np.hypot: ("a/f", "b/f"),
    np.abs: ("2*(a >= 0) - 1",),
    np.mod: ("1", "-floor(a/b)"),
    np.minimum: ("a < b", "a >= b"),
    np.maximum: ("a > b", "a <= b"),
}
_JUMPING = {*COMPARISONS, np.sign, np.floor, np.ceil, np.mod}


@dataclass(frozen=True, eq=False)
class Operation:
    function: Function
    operands: tuple["Term", ...]
    variables: frozenset[str]


Term: TypeAlias = float | str | Operation  # a text is the name of a variable


def variables_of(term: Term) -> frozenset[str]:
    if isinstance(term, Operation):
        return term.variables
    return frozenset([term] if isinstance(term, str) else [])


class Graph:
    """Builds terms, each operation only once, and knows the order in which to compute them."""

    def __init__(self) -> None:
        self._operations: dict[tuple, Operation] = {}  # each after its operands

    def term(self, formula: Formula, values: Mapping[str, Term] | None = None) -> Term:
        """The formula as a term, with `values` in place of some of its variables."""
        return formula.walk(
            self.apply, {name: name for name in formula.variables} | {**(values or {})}
        )

    def combination(self, factors: Iterable[float], terms: Iterable[Term]) -> Term:
        """Σ factor·term."""
        total: Term = 0.0
        for factor, term in zip(factors, terms, strict=True):
            total = self.apply(np.add, total, self.apply(np.multiply, float(factor), term))
        return total

    def gershgorin_bound(self, row: Sequence[Term], diagonal: int, sign: float = 1.0) -> Term:
        """sign·aᵢᵢ + Σⱼ|aᵢⱼ| for the row i of a matrix, with the sum over j ≠ i."""
        others = [self.apply(np.abs, term) for j, term in enumerate(row) if j != diagonal]
        return self.combination([sign] + [1.0] * len(others), [row[diagonal], *others])

    def switches(self, terms: Iterable[Term]) -> Term:
        """A term in t that jumps whenever one of these has a jump that depends on t alone."""
        total: Term = 0.0
        for step in self.steps_to(terms):
            if step.variables == {"t"} and step.function in _JUMPING:
                total = self.apply(np.add, self.apply(np.multiply, total, 0.7), step)
        return total

    def factors_in_time(self, terms: Sequence[Term]) -> list[Term]:
        """The largest parts of these terms that depend on t and on nothing else."""
        mixed = (step for step in self.steps_to(terms) if step.variables != {"t"})
        parts = [*terms, *(operand for step in mixed for operand in step.operands)]
        return [part for part in dict.fromkeys(parts) if variables_of(part) == {"t"}]

    def separates_time(self, term: Term) -> bool:
        """Whether the term is a sum of products whose factors depend on t alone, or not on t."""
        return all(
            step.function in (np.add, np.subtract, np.negative, np.multiply, choose)
            or (step.function is np.divide and "t" not in variables_of(step.operands[1]))
            for step in self.steps_to([term])
            if step.variables > {"t"}
        )

    def is_linear(self, term: Term, by: str) -> bool:
        """Whether the term is a + b·v in the variable v, where a and b depend on t alone."""
        steps = (step for step in self.steps_to([term]) if by in step.variables)
        is_smooth = not any(step.function in (*_JUMPING, choose) for step in steps)
        has_others = variables_of(term) - {by, "t"}
        return is_smooth and not has_others and by not in variables_of(self.derivative(term, by))

    def derivative(self, term: Term, by: str) -> Term:
        """The chain rule, applied to each operation in turn."""
        slopes: dict[Term, Term] = {by: 1.0}
        for operation in self.steps_to([term]):
            names = dict(zip("ab", operation.operands, strict=False), f=operation)
            rules = _PARTIALS.get(operation.function, ())
            for operand, rule in zip(operation.operands, rules, strict=False):
                if operand in slopes:
                    partial = _parsed(rule).walk(self.apply, names)
                    link = self.apply(np.multiply, partial, slopes[operand])
                    slopes[operation] = self.apply(np.add, slopes.get(operation, 0.0), link)
        return slopes.get(term, 0.0)

    def steps_to(self, terms: Iterable[Term]) -> list[Operation]:
        """The operations that these terms need, each after its operands."""
        needed = set(terms)
        for operation in reversed(self._operations.values()):
            if operation in needed:
                needed.update(operation.operands)
        return [operation for operation in self._operations.values() if operation in needed]

    def apply(self, function: Function, *operands: Term) -> Term:
        """The term for an operation, in its cheapest form."""
        numbers = [x for x in operands if isinstance(x, float)]
        if len(numbers) == function.nin:
            with np.errstate(all="ignore"):
                return float(function(*numbers))
        match function, operands:
            case np.multiply, (0, _) | (_, 0):
                return 0.0
            case (np.add, (0, x)) | (np.multiply, (1, x)) | (np.positive, (x,)):
                return x
            case (np.add | np.subtract, (x, 0)) | (np.multiply | np.power, (x, 1)):
                return x
            case _, (float(condition), x, y):
                return x if condition else y
            case np.divide, (x, y) if variables_of(x) - {"t"} and variables_of(y) <= {"t"}:
                return self.apply(np.multiply, x, self.apply(np.divide, 1.0, y))
            case np.power, (float(base), x) if base > 0:
                return self.apply(np.exp, self.apply(np.multiply, float(np.log(base)), x))
        term = self._operation(function, *operands)
        # A product is 0 where a comparison in it is, even if the rest is undefined there.
        for factor in operands if function is np.multiply else operands[: function in SCALING]:
            for mask in dict.fromkeys(_masks(factor)):
                term = self._operation(choose, mask, term, 0.0)
        return term

    def _operation(self, function: Function, *operands: Term) -> Operation:
        variables = frozenset().union(*map(variables_of, operands))
        return self._operations.setdefault(
            (function, operands), Operation(function, operands, variables)
        )


def _masks(term: Term) -> list[Term]:
    """The comparisons that are factors of this term."""
    if not isinstance(term, Operation):
        return []
    if term.function is choose and term.operands[2] == 0:
        return [term.operands[0], *_masks(term.operands[1])]
    is_opposite = term.function is np.subtract and _masks(term.operands[1]) == [term.operands[1]]
    return [term] if term.function in COMPARISONS or is_opposite else []


def evaluate(
    steps: Iterable[Operation],
    terms: Iterable[Term],
    variables: Mapping[str, Any],
    apply: Callable[..., Any],
) -> list[Any]:
    """The values of the terms. `apply(function, *operands)` carries out each of the steps."""
    values: dict[Any, Any] = dict(variables)
    with np.errstate(all="ignore"):
        for step in steps:
            values[step] = apply(step.function, *(values.get(x, x) for x in step.operands))
    return [values.get(term, term) for term in terms]


@functools.cache
def _parsed(rule: str) -> Formula:
    return Formula(rule, "abf")
