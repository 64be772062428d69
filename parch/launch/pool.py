"""The runs of a sweep on a workstation: a process for each, and several at once."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from time import monotonic
from typing import IO, TextIO

import psutil

STOPPED = 75  # the exit status of a run that can be resumed
_FORWARDED = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1


def free_cores() -> int:
    """The cores that this process may use, without hyperthreads, which would gain little."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(allowed or 1, psutil.cpu_count(logical=False) or allowed or 1)


def run_all(
    commands: Mapping[str, Sequence[str]], at_once: int, started: float | None
) -> dict[str, int]:
    """Start `parch run` with each named list of arguments, and return the exit statuses by name.

    A signal is forwarded to the running processes, and no more are started after it. If the runs
    share a wall limit, it counts from `started`, and none is started once one has stopped early.
    """
    running: list[subprocess.Popen] = []
    stop, signalled, lock = threading.Event(), threading.Event(), threading.RLock()

    def forward(number: int, _frame: object) -> None:
        with lock:
            stop.set()
            signalled.set()
            for process in running:  # SIGINT from a terminal has already reached them
                process.send_signal(signal.SIGTERM if number == signal.SIGINT else number)

    def run(name: str) -> int:
        with lock:
            if stop.is_set():
                return STOPPED
            command, pipe = [sys.executable, "-m", "parch", "run", *commands[name]], subprocess.PIPE
            command += [] if started is None else [f"--waited={monotonic() - started}"]
            running.append(process := subprocess.Popen(command, stdout=pipe, stderr=pipe))
        with process:
            errors = threading.Thread(target=_relay, args=(name, process.stderr, sys.stderr))
            errors.start()
            _relay(name, process.stdout, sys.stdout)
            errors.join()
        if started is not None and process.returncode == STOPPED:
            stop.set()
        return STOPPED if signalled.is_set() and process.returncode < 0 else process.returncode

    previous = {number: signal.signal(number, forward) for number in _FORWARDED}
    try:
        with ThreadPoolExecutor(at_once) as pool:
            return dict(zip(commands, pool.map(run, commands), strict=True))
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _relay(name: str, source: IO[bytes] | None, target: TextIO) -> None:
    """Copy a run's output, with its name before each line and without its hint about the report."""
    for line in source or ():
        with suppress(OSError):  # a closed log must not block the run
            if not line.startswith(b"For figures"):
                print(f"[{name}] {line.decode(errors='replace')}", end="", file=target, flush=True)
