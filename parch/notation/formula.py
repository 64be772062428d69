"""Formulas from case files. They are parsed and walked, and never run as code."""

import ast
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from parch.errors import InputError, suggestion

MAX_LENGTH = 20_000
MAX_DEPTH = 100
MAX_POWER = 1000
CONTEXT = 20  # characters on each side of an error

VARIABLES = ("x", "y", "z", "t", "phi")
CONSTANTS = {"pi": np.pi, "e": np.e}
FUNCTIONS: dict[str, np.ufunc] = {
    **{
        name: getattr(np, name)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log", "log10", "sqrt")
    },
    **{"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2},
    **{"arcsin": np.arcsin, "arccos": np.arccos, "arctan": np.arctan, "arctan2": np.arctan2},
    **{"abs": np.abs, "sign": np.sign, "floor": np.floor, "ceil": np.ceil, "mod": np.mod},
    **{"min": np.minimum, "max": np.maximum, "hypot": np.hypot, "ln": np.log},
}
_OPERATORS: dict[type, np.ufunc] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.Mod: np.mod, ast.USub: np.negative, ast.UAdd: np.positive},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
}
_TYPESET = str.maketrans(
    {"^": "**", "π": "pi", "−": "-", "–": "-", "×": "*", "·": "*", "²": "**2", "³": "**3"}
)

# A formula is kept in postfix order: numbers, names of variables, and functions.
Instruction = float | str | np.ufunc


def normalised(text: str) -> str:
    """As Python's parser will take it, which reserves the word lambda."""
    return re.sub(r"\blambda\b", "λ", " ".join(text.translate(_TYPESET).split()))


def as_parsed(name: str) -> str:
    return unicodedata.normalize("NFKC", normalised(name))


class Formula:
    """Arithmetic on the given variables, evaluated in double precision on arrays.

    `named` are other formulas, which are written out where their names stand. Those names are
    told apart by their letter case, so that T need not be t. No others are.
    """

    def __init__(
        self,
        text: str,
        variables: Collection[str] = (),
        named: Mapping[str, "Formula"] = MappingProxyType({}),
    ) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"a formula may have at most {MAX_LENGTH} characters")
        if "#" in text:
            raise InputError("a formula cannot hold a comment; put it after the closing quote")
        self._variables, self._named = variables, named
        plain = normalised(text)
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(plain, mode="eval")
        except (RecursionError, MemoryError):
            raise InputError("this formula has too many terms or levels") from None
        except (SyntaxError, ValueError) as error:
            cause = str(getattr(error, "msg", error)).split(".")[0].split(";")[0]
            place = _place(plain, (getattr(error, "offset", 0) or len(plain) + 1) - 1)
            raise InputError(
                f"{place}, this is no number or formula ({cause}); write products with *, "
                "and decimals with a point, as in 0.5*sin(2*pi*x)"
            ) from None
        self._program: list[Instruction] = []
        try:
            self._emit(tree.body, depth=0)
        except InputError as error:
            before = plain.encode()[: self._node.col_offset].decode()  # the offset is in bytes
            raise InputError(f"{_place(plain, len(before))}, {error}") from None

    def uses(self, variable: str) -> bool:
        return variable in self._program

    def __call__(self, **values: Any) -> Any:
        with np.errstate(all="ignore"):  # callers check that the result is finite
            return self.walk(lambda function, *xs: np.asarray(function(*xs), float), values)

    def walk(self, apply: Callable[..., Any], values: Mapping[str, Any]) -> Any:
        """The result if `apply(function, *operands)` does each operation."""
        stack: list[Any] = []
        for item in self._program:
            if isinstance(item, np.ufunc):
                stack[-item.nin :] = [apply(item, *stack[-item.nin :])]
            else:
                stack.append(values[item] if isinstance(item, str) else item)
        return stack[0]

    def _emit(self, node: ast.expr, depth: int) -> None:
        chain = []  # a + b + c … is a deep tree, but no nesting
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
            case ast.Compare(ops=[op], left=left, comparators=[right]) if type(op) in _OPERATORS:
                self._apply(_OPERATORS[type(op)], [left, right], depth)
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]):
                self._apply(_function(name.lower(), len(operands)), operands, depth)
            case ast.Tuple():
                raise InputError("write decimals with a point, and lists in square brackets")
            case _:
                raise InputError("a formula holds only numbers, names, + - * / ^ % < >, functions")
        for link in reversed(chain):
            self._apply(_OPERATORS[type(link.op)], [link.right], depth)

    def _meaning(self, name: str) -> list[Instruction]:
        if name in self._named:
            return self._written_out(name)
        plain = name.lower().replace("φ", "phi")
        if name == "T" and "phi" in self._variables and "t" in self._variables:
            raise InputError("give the temperature T under [constants], or write t for the time")
        if plain in self._variables or plain in CONSTANTS:
            return [CONSTANTS.get(plain, plain)]
        if plain == "phi":
            raise InputError("this cannot depend on φ; model.free_energy and model.mobility can")
        known = [*self._variables, *CONSTANTS, *self._named]
        alike = [other for other in self._named if other.lower() == plain]
        remedy = f"did you mean {alike[0]}?" if alike else suggestion(name, known)
        raise InputError(f"the name {name[:40]} is unknown here; {remedy}")

    def _written_out(self, name: str) -> list[Instruction]:
        other = self._named[name]
        if foreign := [v for v in VARIABLES if other.uses(v) and v not in self._variables]:
            raise InputError(f"{name} depends on {foreign[0]}, which this value cannot")
        if len(self._program) + len(other._program) > MAX_LENGTH:
            raise InputError("with its constants written out, this formula is too long")
        return other._program

    def _apply(self, function: np.ufunc, operands: list[ast.expr], depth: int) -> None:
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


def _function(name: str, arguments: int) -> np.ufunc:
    if name not in FUNCTIONS:
        raise InputError(f"there is no function {name[:40]}; {suggestion(name, FUNCTIONS)}")
    if arguments != FUNCTIONS[name].nin:
        raise InputError(
            f"{name} takes {FUNCTIONS[name].nin} argument(s); write decimals with a point"
        )
    return FUNCTIONS[name]


def _place(text: str, position: int) -> str:
    """The surroundings of a character, with a mark before it."""
    start, end = max(0, position - CONTEXT), position + CONTEXT
    shown = f"{text[start:position]}▶{text[position:end]}".replace("**", "^")
    return f"at {'…' if start else ''}{shown}{'…' if end < len(text) else ''}"
