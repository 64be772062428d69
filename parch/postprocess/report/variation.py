"""The keys in which some runs differ, and short names for them and their values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from parch.case.case import differing_keys
from parch.case.keys import FIELD, SEED, SELECTORS
from parch.postprocess.plots.look import number
from parch.support.errors import InputError, suggestion

# The sections of a case, ordered so that a key is more likely to determine those in later sections
# than to follow from them.
_CAUSES_FIRST = ("constants", "model", "fields", "initial", "grid", "method", "time")
_MOST_KEYS = 3  # in a label, unless more are needed to tell the runs apart
_LONGEST_VALUE = 28  # letters in a legend; longer values are numbered
_NUMBER = re.compile(r"(?<![\w.])((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)")
Settings = Mapping[str, Any]


@dataclass(frozen=True)
class VariedKey:
    """A key of the case, with its value in each of the compared cases."""

    key: str
    name: str  # the key without its section, where that is unambiguous
    texts: list[str]
    numbers: list[float] | None  # if all values are numbers, or formulas that differ in just one
    pattern: str = ""  # such formulas, with v in the place of that number

    @property
    def places(self) -> list[int]:
        """Each case's rank among the distinct values: by size, or else by first appearance."""
        values: list[Any] = self.numbers or self.texts
        order = sorted(set(values)) if self.numbers else list(dict.fromkeys(values))
        return [order.index(value) for value in values]

    def determines(self, other: "VariedKey") -> bool:
        """Whether the value of the other key is a function of the value of this one."""
        return len(set(zip(self.places, other.places, strict=True))) == len(set(self.places))


def flattened(settings: Settings) -> Settings:
    """The settings with each field's table expanded into dotted keys, as --vary names them."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        is_table = key.startswith(FIELD) and isinstance(value, dict)
        flat |= flattened({f"{key}.{k}": v for k, v in value.items()}) if is_table else {key: value}
    return flat


def all_differing(compared: Sequence[Settings]) -> list[str]:
    """The keys in which the cases differ, except the seed, with likely causes before effects."""
    compared = [flattened(settings) for settings in compared]
    differing = {key for settings in compared for key in differing_keys(compared[0], settings)}
    keys = dict.fromkeys(key for settings in compared for key in settings)

    def rank(key: str) -> tuple[bool, int, bool]:
        section = _CAUSES_FIRST.index(key.partition(".")[0])
        return any(key not in settings for settings in compared), section, key not in selectors

    selectors = SELECTORS.values()
    return sorted((key for key in keys if key in differing - {SEED}), key=rank)


def varied_keys(compared: Sequence[Settings], preferred: Sequence[str] = ()) -> list[VariedKey]:
    """The keys that tell the cases apart, without those that follow from the others.

    The `preferred` keys come first, and are always kept.
    """
    compared = [flattened(settings) for settings in compared]
    keys = all_differing(compared)
    for key in preferred:
        if key not in keys:
            remedy = suggestion(key, keys) if keys else "they differ in no key but the seed"
            raise InputError(f"--by {key}: the runs do not differ in it; {remedy}")

    def kinds(by: Sequence[str]) -> int:
        return len({repr([settings.get(key) for key in by]) for settings in compared})

    keys = list(dict.fromkeys([*preferred, *keys]))
    # First drop the redundant keys that another key can set. Keys may also vary together by chance,
    # and hiding one would credit the other with its effect. So the second pass drops those only if
    # the user has chosen keys, or the labels would be too long.
    for needs_cause in (True, False):
        for key in reversed(keys[len(set(preferred)) :]):
            others = [other for other in keys if other != key]
            if needs_cause:
                is_redundant = any(_may_determine(other, key) for other in others)
            else:
                is_redundant = bool(preferred) or len(keys) > _MOST_KEYS
            if is_redundant and kinds(others) == kinds(keys):
                keys = others
    return [_describe_key(key, keys, [settings.get(key) for settings in compared]) for key in keys]


def _may_determine(cause: str, key: str) -> bool:
    """Whether the key `cause` can set `key`, through a formula, a choice of kind or a default."""
    section = key.partition(".")[0]
    if cause.startswith("constants."):
        return section != "constants"
    choices = SELECTORS | {"grid": "grid.shape"}
    # Any key may change the default time.dt.
    defaults = {"method.name": "time.control", "time.dt": cause}
    return cause in (choices.get(section), defaults.get(key))


def _describe_key(key: str, keys: Sequence[str], values: list[Any]) -> VariedKey:
    """Name the key unambiguously among `keys`, and give its values short, distinct texts."""
    name = key.partition(".")[2]
    if name in ("name", "kind") or sum(other.endswith(f".{name}") for other in keys) > 1:
        name = key
    numbers = [_as_number(value) for value in values]
    count = len(set(map(repr, values)))
    texts = [Path(v).name if key == "initial.file" and v else _as_text(v) for v in values]
    if len(set(texts)) < count or max(map(len, texts)) > _LONGEST_VALUE:
        order = list(dict.fromkeys(map(repr, values)))
        texts = [f"no. {order.index(repr(value)) + 1}" for value in values]
    known = [value for value in numbers if value is not None]
    is_numeric = len(known) == len(values) and len(set(known)) == count
    if key != "initial.file" and (formulas := _one_number_apart(values)):
        return VariedKey(key, name, texts, *formulas)
    return VariedKey(key, name, texts, known if is_numeric else None)


def _one_number_apart(values: list[Any]) -> tuple[list[float], str] | None:
    """For formulas such as 0.1*phi and 0.2*phi, the numbers and their pattern, v*phi."""
    if not all(isinstance(value, str) for value in values):
        return None
    split = [_NUMBER.split("".join(value.split())) for value in values]  # numbers at odd places
    if len(set(map(len, split))) > 1:
        return None
    differing = [n for n, parts in enumerate(zip(*split, strict=True)) if len(set(parts)) > 1]
    if len(differing) != 1 or not (place := differing[0]) % 2:
        return None
    numbers = [float(parts[place]) for parts in split]
    pattern = "".join([*split[0][:place], "v", *split[0][place + 1 :]])
    is_clear = len(set(numbers)) == len(set(values))
    return (
        (numbers, pattern if len(pattern) <= _LONGEST_VALUE else "the formula")
        if is_clear
        else None
    )


def _as_number(value: Any) -> float | None:
    """The value as a number, if it is one or a list of equal ones, such as a cube's sides."""
    if isinstance(value, list) and value and value.count(value[0]) == len(value):
        value = value[0]
    return float(value) if isinstance(value, int | float) else None


def _as_text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_text, value))}]"
    if isinstance(value, float):
        return number(value, 6)
    return "none" if value is None else str(value)
