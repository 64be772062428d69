"""A run in memory, step by step."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from functools import cached_property
from math import inf, isnan
from typing import Any, Self

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from parch.case.case import Case, require_case
from parch.diagnostics.quantities import Statistics
from parch.diagnostics.statistics import Analyst
from parch.expressions.instants import just_after
from parch.run.alerts import Alerts
from parch.run.analysts import analysts_of, inherit_separation, measured_field
from parch.run.assembly import allocate, integrate
from parch.run.starting_field import load_initial_field, set_field, truncate
from parch.spectral.field import Field
from parch.stepping.chemical_potential import chemical_potential
from parch.stepping.integrator import Integrator, Step
from parch.stepping.step_diagnostics import StepDiagnostics
from parch.support.errors import InputError, ParchError, warn
from parch.support.parallel import abort_on_uncaught_exception, world


class Simulation:
    """A case's field on the ranks of `comm`. It writes no files, and ignores `time.end`.

    All ranks must make the same calls. `field` is an array to start from, as in `set_field`, in
    place of the case's own. With `record_stages`, each step also has the energy after every stage.
    """

    def __init__(
        self,
        case: Case,
        comm: MPI.Intracomm | None = None,
        *,
        field: ArrayLike | Mapping[str, ArrayLike] | None = None,
        record_stages: bool = False,
    ) -> None:
        require_case(case)
        scheme = allocate(case, world() if comm is None else comm, record_stages)
        abort_on_uncaught_exception()
        try:
            if field is None:
                case = load_initial_field(case, *scheme.buffers)
            else:
                case = set_field(case, scheme.buffers, field)
            integrator = integrate(case, scheme)
        except ParchError:
            scheme.close()
            raise
        self._wrap(case, integrator, Alerts(case, integrator, {}))

    @classmethod
    def _around(cls, case: Case, integrator: Integrator, alerts: Alerts) -> Self:
        simulation = cls.__new__(cls)
        simulation._wrap(case, integrator, alerts)
        return simulation

    def _wrap(self, case: Case, integrator: Integrator, alerts: Alerts) -> None:
        self._case, self._integrator, self._alerts = case, integrator, alerts
        self._handed_out: tuple[np.ndarray, int] | None = None  # the latest copy, and its CRC
        self._has_told_of_edits = self._is_closed = False

    @property
    def latest(self) -> Step:
        """The time, energy, volume and so on after the latest step."""
        return self._integrator.latest

    @property
    def block(self) -> tuple[slice, ...]:
        """Which part of the whole field, indexed [y, x] or [z, y, x], is on this rank."""
        return self._integrator.scheme.transform.block

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        """x, y[, z] of this rank's points, shaped to broadcast against `field()`."""
        return self._integrator.scheme.transform.grid.coordinates(self.block)

    def step(self, until: float = inf) -> Step:
        """Take one step, cut short if it would pass `until`."""
        self._require_open()
        if not float(until) > self.latest.time:
            raise InputError(f"cannot step to t = {until:g} from t = {self.latest.time:g}")
        self._notice_edits()
        step = self._integrator.step(float(until))
        self._alerts.check_step()
        return step

    def advance(self, time: float) -> Step:
        """Step until exactly this time."""
        while self.latest.time != float(time):
            self.step(time)
        return self.latest

    def field(self, name: str | None = None) -> np.ndarray:
        """A copy of this rank's block of φ. Edits count only if it is passed to `set_field`."""
        if self._integrator.scheme.transform.comm.size > 1:  # one rank needs no communicator
            self._require_open()
        _, field, now = self._named(name)
        if isnan(now.deviation):
            raise InputError(f"analysis.derived.{name} is not finite everywhere")
        copy = field.values().copy()
        if not self._has_told_of_edits:
            self._handed_out = copy, zlib.crc32(copy.data)
        return copy

    def chemical_potential(self, name: str | None = None) -> np.ndarray:
        """This rank's block of μ = δE/δφ, with the forces of kernels, elasticity and walls."""
        self._require_open()
        number = self._number(name, [])
        return chemical_potential(self._integrator.scheme, number, just_after(self.latest.time))

    def set_field(self, field: Any) -> None:
        """Go on from this array: the whole field, or this rank's block. The time stays.

        For several fields, give a mapping with arrays for some of them.
        """
        self._require_open()
        if isinstance(field, Mapping):
            missing = (own.name for own in self._case.fields if own.name not in field)
            field = {**{name: self.field(name) for name in missing}, **field}
        set_field(self._case, self._integrator.scheme.buffers, field)
        truncate(self._case, self._integrator.scheme.buffers)
        self._integrator.scheme.adopt()
        self._integrator.start()
        self._alerts.start()
        self._handed_out = None
        vars(self).pop("_analysts", None)  # their phases are those of the old mean

    def _named(self, name: str | None) -> tuple[int, Field, StepDiagnostics]:
        """The number, the field and the diagnostics of this name, which may be a derived one."""
        number = self._number(name, [*self._case.derived])
        return number, *measured_field(self._case, self._integrator, number)

    def _number(self, name: str | None, others: list[str]) -> int:
        """The place of the name among the fields and then the `others`. A lone field needs none."""
        names = [field.name for field in self._case.fields]
        if name is None and len(names) == 1:
            return 0
        if name not in (names := names + others):
            raise InputError(f"name one of the fields {', '.join(names)}")
        return names.index(name)

    def _notice_edits(self) -> None:
        if self._handed_out and zlib.crc32(self._handed_out[0].data) != self._handed_out[1]:
            self._has_told_of_edits = True
            warn("field() is a copy, so your edits did not reach the run; pass it to set_field()")
        self._handed_out = None

    def statistics(self, name: str | None = None) -> Statistics:
        """The statistics of the whole field, the same on every rank."""
        self._require_open()
        analysts, (number, field, now) = self._analysts, self._named(name)
        case, found = self._case, analysts[number].measure(field, now, self.latest.time)
        inherit_separation(case, name or "", found, lambda n: self.statistics(case.fields[n].name))
        return found

    def droplets(self, name: str | None = None) -> dict[str, np.ndarray]:
        """The volume, radius, x, y[, z] of every droplet, the same on every rank."""
        self._require_open()
        analysts, (number, field, now) = self._analysts, self._named(name)
        return analysts[number].droplets(field, now).gathered()

    @cached_property
    def _analysts(self) -> list[Analyst]:
        return analysts_of(self._case, self._integrator)

    def close(self) -> None:
        """Free the communicators. A `with` block does this."""
        self._is_closed = True
        self._integrator.scheme.close()

    def _require_open(self) -> None:
        if self._is_closed:
            raise ParchError("this simulation is closed; use it inside its `with` block")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
