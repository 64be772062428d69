"""Every key of a case file: how it is read, its default, and the choice that it belongs to."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from parch.case.schedule import read_schedule
from parch.expressions import values as v
from parch.expressions.keys import REQUIRED, Key, keys_of
from parch.physics.potentials.catalogue import POTENTIALS
from parch.physics.potentials.potential import Potential
from parch.physics.terms.catalogue import TERMS
from parch.physics.terms.mobility import Mobility
from parch.stepping.methods.catalogue import FAMILIES
from parch.stepping.methods.method import MAX_STAGES
from parch.support.errors import InputError, suggestion

MAX_VIEWS = MAX_AGES = 100
MAX_FIELDS = 8
SEED = "initial.seed"
DERIVED, EXACT = BY_FIELD = "analysis.derived", "analysis.exact"  # tables with names of fields
PAPERS_METHOD = "rierk24"  # the default wherever leapfrog is not
SELECTORS = {
    "model": "model.potential",
    "initial": "initial.kind",
    "method": "method.name",
    "time": "time.control",
}


def split_method(value: Any) -> tuple[str, float | None]:
    """The name and the parameter in "rierk24", "R-IERK(2,4)" or "R-IERK(2,4;1/2)"."""
    name, _, parameter = v.text(value).partition(";")
    name = re.sub(r"[\W_]", "", name.lower())
    name = "rierk4" if name == "rierk411" else name  # R-IERK(4,11)
    if name not in (*FAMILIES, "custom"):
        raise InputError(suggestion(name, (*FAMILIES, "custom")))
    parameter = parameter.strip().removesuffix(")").strip()
    is_symbol = re.fullmatch(r"c_?[2₂]|[aâ]_?(52|₅₂)|θ|theta|", parameter.lower())
    return name, None if is_symbol else v.number(parameter)


def _potential(value: Any) -> str | Potential:
    if isinstance(value, Potential):
        return value
    if isinstance(value, str) and v.word(value) == "python":
        raise InputError(
            "this potential exists only in Python; load this file there, with "
            'parch.load_case(FILE, {"model.potential": parch.custom_potential(...)})'
        )
    return v.choice(*POTENTIALS)(value)


def _path(value: Any) -> str:
    written = v.text(os.fspath(value) if isinstance(value, Path) else value)
    return os.path.expanduser(written)  # noqa: PTH111 (Path.expanduser raises for unknown users)


def _shape(value: Any) -> list[int] | str:
    if isinstance(value, str) and v.word(value) == "auto":
        return "auto"
    sizes = v.list_of(v.integer(2, 2**20), 1, 3)(value)
    if len(sizes) == 1:
        (n,) = sizes
        raise InputError(
            f"give two or three sizes, such as [{n}, {n}]. For a one-dimensional problem write "
            f'grid.shape = [{n}, 2], and in place of a length L, grid.length = [L, "2*L/{n}"]'
        )
    return sizes


def _walls(value: Any) -> str:
    letters = "".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    letters = re.sub(r"[\s,]|none", "", letters.lower())
    if set(letters) - set("xyz") or len(set(letters)) < len(letters):
        raise InputError('name the axes that end in walls, such as "y" or "xyz"')
    return "".join(sorted(letters))


def _dealias(value: Any) -> float:
    if not 0 < (fraction := v.number(value)) <= 1:
        raise InputError('give the fraction of modes to keep, above 0 and up to 1, such as "2/3"')
    return fraction


def _transfer_bits(value: Any) -> int:
    if (bits := v.number(value)) not in (16, 32, 64):
        raise InputError("give 16 or 32, or 64 for all the bits of either precision")
    return int(bits)


def read_matrix(value: Any) -> list[list[float]]:
    return v.list_of(v.list_of(v.number, 1, MAX_FIELDS), 1, MAX_FIELDS)(value)


def _dataset(value: Any) -> str:
    """A name, or the number of a column."""
    return str(v.integer(1, 2**20)(value)) if isinstance(value, Integral) else v.text(value)


def _axes(value: Any) -> str:
    letters = re.sub(r"[\s,]", "", v.text(value).lower())
    if sorted(letters.replace("t", "", 1)) not in (list("xy"), list("xyz")):
        raise InputError('name the indices in their order, such as "xy", "xyz" or "yxt"')
    return letters


def _range(value: Any) -> list[float]:
    ends = v.list_of(v.number, 2, 2)(value)
    if ends[0] == ends[1]:
        raise InputError("give two different values, such as [-1, 1]")
    return ends


def _spread(value: Any) -> float:
    if v.not_negative(value) > 1:
        raise InputError("give the radii's deviation over their mean, from 0 to 1")
    return v.number(value)


_KINDS = ("random", "expression", "file", "droplets")
_PRECISION = v.choice("double", "single")
_VIEW = {
    "times": read_schedule,
    "precision": _PRECISION,
    "stride": v.integer(1, 2**20),
    "slice": lambda value: v.table(value, dict.fromkeys("xyz", v.number)),
}


def _views(value: Any) -> dict[str, dict[str, Any]]:
    views = {name: v.table(view, _VIEW) for name, view in v.table(value).items()}
    if len(views) > MAX_VIEWS:
        raise InputError(f"ask for at most {MAX_VIEWS} views")
    for name, view in views.items():
        if not re.fullmatch(r"[a-z0-9_]{1,64}", name):
            raise InputError("a view's name is its folder's: use letters, digits and _")
        if "times" not in view:
            raise InputError(f"the view {name} needs times, such as {{ every = 10 }}")
    return {name: {"precision": "single", "stride": 1} | view for name, view in views.items()}


def _derived(value: Any) -> dict[str, dict[str, Any]]:
    if not isinstance(value, Mapping) or len(value) > MAX_FIELDS:
        raise InputError(f'name up to {MAX_FIELDS} formulas, as in {{ c = "1 - a - b" }}')
    derived = {}
    for name, own in value.items():
        own = own if isinstance(own, Mapping) else {"formula": own}
        derived[str(name)] = own = v.table(own, {"formula": v.formula, "span": _range})
        if "formula" not in own:
            raise InputError('write a span beside its formula: { formula = "…", span = [0, 1] }')
        own.get("span", []).sort()
    return derived


def _exact(value: Any) -> str | dict[str, str]:
    if isinstance(value, Mapping):
        return {str(name): v.formula(text) for name, text in value.items()}
    return v.formula(value)


_WITH_PARAMETER = tuple(name for name, family in FAMILIES.items() if family.symbol)
_TABLEAU = v.list_of(v.list_of(v.number, 2, MAX_STAGES), 2, MAX_STAGES)

KEYS = {
    "grid.shape": Key(_shape, "auto"),
    "grid.length": Key(v.list_of(v.positive, 1, 3)),
    "grid.origin": Key(v.list_of(v.number, 1, 3), 0.0),
    "grid.walls": Key(_walls),
    "grid.dealias": Key(_dealias, 1.0),
    "grid.ranks": Key(v.auto_or(v.list_of(v.integer(1, 2**20), 1, 2)), "auto"),
    "grid.precision": Key(_PRECISION, "double"),
    "grid.transfer_bits": Key(_transfer_bits),
    "model.epsilon": Key(v.not_negative, 1.0),
    "model.potential": Key(_potential, "double-well"),
    "model.gradient": Key(read_matrix),
    **keys_of(POTENTIALS, "model"),
    **Mobility.keys,
    **{name: key for term in TERMS for name, key in term.keys.items()},
    "initial.kind": Key(v.choice(*_KINDS), "random"),
    "initial.mean": Key(v.number, 0.0, ("random", "droplets")),
    "initial.amplitude": Key(v.not_negative, 0.05, _KINDS),
    "initial.seed": Key(v.integer(0, 2**63 - 1), 0, _KINDS),
    "initial.distribution": Key(v.choice("uniform", "normal"), None, _KINDS),
    "initial.radius": Key(v.positive, REQUIRED, ("droplets",)),
    "initial.spread": Key(_spread, 0.0, ("droplets",)),
    "initial.inside": Key(v.number, None, ("droplets",)),
    "initial.outside": Key(v.number, None, ("droplets",)),
    "initial.expression": Key(v.formula, REQUIRED, ("expression",), variables=("x", "y", "z")),
    "initial.file": Key(_path, REQUIRED, ("file",)),
    "initial.dataset": Key(_dataset, None, ("file",)),
    "initial.axes": Key(_axes, None, ("file",)),
    "initial.range": Key(_range, None, ("file",)),
    "initial.frame": Key(v.integer(-(2**31), 2**31), None, ("file",)),
    "method.name": Key(lambda value: split_method(value)[0]),
    "method.parameter": Key(v.number, None, _WITH_PARAMETER),
    "method.tableau": Key(_TABLEAU, REQUIRED, ("custom",)),
    "method.kappa": Key(v.auto_or(v.not_negative), "auto"),
    "time.start": Key(v.not_negative, 0.0),
    "time.end": Key(v.not_negative, REQUIRED),
    "time.control": Key(v.choice("error", "rate", "fixed"), "error"),
    "time.tolerance": Key(v.positive, 1e-3, ("error",)),
    "time.eta": Key(v.not_negative, 1000.0, ("rate",)),
    "time.dt_min": Key(v.positive, None, ("error", "rate")),
    "time.dt_max": Key(v.positive, None, ("error", "rate")),
    "time.dt": Key(v.positive, None, ("fixed",)),
    "time.wall_limit": Key(v.duration),
    "output.snapshots": Key(read_schedule),
    "output.views": Key(_views),
    "output.checkpoint_every": Key(v.duration, "30m"),
    "analysis.times": Key(read_schedule),
    "analysis.phase": Key(v.choice("upper", "lower")),
    "analysis.ages": Key(lambda value: sorted(set(v.list_of(v.not_negative, 0, MAX_AGES)(value)))),
    DERIVED: Key(_derived),
    EXACT: Key(_exact),
}
CONSTANT, FIELD = NAMED = "constants.", "fields."  # the prefixes of keys that users name
SECTIONS = ("constants", "fields", *dict.fromkeys(name.partition(".")[0] for name in KEYS))


def plain_key(key: str) -> str:
    """The key in its usual spelling. Only a name that the user chose keeps its letter case."""
    section, dot, name = str(key).partition(".")
    if v.word(section) + dot == CONSTANT:
        return CONSTANT + name.strip()
    if v.word(section) + dot == FIELD:
        own, *inner = name.split(".")
        return ".".join([FIELD + own.strip(), *map(v.word, inner)])
    words = [*map(v.word, written := str(key).split("."))]
    if ".".join(words[:2]) in BY_FIELD:
        words[2:3] = map(str.strip, written[2:3])
    return ".".join(words)


def key_under(name: str, chosen: Any) -> Key | None:
    """The key as this choice of its section reads it, or None if the choice has no use for it."""
    key, (section, _, short) = KEYS[name], name.partition(".")
    if not key.only_for:
        return key
    if chosen not in key.only_for:
        return None
    if name == "initial.mean" and chosen == "droplets":
        return replace(key, default=REQUIRED)
    if name == "initial.amplitude" and chosen == "droplets":
        return replace(key, default=None)
    if name in ("initial.amplitude", "initial.seed") and chosen in ("expression", "file"):
        return replace(key, default=None)  # absent unless given, as in the runs of format 1
    return POTENTIALS[chosen].keys[short] if section == "model" else key
