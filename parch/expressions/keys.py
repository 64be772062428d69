"""What a key of a case file is, and a choice that brings keys of its own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, TypeVar

from parch.expressions.values import Reader

REQUIRED = "required"
T = TypeVar("T")


@dataclass(frozen=True)
class Key:
    """`default=None` means that the key is optional, or that its default follows from others."""

    read: Reader
    default: Any = None
    only_for: tuple[str, ...] = ()  # the choices, in its section's selector, that use this key
    variables: tuple[str, ...] = ()  # if it may hold a formula


@dataclass(frozen=True)
class Choice(Generic[T]):
    """One value of a selector such as model.potential. `build` takes the keys as keywords."""

    build: Callable[..., T]
    keys: Mapping[str, Key]
    others: Mapping[str, str] = field(default_factory=dict)  # keywords from other sections' keys

    def built_from(self, settings: Mapping[str, Any], section: str) -> T:
        names = {key: f"{section}.{key}" for key in self.keys} | dict(self.others)
        return self.build(**{k: settings[name] for k, name in names.items() if name in settings})


def keys_of(choices: Mapping[str, Choice], section: str) -> dict[str, Key]:
    """The keys of all choices. One that several share keeps its default only if they agree."""
    merged = {}
    for key in dict.fromkeys(key for choice in choices.values() for key in choice.keys):
        users = {name: choice.keys[key] for name, choice in choices.items() if key in choice.keys}
        first, *others = users.values()
        default = first.default if all(k.default == first.default for k in others) else None
        merged[f"{section}.{key}"] = replace(first, default=default, only_for=tuple(users))
    return merged
