"""Reading a case's [constants]."""

import re
from collections.abc import Mapping
from typing import Any

from parch.case.fields import names_of
from parch.case.keys import CONSTANT, FIELD, NAMED
from parch.case.model import constants_of
from parch.expressions.constants import Constants, check_name
from parch.expressions.formula import as_parsed
from parch.expressions.values import constant, number
from parch.support.errors import naming, warn

_NAME = re.compile(r"(?<![\w.])(?![eE] ?\*\*)[^\W\d]\w*")  # e^x leaves no doubt
_NO_FORMULAS = "file", "dataset", "axes", "walls", "name", "kind", "wall_limit", "checkpoint_every"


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
    """Warn of a name that may be a forgotten constant, but has another meaning without it.

    A formula reads the name of a variable or a field in any letter case, and e as Euler's number.
    """
    named = {as_parsed(key.removeprefix(CONSTANT)) for key in given if key.startswith(CONSTANT)}
    if not named & {"d", "f"}:  # e is in doubt only among constants that go by the alphabet
        named.add("e")
    variables = {*"xyztk", *names_of(given)}
    meanings = {name: (name, name) for name in "xyztk"} | {"e": ("Euler's number", "exp(1)")}
    meanings |= {name: (f"the field {name}", name) for name in names_of(given) if name != "phi"}
    for key, value in given.items():
        for name in sorted(set(_NAME.findall(_text({key: value}))) - named - variables):
            if name.lower() in meanings:
                meaning, plain = meanings[name.lower()]
                warn(
                    f"{key}: there is no constant {name}, so it is taken for {meaning}. Define it "
                    f"under [constants], or write {plain} if that is meant"
                )


def _text(value: Any) -> str:
    """All formulas in a value, joined."""
    if isinstance(value, Mapping):
        value = [item for key, item in value.items() if _may_be_formula(str(key))]
    if isinstance(value, list | tuple):
        return " ".join(map(_text, value))
    return as_parsed(value) if isinstance(value, str) else ""


def _may_be_formula(key: str) -> bool:
    return key.startswith(NAMED) or key.rpartition(".")[2] not in _NO_FORMULAS
