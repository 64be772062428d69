"""Signals that ask a run to checkpoint and stop. A handler only notes them for the loop."""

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
    """Install a handler for the block, and yield the earlier ones. Only the main thread can."""
    numbers = numbers if threading.current_thread() is threading.main_thread() else ()
    previous = {number: signal.signal(number, handler) or signal.SIG_DFL for number in numbers}
    try:
        yield previous
    finally:
        for number, earlier in previous.items():
            signal.signal(number, earlier)


@contextmanager
def noting_warning() -> Iterator[None]:
    """Note SIGUSR1, which SLURM sends before a time limit, so that a run stops after a step."""
    try:
        with _handled(_note, signal.SIGUSR1):
            yield
    finally:
        received.clear()


@contextmanager
def noting_endings() -> Iterator[None]:
    """Note SIGTERM and Ctrl-C while there is work to save. A second Ctrl-C acts at once.

    After the block, the noted signals are passed on to the handlers of the user's program.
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
    """For the command line: outside a run's steps, SIGTERM and Ctrl-C kill the process at once.

    Python's own handlers would wait for FFTW or the compiler to return.
    """
    global _is_command
    _is_command = True
    try:
        with noting_warning(), _handled(signal.SIG_DFL, *ENDINGS):
            yield
    finally:
        _is_command = False
