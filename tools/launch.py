"""How the studies and the benchmarks start parch."""

import sys
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import parch
from parch.io.reader import Run

WITH_NODES = Path(__file__).with_name("with-nodes")


def command(*arguments: object, settings: Mapping[str, Any] | None = None) -> list[str]:
    """For a process of its own. Put any launcher before it."""
    options = [f"--set={key}={value}" for key, value in (settings or {}).items()]
    return [sys.executable, "-m", "parch", *map(str, arguments), *options]


@contextmanager
def solved(case: Any, overrides: Mapping[str, Any] | None = None) -> Iterator[Run]:
    """A run in this process, without its warnings, in a folder that lasts for the block."""
    with tempfile.TemporaryDirectory() as folder:
        with warnings.catch_warnings(action="ignore", category=parch.ParchWarning):
            parch.solve(parch.load_case(case, overrides), folder, quiet=True)
        yield parch.open_run(folder)
