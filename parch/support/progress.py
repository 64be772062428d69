"""Progress messages for long tasks. By default only rank 0 prints them."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from time import monotonic

from parch.support.parallel import launched_rank

FIRST_SIGN_SECONDS, LONGEST_SILENCE_SECONDS = 3.0, 120.0
Speaker = Callable[[str], object]


def _on_standard_error(message: str) -> None:
    if launched_rank() == 0:
        print(message, file=sys.stderr, flush=True)


_speakers: list[Speaker] = [_on_standard_error]
_fractions: list[float | None] = [None]  # the completed fraction of each nested task


def say(message: str) -> None:
    """Send a message to the innermost `speaking` block's function, or else to standard error."""
    with suppress(OSError):  # a full or closed log must not stop the work
        _speakers[-1](message)


@contextmanager
def speaking(speaker: Speaker) -> Iterator[None]:
    """Send the messages within this block to `speaker`."""
    _speakers.append(speaker)
    try:
        yield
    finally:
        _speakers.pop()


@contextmanager
def task(doing: str) -> Iterator[None]:
    """Report `doing`, the time and the fraction `done` at growing intervals during the block."""
    start, over, depth = monotonic(), threading.Event(), len(_fractions)

    def report() -> None:
        while not over.wait(
            min(max(FIRST_SIGN_SECONDS, (monotonic() - start) / 4), LONGEST_SILENCE_SECONDS)
        ):
            if len(_fractions) == depth + 1:  # otherwise an inner task is reporting
                fraction = "" if _fractions[depth] is None else f"{_fractions[depth]:.0%} after "
                say(f"{doing}: {fraction}{monotonic() - start:.0f} s")

    _fractions.append(None)
    reporter = threading.Thread(target=report, daemon=True)
    reporter.start()
    try:
        yield
    finally:
        over.set()
        reporter.join()
        _fractions.pop()


def done(fraction: float) -> None:
    """Record the completed fraction of the innermost task."""
    _fractions[-1] = fraction
