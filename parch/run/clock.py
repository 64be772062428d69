"""Wall time: where it goes, and when it is time to flush, to checkpoint or to stop."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf
from time import monotonic

import numpy as np
from mpi4py import MPI

from parch.case.case import Case
from parch.notation.values import seconds
from parch.run import signals

FLUSH_SECONDS = 2.0
SLOW_DISK = 100e6  # bytes per second, assumed until a checkpoint has been timed


@dataclass(frozen=True)
class Due:
    flush: bool
    checkpoint: bool
    stop: str | None  # the reason


class Clock:
    def __init__(self, case: Case, comm: MPI.Intracomm, started: float) -> None:
        self._comm, self._started = comm, started
        limit = case.settings.get("time.wall_limit")
        self._limit = seconds(limit) if limit else inf
        self._checkpoint_every = seconds(case["output.checkpoint_every"])
        self._untimed_checkpoint = case.grid.points * case.dtype.itemsize / SLOW_DISK
        self._last_flush = self._last_checkpoint = monotonic()
        self.spent: dict[str, float] = dict.fromkeys(
            ("setup", "stepping", "snapshots", "analysis", "checkpoints"), 0.0
        )
        self._longest: dict[str, float] = {}

    def finish_setup(self) -> None:
        self._last_checkpoint = monotonic()
        self.spent["setup"] = monotonic() - self._started

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        start = monotonic()
        yield
        end = monotonic()
        self.spent[activity] += end - start
        self._longest[activity] = max(self._longest.get(activity, 0.0), end - start)
        if activity == "checkpoints":
            self._last_checkpoint = end

    def agree(self, *, asked_to_stop: bool) -> Due:
        """What is due now. A signal to any rank counts, and rank 0's clock decides the rest."""
        votes = np.array([max(signals.received, default=0), 0, 0, 0, asked_to_stop], np.int32)
        if self._comm.rank == 0:
            now = monotonic()
            votes[1] = now - self._last_flush > FLUSH_SECONDS
            votes[2] = now - self._last_checkpoint > self._checkpoint_every
            votes[3] = now - self._started + self._reserve() > self._limit
            if votes[1]:
                self._last_flush = now
        self._comm.Allreduce(MPI.IN_PLACE, votes, MPI.MAX)
        number, flush, checkpoint, out_of_time, asked = votes.tolist()
        reason = "time.wall_limit" if out_of_time else "on_step" if asked else None
        return Due(bool(flush), bool(checkpoint), signal.Signals(number).name if number else reason)

    def _reserve(self) -> float:
        """Twice what one more step with all its output and a checkpoint may take, and the exit."""
        longest = {"checkpoints": self._untimed_checkpoint} | self._longest
        return 2 * sum(longest.values()) + min(5.0, self._limit / 10)
