"""Signals that ask a run to checkpoint and stop. A handler only takes a note."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)
received: list[int] = []


def _note(number: int, _frame: object) -> None:
    received.append(number)


def note_early_warning() -> None:
    """From now on SIGUSR1 does not kill this process, but waits for a run to obey it."""
    signal.signal(signal.SIGUSR1, _note)


@contextmanager
def noting_signals(*, pass_on: bool = False) -> Iterator[None]:
    """With `pass_on`, SIGTERM and Ctrl-C reach their earlier handlers at the end.

    This may be nested, so that the command line can listen before its slow imports.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = {number: signal.signal(number, _note) for number in STOP_SIGNALS}
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        noted = set(received) - {signal.SIGUSR1}
        received.clear()
        for ending in noted if pass_on else ():
            signal.raise_signal(ending)
