"""Keeping a file open while its frames are read, since opening it takes longer the more it has."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
_KEPT: ContextVar[tuple[ExitStack, dict[Hashable, Any]]] = ContextVar("kept")


@contextmanager
def keeping_open() -> Iterator[None]:
    """Whatever `kept` opens within the block stays open until its end."""
    with ExitStack() as stack:
        stack.callback(_KEPT.reset, _KEPT.set((stack, {})))
        yield


def kept(
    key: Hashable, opener: Callable[[], AbstractContextManager[T]]
) -> AbstractContextManager[T]:
    """What `opener` opens. Within `keeping_open`, that is done once for each key."""
    if _KEPT.get(None) is None:
        return opener()
    stack, found = _KEPT.get()
    if key not in found:
        found[key] = stack.enter_context(opener())
    return nullcontext(found[key])
