"""Readers of a case's values. Each returns a plain value, or raises an error with the remedy."""

import datetime
import re
from collections.abc import Callable, Collection, Mapping
from numbers import Integral, Real
from typing import Any, cast

import numpy as np

from parch.expressions.constants import constants_in_scope
from parch.expressions.formula import Formula
from parch.support.errors import InputError, suggestion, warn

Reader = Callable[[Any], Any]

# Wide enough for SI units, and narrow enough that the scheme's products cannot overflow.
SMALLEST, LARGEST = 1e-40, 1e40
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_NOT_FINITE = re.compile(r"\s*[-+]*(nan|inf|infinity)\s*", re.I)
_AMOUNT = r"(\d{1,9}(?:\.\d{1,9})?) ?(d|days?|h|hours?|m|min|minutes?|s|sec|seconds?) ?"


def number(value: Any) -> float:
    """A finite number, which may be written as a formula in the case's constants."""
    if isinstance(value, np.generic | np.ndarray) and not value.ndim:
        value = value.item()  # single precision would overflow in the comparison below
    if isinstance(value, str):
        if _NOT_FINITE.fullmatch(value):
            raise InputError("give a finite number")
        value = Formula(value, (), constants_in_scope())()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError("give a number")
    if not -LARGEST <= cast(float, value) <= LARGEST:  # a huge integer has no float
        raise InputError(f"give a finite number, at most {LARGEST:g} in size")
    return float(value)


def positive(value: Any) -> float:
    if number(value) < SMALLEST:
        raise InputError(f"give a positive number, at least {SMALLEST:g}")
    return number(value)


def not_negative(value: Any) -> float:
    """Zero, or a number that `positive` accepts. Adding 0.0 turns −0.0 into 0.0."""
    if number(value) < 0:
        raise InputError("give a number that is not negative")
    return number(value) + 0.0 and positive(value)


def integer(low: int, high: int) -> Reader:
    def read(value: Any) -> int:
        if isinstance(value, str) and re.fullmatch(r"\s*\+?[0-9]{1,30}\s*", value):
            value = int(value)
        exact = isinstance(value, Integral) and not isinstance(value, bool)
        value = int(value) if exact else number(value)
        if value != int(value) or not low <= value <= high:
            raise InputError(f"give a whole number from {low} to {high}")
        return int(value)

    return read


def text(value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise InputError("give a text in quotes")
    return value


def word(value: Any) -> str:
    """Normalise a key or a choice to lower case, with _ as its only separator."""
    return re.sub(r"[-_\s–]+", "_", str(value).strip().lower())


def choice(*choices: str) -> Reader:
    def read(value: Any) -> str:
        for option in choices:
            if word(text(value)) == word(option):
                return option
        raise InputError(suggestion(value.lower(), choices))

    return read


def auto_or(read: Reader) -> Reader:
    def read_unless_auto(value: Any) -> Any:
        try:
            return "auto" if isinstance(value, str) and word(value) == "auto" else read(value)
        except InputError as error:
            raise InputError(f'{error}, or write "auto"') from None

    return read_unless_auto


def list_of(read: Reader, least: int, most: int) -> Reader:
    """A reader of a list of `least` to `most` items. A single item needs no brackets."""

    def read_all(value: Any) -> list:
        value = value.tolist() if isinstance(value, np.ndarray) else value
        items = list(value) if isinstance(value, list | tuple | range) else [value]
        if not least <= len(items) <= most:
            count = str(least) if least == most else f"{least} to {most}"
            raise InputError(f"give a list of {count} values, in square brackets")
        return [read(item) for item in items]

    return read_all


def truth(value: Any) -> bool:
    if word(value) not in ("true", "false"):
        raise InputError("write true or false")
    return word(value) == "true"


def table(value: Any, readers: Mapping[str, Reader] | None = None) -> dict[str, Any]:
    """A table with its keys normalised by `word`. With `readers`, only their keys are allowed."""
    if not isinstance(value, Mapping):
        raise InputError("give a table, such as { key = value }")
    result = {}
    for spelling, item in value.items():
        key = word(spelling)
        if key in result:
            raise InputError(f"{key} is given twice; keep one")
        if readers is not None and key not in readers:
            raise InputError(f"the key {key[:40]} is unknown; {suggestion(key, readers)}")
        try:
            result[key] = readers[key](item) if readers else item
        except InputError as error:
            raise InputError(f"for {key}, {error}") from None
    return result


def formula(value: Any) -> str:
    """A formula's text. It is parsed later, since its variables depend on the grid."""
    return text(value) if isinstance(value, str) else repr(number(value))


def formula_or(read: Reader, variables: Collection[str] = ("phi", "t")) -> Reader:
    """A reader that keeps a formula in the `variables` as text, and passes others to `read`."""

    def read_unless_it_varies(value: Any) -> Any:
        if not isinstance(value, str) or _NOT_FINITE.fullmatch(value):
            return read(value)
        parsed = Formula(value, variables, constants_in_scope(), is_thermal=True)
        return value if parsed.variables else read(value)

    return read_unless_it_varies


def constant(value: Any) -> float | str:
    """A number, in quotes or not, or else the text of a formula."""
    is_formula = isinstance(value, str) and not re.fullmatch(
        r"[-+\s]*[\d.]+([eE][-+]?\d+)?\s*", value
    )
    return text(value) if is_formula else number(value)


def seconds(value: Any) -> float:
    """Convert a wall time such as "23h30m", "90s", or SLURM's "1-12:00:00" to seconds."""
    written = str(value).strip().lower() if not isinstance(value, bool | list | dict) else ""
    total = 0.0
    if re.fullmatch(f"(?:{_AMOUNT}){{1,4}}", written):
        total = sum(float(n) * _SECONDS[unit[0]] for n, unit in re.findall(_AMOUNT, written))
    elif slurm := re.fullmatch(r"(?:(\d{1,6})-)?(\d{1,9}(?::\d{1,2}){0,2})", written):
        parts = [int(part) for part in slurm[2].split(":")]
        units = "hms" if slurm[1] or len(parts) == 3 else "ms"
        total = int(slurm[1] or 0) * _SECONDS["d"]
        total += sum(part * _SECONDS[unit] for part, unit in zip(parts, units, strict=False))
    if not total > 0:
        raise InputError('give a positive duration, such as "90s", "23h30m" or "1-12:00:00"')
    return total


def duration(value: Any) -> str:
    """A valid wall time, as text. A bare number means minutes, with a warning."""
    written = str(value).strip() if isinstance(value, str | Integral | datetime.time) else ""
    seconds(written)
    if written.isdigit():
        warn(f'the duration {written} means minutes, as in SLURM; write "{written}m" to say so')
        return f"{written}m"
    return written
