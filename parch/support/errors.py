"""The errors that parch reports without a traceback, and its warning."""

import difflib
import reprlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class ParchError(Exception):
    """A failure whose message names the cause. It is raised on all ranks alike."""

    exit_status = 1


class InputError(ParchError, ValueError):
    """The input is wrong or ambiguous. Nothing has been computed or overwritten."""

    exit_status = 2


class ParchWarning(UserWarning):
    """The run goes on, but its user should know something."""


_listeners: list[list[str]] = []


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Collect the messages of `warn` within the block, even those that Python's filters hide."""
    _listeners.append(noted := list[str]())
    try:
        yield noted
    finally:
        _listeners.pop()


def warn(message: str) -> None:
    for noted in _listeners:
        noted.append(message)
    warnings.warn(message, ParchWarning, stacklevel=2)


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice of which this word is likely a misspelling."""
    return next(iter(difflib.get_close_matches(word[:100], list(choices), n=1, cutoff=0.75)), None)


def suggestion(word: str, choices: Iterable[str], prefix: str = "") -> str:
    """The remedy for an unknown word: the nearest choice, or else all of them."""
    choices = list(choices)
    if near := nearest(word, choices):
        return f"did you mean {prefix}{near}?"
    return f"choose from {', '.join(choices)}"


def shown(value: object) -> str:
    """The repr of a user's value, shortened for a message."""
    short = reprlib.Repr()
    short.maxstring = short.maxother = 80
    try:
        return short.repr(value)
    except ValueError:  # Python refuses to print integers of thousands of digits
        return "a huge number"


@contextmanager
def naming(key: str, value: object = ...) -> Iterator[None]:
    """Prefix "key = value: ", or "key: ", to the message of an `InputError` within the block."""
    try:
        yield
    except InputError as error:
        origin = key if value is ... else f"{key} = {shown(value)}"
        raise InputError(f"{origin}: {error}") from None


_IS_COMMAND = ContextVar("is_command", default=False)


@contextmanager
def advising_commands() -> Iterator[None]:
    """Within the block, messages name the command line's flags, and not Python's arguments."""
    token = _IS_COMMAND.set(True)
    try:
        yield
    finally:
        _IS_COMMAND.reset(token)


def advice(command: str, python: str) -> str:
    """The wording that suits the caller: that for the command line, or that for Python."""
    return command if _IS_COMMAND.get() else python


def another_out() -> str:
    return advice("another --out", "another folder as out=")


def overwrite_option() -> str:
    return advice("--overwrite", "overwrite=True")
