"""Reading the sections [fields.NAME], by which a case names its fields."""

import keyword
import re
from collections.abc import Callable
from functools import partial
from typing import Any

from parch.case.fields import EPSILON, GRADIENT, MOBILITY, Settings, in_field, names_of
from parch.case.keys import CONSTANT, FIELD, KEYS, MAX_FIELDS
from parch.case.mobility import read_mobility
from parch.expressions import values as v
from parch.expressions.formula import CONSTANTS
from parch.expressions.functions import FUNCTIONS
from parch.spectral.grid import AXES
from parch.support.errors import InputError, naming, shown, warn

KIND, FILE = "initial.kind", "initial.file"
SHARED = "initial.droplets_of"
_OF_OWN_DROPLETS = "initial.mean", "initial.radius", "initial.spread"
_PER_FIELD = {"model.source": "source", "model.span": "span", "model.domain": "span"}


def require_free_names(given: Settings) -> None:
    names = names_of(given)
    if len(names) > MAX_FIELDS:
        raise InputError(f"a mixture may have at most {MAX_FIELDS} fields")
    for name in names:
        others = (other.lower() for other in names if other != name)
        taken = {*AXES, "t", "time", *CONSTANTS, *FUNCTIONS, *others}
        if name.lower() in taken or keyword.iskeyword(name) or CONSTANT + name in given:
            raise InputError(f"[fields.{name}]: the name {name} is taken; choose another")
        if not re.fullmatch(r"[A-Za-z]\w{0,31}", name, re.A):
            raise InputError(
                f"[fields.{name[:40]}]: a name is a letter, and then letters, digits or _"
            )


def read_fields(given: dict[str, Any], read_keys: Callable[[dict], dict]) -> dict[str, Any]:
    """All settings of a case with named fields. `read_keys` reads those of a case without any.

    The keys of [initial] apply to each field that starts in that way, and does not set them itself.
    """
    for key in filter(given.__contains__, _PER_FIELD):
        remedy = f"give each field its own {_PER_FIELD[key]}, in [fields.NAME]"
        raise InputError(f"{key} = {shown(given[key])}: this case names its fields; {remedy}")
    of_potentials = [key for key in given if key in KEYS and _is_of_other_potential(key)]
    if v.word(given.get("model.potential", "formula")) != "formula" or of_potentials:
        raise InputError(
            f"{min(of_potentials, default='model.potential')}: the built-in potentials are in phi, "
            "and this case names its fields; write F in those, as model.free_energy"
        )
    rest = {key: value for key, value in given.items() if not key.startswith("initial.")}
    rest |= {"model.potential": "formula", MOBILITY: 1.0}
    common = {key: value for key, value in given.items() if key.startswith("initial.")}
    seed = {key: common.pop(key) for key in ["initial.seed"] if key in common}
    is_file, kind = FILE in common, v.word(common.get(KIND, "random"))
    idle = common.keys() - {KIND, FILE}
    settings = read_keys(rest | seed | (common if is_file else {}))
    kept = KIND, "initial.seed", FILE
    settings = {
        k: value for k, value in settings.items() if k in kept or not k.startswith("initial.")
    }
    mobility = partial(read_mobility, names=names_of(given))
    with naming(MOBILITY, given.get(MOBILITY)):
        settings[MOBILITY] = mobility(given.get(MOBILITY, 1.0), may_be_matrix=True)
    for name in names_of(given):
        with in_field(name):
            own = v.table(given[FIELD + name], _READERS | {"mobility": mobility})
            if "span" not in own:
                raise InputError("span is missing; give the range of its values, such as [0, 1]")
            start = {f"initial.{key}": value for key, value in own.get("initial", {}).items()}
            if unknown := start.keys() - KEYS.keys() - {SHARED}:
                raise InputError(f"the key {min(unknown)} is unknown")
            start = _with_droplets_implied(start)
            is_alike = v.word(start.get(KIND, kind)) == kind
            has_own = "initial.mean" in start or start.get(FILE) not in (None, common.get(FILE))
            if is_file and (has_own or not is_alike):
                start, is_alike = {}, True  # one file for all takes the place of their own starts
            if is_alike:
                idle -= common.keys() - start.keys()
                start = common | start
            own["initial"] = _initial(own["span"], start, lambda keys: read_keys(rest | keys))
        settings[FIELD + name] = {"conserved": True} | own
    if idle:
        raise InputError(f"{min(idle)}: no field takes it; set fields.NAME.{min(idle)}")
    return settings


def warn_of_idle_coefficients(settings: Settings) -> None:
    """Say if ε or M is set for the model, but no field uses it.

    A run's case.toml has both at their defaults, which is no cause for a warning.
    """
    fields = [settings[FIELD + name] for name in names_of(settings)]
    for key in (EPSILON, MOBILITY):
        own = key.removeprefix("model.")
        reason = f"every field has its own {own}" if all(own in field for field in fields) else ""
        reason = (
            f"{GRADIENT} takes its place" if key == EPSILON and GRADIENT in settings else reason
        )
        if fields and reason and settings[key] != KEYS[key].default:
            warn(f"{key} = {shown(settings[key])} changes nothing, as {reason}")


def _with_droplets_implied(start: dict[str, Any]) -> dict[str, Any]:
    """A field's own keys of [initial], with the kind that `droplets_of` stands for."""
    if SHARED not in start:
        return start
    idle = [key for key in _OF_OWN_DROPLETS if key in start]
    for key in idle + [KIND] * (v.word(start.get(KIND, "droplets")) != "droplets"):
        raise InputError(f"{key} = {shown(start[key])}: {SHARED} decides that; remove one of them")
    return start | {KIND: "droplets"}


def _is_of_other_potential(key: str) -> bool:
    return key.startswith("model.") and "formula" not in (KEYS[key].only_for or ["formula"])


def _initial(span: list[float], start: dict, read: Callable[[dict], dict]) -> dict:
    """The table `initial` of a field, from its keys in `start`, with the defaults filled in."""
    if SHARED in start:  # the other field's droplets have their number and sizes already
        own = {key: value for key, value in start.items() if key != SHARED}
        found = _initial(span, own | dict.fromkeys(_OF_OWN_DROPLETS, 1), read)
        found = {key: x for key, x in found.items() if f"initial.{key}" not in _OF_OWN_DROPLETS}
        with naming(SHARED, start[SHARED]):
            return found | {"droplets_of": v.text(start[SHARED])}
    if v.word(start.get(KIND, "")) == "droplets" and "initial.mean" not in start:
        raise InputError(
            f"initial.mean is missing, which sets the number of droplets; add it, or name the "
            f"field whose droplets this one has in {SHARED}"
        )
    found = {k.partition(".")[2]: x for k, x in read(start).items() if k.startswith("initial.")}
    if "mean" in found and "initial.mean" not in start:
        found["mean"] = sum(span) / 2
    return {key: x for key, x in found.items() if key != "seed" or "initial.seed" in start}


def _span(value: Any) -> list[float]:
    low, high = v.list_of(v.number, 2, 2)(value)
    if not high - low > 1e-9 * max(abs(low), abs(high), v.SMALLEST):
        raise InputError("give the lower end first, and then a higher one")
    return [low, high]


_READERS = {
    "span": _span,
    "conserved": v.truth,
    "source": v.formula,
    "kernel": v.formula,
    "initial": v.table,
    "epsilon": v.not_negative,
}
