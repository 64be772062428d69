"""Signs of life from work that takes long. Only the first process gives them."""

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
_shares: list[float | None] = [None]  # of each open task


def say(message: str) -> None:
    with suppress(OSError):  # a full or closed log must not cost the work
        _speakers[-1](message)


@contextmanager
def speaking(speaker: Speaker) -> Iterator[None]:
    _speakers.append(speaker)
    try:
        yield
    finally:
        _speakers.pop()


@contextmanager
def task(doing: str) -> Iterator[None]:
    """If the block takes long, tell of it at growing intervals, with the share that is `done`."""
    start, over, depth = monotonic(), threading.Event(), len(_shares)

    def keep_telling() -> None:
        while not over.wait(
            min(max(FIRST_SIGN_SECONDS, (monotonic() - start) / 4), LONGEST_SILENCE_SECONDS)
        ):
            if len(_shares) == depth + 1:  # or an inner task speaks
                share = "" if _shares[depth] is None else f"{_shares[depth]:.0%} after "
                say(f"{doing}: {share}{monotonic() - start:.0f} s")

    _shares.append(None)
    teller = threading.Thread(target=keep_telling, daemon=True)
    teller.start()
    try:
        yield
    finally:
        over.set()
        teller.join()
        _shares.pop()


def done(share: float) -> None:
    """Of the innermost task."""
    _shares[-1] = share
