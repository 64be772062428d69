"""What a run's case.toml holds: the settings, with the formulas that their numbers came from.

A number that depends on a constant is stored as its formula, so that it follows a change of the
constant. The section [evaluated] has the numbers, for readers that do not load the case.
"""

import re
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from parch.case.fields import Settings, section_of
from parch.case.keys import CONSTANT, FIELD, plain_key
from parch.case.model import constants_of
from parch.expressions.constants import Constants
from parch.expressions.formula import as_parsed
from parch.expressions.values import number, table
from parch.support.errors import warn

HEADER = "# The case as parch ran it, with its defaults filled in.\n"
EVALUATED = "evaluated"
# This key marks a case that was stored before format 4, which kept only the numbers.
LOST = "lost formulas"
# Defaults that follow from other keys. They are left out if one of those keys is a formula.
_DERIVED = {
    "grid.length": ("grid.shape",),
    "method.parameter": ("method.name",),
    "time.dt": ("grid.", "model.", FIELD),
    "output.snapshots": ("time.start", "time.end"),
}


def with_formulas(settings: Settings, given: Settings) -> dict[str, Any]:
    """The settings, with what was `given` in place of each number that depends on a constant."""
    constants, kept = constants_of(settings), dict(settings)
    with constants.in_scope():
        for key in settings.keys() & given.keys():
            own = given[key]
            if key.startswith(FIELD):  # the keys of [initial] are the defaults of every field
                own = table(own)
                own["initial"] = section_of(given, "initial.") | table(own.get("initial", {}))
            kept[key] = _as_written(settings[key], own, constants)
            if key.startswith(FIELD) and "mean" not in own["initial"]:
                kept[key] = _without_default_mean(kept[key], settings[key])
    name = given.get("method.name")
    if isinstance(name, str) and _uses(name.partition(";")[2], constants):
        kept["method.name"] = name
    formulas = [key for key in kept if kept[key] != settings[key]]
    for key, origins in _DERIVED.items():
        if key not in given and any(formula.startswith(origins) for formula in formulas):
            kept.pop(key, None)
    return kept


def _as_written(value: Any, written: Any, constants: Constants) -> Any:
    if isinstance(value, str) or not _uses(written, constants):
        return value
    if isinstance(value, Mapping):
        entries = table(written) if isinstance(written, Mapping) else {}
        return {key: _as_written(item, entries.get(key), constants) for key, item in value.items()}
    if isinstance(value, list):  # whole, since a list may have been sorted or repeated
        return _plain([written] if isinstance(written, str) else written)
    is_its_formula = not isinstance(value, bool) and number(written) == value
    return written if is_its_formula else value


def _without_default_mean(field: dict[str, Any], numbers: Mapping[str, Any]) -> dict[str, Any]:
    """The default is the middle of the span, so it must follow a span that is a formula."""
    if field["span"] == numbers["span"]:
        return field
    return field | {"initial": {k: x for k, x in field["initial"].items() if k != "mean"}}


def _uses(written: Any, constants: Constants) -> bool:
    if isinstance(written, str):
        return any(word in constants for word in re.findall(r"\w+", as_parsed(written)))
    items = written.values() if isinstance(written, Mapping) else written
    is_nested = isinstance(written, Mapping | list | tuple) or np.ndim(written) > 0
    return is_nested and any(_uses(item, constants) for item in items)


def _plain(written: Any) -> Any:
    """Nested lists of texts and numbers, in the types that TOML has."""
    if isinstance(written, str):
        return str(written)
    if isinstance(written, list | tuple) or np.ndim(written) > 0:
        return [_plain(item) for item in written]
    return int(written) if isinstance(written, Integral) else float(written)


def warn_of_lost_formulas(original: Settings, given: Settings, overridden: Settings) -> None:
    """Say which numbers cannot follow a changed constant, in a case that has lost its formulas."""
    changed = [k for k in original if k.startswith(CONSTANT) and given.get(k) != original[k]]
    if LOST not in given or not changed:
        return
    fixed, set_anew = _numbers(given), tuple(f"{plain_key(key)}." for key in overridden)
    physical = (key for key in fixed if key.startswith(("model.", FIELD)))
    if keys := [key for key in physical if not f"{key}.".startswith(set_anew)]:
        warn(
            f"{changed[0]} changes, but an earlier parch stored this case, and kept only the "
            "number of each formula of constants. Its box, start and times will not follow, nor "
            f"will {', '.join(f'{key} = {fixed[key]}' for key in keys)}. Set each of those again, "
            "to its formula or its number"
        )


def _numbers(settings: Settings, prefix: str = "") -> dict[str, Any]:
    """The numbers and lists of them, by their full keys."""
    found: dict[str, Any] = {}
    for key, value in settings.items():
        if isinstance(value, Mapping) and key != "initial":
            found |= _numbers(value, f"{prefix}{key}.")
        elif not isinstance(value, Mapping | bool | str):
            found[prefix + key] = value
    return found
