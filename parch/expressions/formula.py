"""Formulas from case files. They are parsed and interpreted, and never executed as Python code."""

import ast
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from parch.expressions.functions import COMPARISONS, Function, choose, function_named
from parch.support.errors import InputError, suggestion

MAX_LENGTH = 20_000
MAX_DEPTH = 100
MAX_POWER = 1000
CONTEXT = 20  # characters on each side of an error

VARIABLES = ("x", "y", "z", "t", "phi")
WAVEVECTOR = ("k", "kx", "ky", "kz")  # unlike VARIABLES, these may also name constants
CONSTANTS = {"pi": np.pi, "e": np.e}
_OPERATORS: dict[type, Function] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
    **{ast.Eq: np.equal, ast.NotEq: np.not_equal},
}
SCALING = np.divide, np.negative  # these give zero where their first operand is zero
_FOREIGN_NOTATION = {
    r":=|;": "define each name under [constants], and give only the last expression here",
    r"\w\s*\[": "put a function's arguments in round brackets, as in log(phi)",
    r"&|\band\b": "multiply conditions that must both hold, as in (a < b)*(b < c)",
    r"\|\||\bor\b": "write max(a < b, c < d) for conditions of which one must hold",
    r"\|": "write abs(a) for a size, or max(a < b, c < d) for conditions of which one must hold",
    r"\?|\belse\b": "write a choice as if(condition, a, b)",
    r"(?<![<>=!])=(?!=)": "give only what stands to the right of =",
    r"\b(np|numpy|math|std)\s*(\.|::)": "write a function's bare name, as in log(phi)",
    r"(\b[\d.]+|\))\s*\(": "write products with *, as in 2*(phi - 1)",
}
_TYPESET = str.maketrans(
    {"^": "**", "π": "pi", "−": "-", "–": "-", "×": "*", "·": "*", "²": "**2", "³": "**3"}
)

# A formula is kept in postfix order: numbers, names of variables, and functions.
Instruction = float | str | Function


def normalised(text: str) -> str:
    """Translate a formula to Python's syntax, and rename the reserved words lambda and if."""
    text = re.sub(r"\.(?=[*/])", "", " ".join(text.translate(_TYPESET).split()))  # MATLAB's .^
    text = re.sub(r"(?<![\w.])([\d.]+)[dD](?=[-+]?\d+\b)", r"\1e", text)  # Fortran's 1.0D+3
    return re.sub(r"\bif(?= ?\()", "IF", re.sub(r"\blambda\b", "λ", text))


def as_parsed(name: str) -> str:
    """A name in the spelling that it has after parsing, which normalises Unicode."""
    return unicodedata.normalize("NFKC", normalised(name))


