"""Signals that ask a run to checkpoint and stop. A handler only takes a note."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

ENDINGS = (signal.SIGTERM, signal.SIGINT)
received: list[int] = []
_is_command = False


def _note(number: int, _frame: object) -> None:
    received.append(number)


def note_early_warning() -> None:
    """From now on SIGUSR1 does not kill this process, but waits for a run to obey it."""
    signal.signal(signal.SIGUSR1, _note)


@contextmanager
def _handled(handler: Any, *numbers: int) -> Iterator[dict[int, Any]]:
    """Yields the handlers from before. Only the main thread can have any."""
    numbers = numbers if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, handler) or signal.SIG_DFL for number in numbers}
    try:
        yield previous
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


@contextmanager
def noting_warning() -> Iterator[None]:
    """SIGUSR1, which SLURM sends before a time limit, waits for the end of the first step."""
    try:
        with _handled(_note, signal.SIGUSR1):
            yield
    finally:
        received.clear()


@contextmanager
def noting_endings() -> Iterator[None]:
    """For as long as there is work to save. A second Ctrl-C does not wait for that.

    SIGTERM and Ctrl-C reach the handlers of a user's program at the end.
    """

    def note(number: int, frame: object) -> None:
        _note(number, frame)
        if number == signal.SIGINT:
            signal.signal(number, previous[number])

    try:
        with _handled(note, *ENDINGS) as previous:
            yield
    finally:
        for ending in () if _is_command else set(received) & set(previous):
            signal.raise_signal(ending)


@contextmanager
def as_command() -> Iterator[None]:
    """An ending that nothing notes kills at once. A handler would wait for FFTW or the compiler."""
    global _is_command
    _is_command = True
    try:
        with noting_warning(), _handled(signal.SIG_DFL, *ENDINGS):
            yield
    finally:
        _is_command = False
