"""Reading a case's [constants]."""

import re
from collections.abc import Mapping
from typing import Any

from parch.case.keys import CONSTANT, FIELD
from parch.case.model import constants_of
from parch.expressions.constants import Constants, check_name
from parch.expressions.formula import as_parsed
from parch.expressions.values import constant, number
from parch.support.errors import naming, warn

_DOUBTFUL = re.compile(r"(?<![\w.])([XYZT]|[eE](?! ?\*\*))\b")  # e^x leaves no doubt
_NO_FORMULAS = "initial.file", "initial.dataset", "initial.axes"


def read_constants(given: Mapping[str, Any]) -> tuple[dict[str, Any], Constants]:
    """The settings of the constants, and their parsed formulas."""
    settings = {key: value for key, value in given.items() if key.startswith(CONSTANT)}
    fields = {key: value for key, value in given.items() if key.startswith(FIELD)}
    for key in settings:
        with naming(key, given[key]):
            check_name(key.removeprefix(CONSTANT))
            settings[key] = constant(given[key])
    constants = constants_of(settings | fields)
    for key in settings:
        with naming(key, given[key]):
            formula = constants[key.removeprefix(CONSTANT)]
            if not formula.variables:
                number(formula())
    return settings, constants


def warn_of_idle_constants(original: Mapping[str, Any], given: Mapping[str, Any]) -> None:
    """An override of a name that nothing uses is most likely misspelt."""
    words = set(re.findall(r"\w+", " ".join(map(_text, given.values()))))
    for key, value in given.items():
        name = key.removeprefix(CONSTANT)
        if name != key and value != original.get(key) and as_parsed(name) not in words:
            warn(f"{key} changes nothing, as no value of this case uses the name {name}")


def warn_of_missing_constants(given: Mapping[str, Any]) -> None:
    """Some letters have a meaning of their own, which hides that their constant was forgotten."""
    named = {as_parsed(key.removeprefix(CONSTANT)) for key in given if key.startswith(CONSTANT)}
    if not named & {"d", "f"}:  # e is in doubt only among constants that go by the alphabet
        named.add("e")
    named |= {key.removeprefix(FIELD) for key in given}
    for key in (key for key in given if key not in _NO_FORMULAS):
        for letter in sorted(set(_DOUBTFUL.findall(_text(given[key]))) - named):
            plain = "exp(1)" if letter in "eE" else letter.lower()
            meaning = "Euler's number" if letter in "eE" else plain
            warn(
                f"{key}: there is no constant {letter}, so it is taken for {meaning}. Define it "
                f"under [constants], or write {plain} if that is meant"
            )


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return " ".join(map(_text, value))
    return as_parsed(value) if isinstance(value, str) else ""