class Formula:
    """An arithmetic expression in the given variables, evaluated on arrays in double precision.

    `named` are other formulas, which are substituted for their names. Only those names are
    case-sensitive, so that a constant T can differ from the time t. If the formula `is_thermal`,
    a T that is not named is refused as a forgotten temperature. `axes` are the points that each
    coordinate takes.
    """

    def __init__(
        self,
        text: str,
        variables: Collection[str] = (),
        named: Mapping[str, "Formula"] = MappingProxyType({}),
        *,
        is_thermal: bool = False,
        axes: Mapping[str, np.ndarray] = MappingProxyType({}),
    ) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"a formula may have at most {MAX_LENGTH} characters")
        if "#" in text:
            raise InputError("a formula cannot hold a comment; put it after the closing quote")
        self._variables, self._named = variables, named
        self._is_thermal, self.axes = is_thermal, axes
        plain = self._text = normalised(text)
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(plain, mode="eval")
        except (RecursionError, MemoryError):
            raise InputError("this formula has too many terms or levels") from None
        except (SyntaxError, ValueError) as error:
            cause = str(getattr(error, "msg", error)).split(".")[0].split(";")[0]
            place = _place(plain, (getattr(error, "offset", 0) or len(plain) + 1) - 1)
            usual = "write products with *, and decimals with a point, as in 0.5*sin(2*pi*x)"
            raise InputError(
                f"{place}, this is no number or formula ({cause}); {_remedy(plain, usual)}"
            ) from None
        self._program: list[Instruction] = []
        try:
            self._emit(tree.body, depth=0)
        except InputError as error:
            before = plain.encode()[: self._node.col_offset].decode()  # the offset is in bytes
            raise InputError(f"{_place(plain, len(before))}, {error}") from None

    @property
    def variables(self) -> list[str]:
        """The variables that the formula uses, in order of appearance."""
        return list(dict.fromkeys(item for item in self._program if isinstance(item, str)))

    def uses(self, variable: str) -> bool:
        return variable in self._program

    @property
    def is_local(self) -> bool:
        """Whether it holds a coordinate."""
        return any(map(self.uses, "xyz"))

    def __call__(self, **values: Any) -> Any:
        with np.errstate(all="ignore"):  # callers check that the result is finite
            return self.walk(_masked, values, lambda value: (value, None))[0]

    def walk(
        self,
        apply: Callable[..., Any],
        values: Mapping[str, Any],
        leaf: Callable[[Any], Any] = lambda x: x,
    ) -> Any:
        """Evaluate the formula in another arithmetic, such as that of intervals.

        `apply(function, *operands)` does each operation, and `leaf` converts each number and each
        variable's value to an operand.
        """
        stack: list[Any] = []
        for item in self._program:
            if callable(item):
                stack[-item.nin :] = [apply(item, *stack[-item.nin :])]
            else:
                stack.append(leaf(values[item] if isinstance(item, str) else item))
        return stack[0]

    def _emit(self, node: ast.expr, depth: int) -> None:
        """Append the postfix instructions of a syntax tree to the program."""
        chain = []  # a + b + c … is a deep tree, but does not count as nesting
        while isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
            chain.append(node)
            node = node.left
        self._node = node  # where an error would be
        if depth > MAX_DEPTH:
            raise InputError(f"a formula may nest at most {MAX_DEPTH} levels deep")
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                self._program.append(float(value) if abs(value) < 1e308 else np.inf)
            case ast.Name(id=name):
                self._program += self._meaning(name)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                self._apply(_OPERATORS[type(op)], [operand], depth)
            case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
                sides = [node.left, *node.comparators]
                for n, comparison in enumerate(ops):
                    self._apply(_OPERATORS[type(comparison)], sides[n : n + 2], depth)
                    if n:
                        self._apply(np.multiply, [], depth)
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
                function = function_named(name.lower(), len(operands))
                self._apply(function, operands[: function.nin], depth)
                for further in operands[function.nin :]:
                    self._apply(function, [further], depth)
            case ast.Tuple():
                raise InputError("write decimals with a point, and lists in square brackets")
            case _:
                usual = "a formula holds only numbers, names, + - * / ^ % < >, functions"
                raise InputError(_remedy(self._text, usual))
        for link in reversed(chain):
            self._apply(_OPERATORS[type(link.op)], [link.right], depth)

    def _meaning(self, name: str) -> list[Instruction]:
        """The instructions that a name stands for: a named formula, a variable, or π or e."""
        if name in self._named:
            if name in self._variables and "t" not in self._variables:
                raise InputError(f"{name} is a wavenumber here; give the constant another name")
            return self._written_out(name)
        if name in self._variables:
            return [name]
        plain = name.lower().replace("φ", "phi")
        if name == "T" and self._is_thermal:
            raise InputError("give the temperature T under [constants], or write t for the time")
        if plain in self._variables or plain in CONSTANTS:
            return [CONSTANTS.get(plain, plain)]
        fields = getattr(self._named, "fields", ())  # which a case's `Constants` know
        if name in fields or (plain == "phi" and not fields):
            what = f"the field {name}" if fields else "φ"
            raise InputError(
                f"this cannot depend on {what}; a free energy, a mobility and a source can"
            )
        if plain == "phi":
            raise InputError(f"this case has no phi, but the fields {', '.join(fields)}")
        if name in ("x", "y", "t") or (name == "z" and "x" not in self._variables):
            raise InputError(f"this cannot depend on the {'time' if name == 't' else 'position'}")
        known = [*self._variables, *CONSTANTS, *self._named]
        alike = [other for other in self._named if other.lower() == plain]
        remedy = f"did you mean {alike[0]}?" if alike else suggestion(name, known)
        raise InputError(f"the name {name[:40]} is unknown here; {remedy}")

    def _written_out(self, name: str) -> list[Instruction]:
        other = self._named[name]
        if foreign := [v for v in other.variables if v not in self._variables]:
            raise InputError(f"{name} depends on {foreign[0]}, which this value cannot")
        if len(self._program) + len(other._program) > MAX_LENGTH:
            raise InputError("with its constants written out, this formula is too long")
        return other._program

    def _apply(self, function: Function, operands: list[ast.expr], depth: int) -> None:
        """Emit the operands and then the function, which is evaluated now if all are numbers."""
        for operand in operands:
            self._emit(operand, depth + 1)
        last = self._program[-function.nin :]
        if function is np.power and isinstance(last[-1], float) and abs(last[-1]) > MAX_POWER:
            raise InputError(f"a power may be at most {MAX_POWER} in size")
        numbers = [item for item in last if isinstance(item, float)]
        if len(numbers) == function.nin:
            with np.errstate(all="ignore"):
                self._program[-function.nin :] = [float(function(*numbers))]
        else:
            self._program.append(function)


def _remedy(text: str, otherwise: str) -> str:
    """Advice for a formula in another language's notation, or `otherwise` if none is recognised."""
    return next(
        (remedy for pattern, remedy in _FOREIGN_NOTATION.items() if re.search(pattern, text)),
        otherwise,
    )


def _masked(function: Function, *operands: tuple[Any, Any]) -> tuple[Any, Any]:
    """Apply a function to (value, mask) pairs, so that a false condition times anything is 0.

    Thus (x > 0)*log(x) is 0 for x ≤ 0, and not NaN. A mask is the product of the conditions among a
    value's factors, or None if there are none. A difference such as 1 − (x > 0) also counts as a
    condition.
    """
    values, masks = zip(*operands, strict=True)
    value, mask = np.asarray(function(*values), float), None
    if function in COMPARISONS or (function is np.subtract and masks[1] is values[1]):
        return value, value
    for factor in masks if function is np.multiply else masks[: function in SCALING]:
        if factor is not None:
            value, mask = choose(factor, value, 0.0), factor if mask is None else mask * factor
    return value, mask


def _place(text: str, position: int) -> str:
    """The text around a position, with ▶ at that position, for an error message."""
    start, end = max(0, position - CONTEXT), position + CONTEXT
    shown = f"{text[start:position]}▶{text[position:end]}".replace("**", "^").replace("IF(", "if(")
    return f"at {'…' if start else ''}{shown}{'…' if end < len(text) else ''}"
