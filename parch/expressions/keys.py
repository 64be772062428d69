"""Declarations of the keys of a case file, and of choices that have keys of their own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from parch.expressions.values import Reader

REQUIRED = "required"
T = TypeVar("T")


@dataclass(frozen=True)
class Key:
    """How a key is read. `default=None` means that it is optional, or derived from other keys."""

    read: Reader
    default: Any = None
    only_for: tuple[
        str, ...
    ] = ()  # the choices, such as potentials, that use this key; empty if all
    variables: tuple[str, ...] = ()  # the variables that a formula in this key may use


@dataclass(frozen=True)
class Choice(Generic[T]):
    """One value of a key such as model.potential. `build` takes its `keys` as keywords."""

    build: Callable[..., T]
    keys: Mapping[str, Key]
    others: Mapping[str, str] = field(default_factory=dict)  # keywords from other sections' keys

    def built_from(self, settings: Mapping[str, Any], section: str) -> T:
        names = {key: f"{section}.{key}" for key in self.keys} | dict(self.others)
        return self.build(**{k: settings[name] for k, name in names.items() if name in settings})


def keys_of(choices: Mapping[str, Choice], section: str) -> dict[str, Key]:
    """Merge the keys of all choices. A shared key keeps its default only if they agree on it."""
    merged = {}
    for key in dict.fromkeys(key for choice in choices.values() for key in choice.keys):
        users = {name: choice.keys[key] for name, choice in choices.items() if key in choice.keys}
        first, *others = users.values()
        default = first.default if all(k.default == first.default for k in others) else None
        merged[f"{section}.{key}"] = replace(first, default=default, only_for=tuple(users))
    return merged
