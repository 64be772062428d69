"""Distinguishing a damaged file from one that the system cannot read at the moment."""

import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from parch.support.errors import ParchError

T = TypeVar("T")
PAUSES = (0.1, 1.0, 4.0)  # seconds before each further attempt to read


class Damaged(ParchError):
    """The file was read, and its bytes are wrong."""

    @classmethod
    def of(cls, path: Path, cause: object) -> "Damaged":
        return cls(f"{path} is damaged ({cause})")


class Unreadable(ParchError):
    """The system reported an error, which says nothing about the file's bytes."""


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure into `Unreadable` if it has an error number, and otherwise into `Damaged`."""
    try:
        yield
    except (ParchError, MemoryError):
        raise
    except Exception as error:  # h5py raises many kinds of exception for a damaged file
        in_text = re.search(r"errno = (\d+)", str(error))  # HDF5 puts it in the message
        number = getattr(error, "errno", None) or (in_text and int(in_text[1]))
        if number:
            raise Unreadable(f"cannot read {path}: {os.strerror(number)}") from None
        raise Damaged.of(path, error) from None


def with_retries(read: Callable[[], T]) -> T:
    """Call `read`, and retry after each of `PAUSES` if `Unreadable`, and once if `Damaged`."""
    pauses, was_damaged = list(PAUSES), False
    while True:
        try:
            return read()
        except Unreadable:
            if not pauses:
                raise
            time.sleep(pauses.pop(0))
        except Damaged:
            if was_damaged:
                raise
            was_damaged = True
