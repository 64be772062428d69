"""Wall time: where it goes, and when it is time to flush, to checkpoint or to stop."""

import signal
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf
from time import monotonic
from typing import Any

import numpy as np
from mpi4py import MPI

from parch.case.case import Case
from parch.expressions.values import seconds
from parch.run import signals

FLUSH_SECONDS = 2.0
WALL_LIMIT = "time.wall_limit"
MARGIN = 2.0  # a shared file system is not equally fast at all times
EXIT_SECONDS = 5.0


@dataclass(frozen=True)
class Due:
    flush: bool
    checkpoint: bool
    stop: str | None  # the reason to stop, if any


class Clock:
    """Times the activities of a job, and decides with all ranks what is due."""

    def __init__(
        self, case: Case, comm: MPI.Intracomm, started: float, waited: float = 0.0
    ) -> None:
        self._comm, self._started, self._waited = comm, started, waited
        self._limit = seconds(case.time.wall_limit) if case.time.wall_limit else inf
        self._checkpoint_every = seconds(case["output.checkpoint_every"])
        self._last_flush = self._last_checkpoint = monotonic()
        self.spent: dict[str, float] = dict.fromkeys(
            ("setup", "stepping", "snapshots", "analysis", "checkpoints"), 0.0
        )
        self._longest: dict[str, float] = {}
        self._recalled: dict[str, float] = {}

    def recall(self, summary: Mapping[str, Any]) -> None:
        """Take over the longest times that the previous job measured, if it had as many ranks."""
        if summary.get("ranks") == self._comm.size:
            self._recalled = summary.get("longest_seconds", {})

    @property
    def longest(self) -> dict[str, float]:
        """The longest time of each activity, for the next job. A slow one is kept for one job."""
        return self._recalled | self._longest

    @property
    def must_time_a_checkpoint(self) -> bool:
        return self._limit < inf and "checkpoints" not in self.longest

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
            votes[3] = self._waited + now - self._started + self._reserve() > self._limit
            if votes[1]:
                self._last_flush = now
        self._comm.Allreduce(MPI.IN_PLACE, votes, MPI.MAX)
        number, flush, checkpoint, out_of_time, asked = votes.tolist()
        reason = WALL_LIMIT if out_of_time else "on_step" if asked else None
        return Due(bool(flush), bool(checkpoint), signal.Signals(number).name if number else reason)

    def explain_stall(self, *, with_setup: bool) -> str | None:
        """If this job ran out of time in one step and the next would too, the message for that."""
        mine = self.spent["setup"], self._reserve(), self._waited
        setup, reserve, waited = self._comm.bcast(mine)
        if (waited or not with_setup) and with_setup * setup + reserve < self._limit:
            return None
        return (
            f"the run cannot advance within {WALL_LIMIT} = {self._limit:g} s: starting takes "
            f"{setup:.3g} s, and {reserve:.3g} s must be kept for a step, its output and a "
            "checkpoint. Nothing is lost; resume it with a longer limit"
        )

    def _reserve(self) -> float:
        """What one more step with all its output and a checkpoint may take, and the exit."""
        longest = (max(self._recalled.get(name, 0.0), time) for name, time in self.longest.items())
        return MARGIN * sum(longest) + min(EXIT_SECONDS, self._limit / 10)
