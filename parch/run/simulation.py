"""A run in memory, step by step."""

from __future__ import annotations

from functools import cached_property
from math import inf
from typing import Self

import numpy as np
from mpi4py import MPI

from parch.analysis.quantities import Statistics
from parch.analysis.statistics import Analyst
from parch.case.case import Case, require_case
from parch.errors import InputError
from parch.parallel import abort_on_uncaught_exception, world
from parch.run.alerts import Alerts
from parch.run.assembly import allocate, integrate
from parch.run.starting_field import load_initial_field
from parch.stepping.integrator import Integrator, Step


class Simulation:
    """A case's field on the ranks of `comm`. It writes no files, and ignores `time.end`.

    All ranks must make the same calls. With `record_stages`, each step also has the energy
    after every stage.
    """

    def __init__(
        self, case: Case, comm: MPI.Intracomm | None = None, *, record_stages: bool = False
    ) -> None:
        require_case(case)
        stepper = allocate(case, world() if comm is None else comm, record_stages)
        abort_on_uncaught_exception()
        try:
            load_initial_field(case, stepper)
            self._integrator = integrate(case, stepper)
        except InputError:
            stepper.close()
            raise
        self._alerts = Alerts(case, self._integrator, {})

    @classmethod
    def _around(cls, integrator: Integrator) -> Self:
        simulation = cls.__new__(cls)
        simulation._integrator = integrator
        return simulation

    @property
    def latest(self) -> Step:
        """The time, energy, volume and so on after the latest step."""
        return self._integrator.latest

    @property
    def block(self) -> tuple[slice, ...]:
        """Which part of the whole field, indexed [y, x] or [z, y, x], is on this rank."""
        return self._integrator.stepper.transform.block

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        """x, y[, z] of this rank's points, shaped to broadcast against `field()`."""
        return self._integrator.stepper.transform.grid.coordinates(self.block)

    def step(self, until: float = inf) -> Step:
        """Take one step, cut short if it would pass `until`."""
        if not until > self.latest.time:
            raise InputError(f"cannot step to t = {until:g} from t = {self.latest.time:g}")
        step = self._integrator.step(until)
        self._alerts.check_step()
        return step

    def advance(self, time: float) -> Step:
        """Step until exactly this time."""
        while self.latest.time != time:
            self.step(time)
        return self.latest

    def field(self) -> np.ndarray:
        """A copy of this rank's block of φ."""
        return self._integrator.stepper.store.field().copy()

    def statistics(self) -> Statistics:
        """The statistics of the whole field, the same on every rank."""
        return self._analyst.measure()

    @cached_property
    def _analyst(self) -> Analyst:
        return Analyst(self._integrator)

    def close(self) -> None:
        """Free the communicators. A `with` block does this."""
        self._integrator.stepper.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
