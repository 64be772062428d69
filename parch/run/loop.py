"""A run with a folder: start or resume, step, store, checkpoint, stop."""

import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from time import monotonic
from typing import Any

import numpy as np
from mpi4py import MPI

from parch.case.case import Case, require_case
from parch.io.checkpoints import write_checkpoint
from parch.io.files import write_text
from parch.io.folder import RunFolder
from parch.run import restart
from parch.run.alerts import Alerts
from parch.run.assembly import allocate, integrate
from parch.run.clock import WALL_LIMIT, Clock
from parch.run.origin import initial_file_digest
from parch.run.outputs import Outputs
from parch.run.planning import Plan, check_disk, described
from parch.run.progress import Progress
from parch.run.signals import noting_endings, noting_warning
from parch.run.simulation import Simulation
from parch.run.starting_field import load_initial_field
from parch.run.summary import summarise
from parch.stepping.integrator import Integrator, Step
from parch.support.errors import ParchError, noting_warnings, overwrite_option, warn
from parch.support.parallel import abort_on_uncaught_exception, on_root, world
from parch.support.progress import speaking

Observer = Callable[[Simulation], object]


def solve(
    case: Case,
    out: str | os.PathLike[str] | None = None,
    *,
    comm: MPI.Intracomm | None = None,
    overwrite: bool = False,
    on_step: Observer | None = None,
    quiet: bool = False,
    started: float | None = None,
) -> dict[str, Any]:
    """Run a case in the folder `out`, or resume it there, and return its summary.

    The summary's "status" is "finished" or "stopped"; a failure raises a `ParchError` on all
    ranks. `on_step(simulation)` is called on all ranks after every step. It must not step,
    and stops the run by returning True on any rank.
    `time.wall_limit` counts from `started`, a reading of `time.monotonic()`, or else from now.
    """
    require_case(case)
    comm = world() if comm is None else comm
    clock = Clock(case, comm, monotonic() if started is None else started)
    folder = RunFolder(case.default_folder if out is None else Path(out))
    return run_job(case, folder, comm, clock, overwrite=overwrite, on_step=on_step, quiet=quiet)


def run_job(
    case: Case,
    folder: RunFolder,
    comm: MPI.Intracomm,
    clock: Clock,
    *,
    overwrite: bool = False,
    on_step: Observer | None = None,
    quiet: bool = False,
) -> dict[str, Any]:
    """`solve` on a given clock, which may count the time of a sweep's earlier runs."""
    abort_on_uncaught_exception()
    in_folder = f"write in {folder.path}"
    with ExitStack() as stack:
        stack.enter_context(noting_warning())
        endings = stack.enter_context(ExitStack())  # they are passed on when all else is closed
        on_root(comm, folder.lock, in_folder)
        stack.callback(folder.unlock)
        stored, summary, checkpoints = on_root(
            comm, lambda: restart.inspect(case, folder, overwrite), f"read {folder.path}"
        )
        case = case.continuing(stored)  # on each rank, as a potential from Python cannot be sent
        speaks = comm.rank == 0 and not quiet
        stack.enter_context(speaking(lambda text: speaks and print(text, flush=True)))
        if restart.is_finished(case, summary):
            if comm.rank == 0 and restart.changes_analysis(case, stored):
                warn(
                    "the run is finished, so the new analysis is not done; to measure its "
                    f"snapshots: parch analyse {folder.path} --set analysis.…"
                )
            if speaks:
                print(
                    f"{folder.path} is already finished at t = {summary['time']:g}, and is left "
                    f"alone. A later time.end extends it; {overwrite_option()} starts it again."
                )
            return summary
        clock.recall(summary)
        with noting_warnings() as warnings:
            scheme = allocate(case, comm)
            stack.callback(scheme.close)
            state = restart.load_newest(case, folder, checkpoints, scheme) if checkpoints else {}
            if not state:
                case = load_initial_field(case, *scheme.buffers)
            integrator = integrate(case, scheme, state)
        case = case.with_phase_for(integrator.diagnostics.mean)
        on_root(comm, lambda: _prepare(case, folder, comm.size, fresh=not state), in_folder)
        progress = Progress(case, integrator.latest, shown=speaks)
        stack.callback(progress.close)
        alerts = Alerts(case, integrator, state)
        alerts.keep([*case.warnings, *comm.bcast(warnings)])
        return _Job(case, folder, integrator, state, clock, progress, alerts).run(on_step, endings)


def _prepare(case: Case, folder: RunFolder, ranks: int, *, fresh: bool) -> None:
    folder.claim.confirm()
    folder.remove_staged_files()
    if fresh:
        folder.clear()
        check_disk(Plan.of(case, ranks), folder.path)
    write_text(folder.case, case.to_toml())


def _asks_to_stop(on_step: Observer, simulation: Simulation) -> bool:
    try:
        answer = on_step(simulation)
    except (ParchError, SystemExit) as error:  # on one rank alone, these would hang the others
        raise RuntimeError("on_step failed; to stop a run, let it return True") from error
    simulation._notice_edits()
    return isinstance(answer, bool | np.bool_) and bool(answer)


class _Job:
    """One job's part of a run. `state` is the checkpoint's, and empty for a new run."""

    def __init__(
        self,
        case: Case,
        folder: RunFolder,
        integrator: Integrator,
        state: dict[str, Any],
        clock: Clock,
        progress: Progress,
        alerts: Alerts,
    ) -> None:
        self._case, self._folder, self._integrator = case, folder, integrator
        self._state, self._clock, self._progress = state, clock, progress
        self._comm = integrator.scheme.transform.comm
        self._alerts = alerts
        self._origin = state.get("initial_file_digest") or on_root(
            self._comm, lambda: initial_file_digest(case), "read initial.file"
        )
        self._secured = self._summary()  # as of the newest checkpoint
        self._newest: tuple[Step, Path] | None = None  # this job's newest checkpoint, and its step

    def run(self, on_step: Observer | None, endings: ExitStack) -> dict[str, Any]:
        case, now = self._case, self._integrator.state
        self._progress.say(
            f"{case.name}: {'×'.join(map(str, case.grid.shape))} in "
            f"{self._integrator.scheme.transform.decomposition}, {case.method.name}, "
            f"{'resuming at' if self._state else 'from'} t = {now.time:g} to "
            f"{case['time.end']:g}, in {self._folder.path}"
        )
        if case.chooses_grid and not self._state:
            self._progress.say(f"For this box parch chose {described(case.grid)}.")
        try:
            self._report("running")
            self._outputs = Outputs(
                case, self._folder, self._integrator, self._state.get("offsets")
            )
            self._alerts.keep(self._outputs.ages.warnings)
            self._clock.finish_setup()
            if not self._state:
                self._record()
            if self._clock.must_time_a_checkpoint:
                self._checkpoint()
                self._report("running")
            first_step = now.steps + 1
            reason = self._step_until_stopped(on_step, endings)
            if reason is None:
                self._alerts.check_end()
            self._checkpoint()
            if reason == WALL_LIMIT and now.steps == first_step:
                self._refuse_to_crawl()
        except ParchError as error:
            with suppress(ParchError):  # the first failure is the one to tell
                self._report("failed", str(error))
            raise
        self._progress.close()
        counts = f"t = {now.time:g} after {now.steps} steps ({now.rejected} rejected)"
        message = f"Finished at {counts}, E = {self._integrator.latest.energy:.9g}."
        if reason:
            message = f"Stopped by {reason} at {counts}. The same command resumes the run."
        summary = self._report("stopped" if reason else "finished", message)
        self._progress.say(message)
        return summary

    def _step_until_stopped(self, on_step: Observer | None, endings: ExitStack) -> str | None:
        """Step to the end, or return the reason for which the run stops before it."""
        integrator, end = self._integrator, self._case.time.end
        simulation = Simulation._around(self._case, integrator, self._alerts)
        first_step = integrator.state.steps + 1
        while integrator.state.time < end:
            try:
                with self._clock.timing("stepping"):
                    integrator.step(min(end, self._outputs.next_time))
            except ParchError as error:
                advice = (
                    "To go on with other settings, start a new folder with the last good state as "
                    "its initial.file"
                    if integrator.is_sound
                    else "The last state is not fit to go on from, but is kept to be looked at"
                )
                raise ParchError(f"{error}. {advice}: {self._checkpoint()}") from None
            if integrator.state.steps == first_step:  # until now there was nothing to save
                endings.enter_context(noting_endings())
            self._record()
            self._progress.update(integrator.latest)
            due = self._clock.agree(
                asked_to_stop=bool(on_step and _asks_to_stop(on_step, simulation))
            )
            if integrator.state.time == end:
                break
            if due.checkpoint and not due.stop:
                self._checkpoint()
                self._report("running")
                due = self._clock.agree(asked_to_stop=False)  # a stop now needs no second write
            if due.stop:
                return due.stop
            if due.flush:
                self._outputs.flush()
        return None

    def _refuse_to_crawl(self) -> None:
        """Fail if each job can take only one step, since the run would be requeued for ever."""
        # Only a run's first job compiles, plans the transforms and makes the starting field.
        if reason := self._clock.explain_stall(with_setup=bool(self._state)):
            raise ParchError(reason)

    def _record(self) -> None:
        self._alerts.check_step()
        measured = self._outputs.record(self._clock)
        for statistics, field in zip(measured, self._case.fields, strict=False):
            self._alerts.check_statistics(statistics, field.label)

    def _checkpoint(self) -> Path:
        integrator, scheme = self._integrator, self._integrator.scheme
        if self._newest and self._newest[0] is integrator.latest:
            return self._newest[1]
        with self._clock.timing("checkpoints"):
            summary = self._summary()
            shared = ("time", "settings", "seconds", "versions", "initial_file_digest")
            state = {key: summary[key] for key in shared} | {
                "integrator": integrator.to_checkpoint(),
                "offsets": self._outputs.secure(),
                "wisdom": scheme.transform.wisdom,
                **self._alerts.to_checkpoint(),
                "mixing": self._case.mixing,
            }
            scheme.stores[0].release_values()  # the writer's buffers would add to the peak
            path = write_checkpoint(
                self._comm,
                self._folder.checkpoints,
                integrator.state.steps,
                self._case.grid.spectrum_shape,
                scheme.transform.modes,
                scheme.spectra,
                state,
            )
        self._secured, self._newest = self._summary(), (integrator.latest, path)
        return path

    def _summary(self) -> dict[str, Any]:
        summary = summarise(
            self._case, self._integrator, self._clock, self._state.get("seconds", {})
        )
        return summary | {"initial_file_digest": self._origin}

    def _report(self, status: str, message: str = "") -> dict[str, Any]:
        warnings = list(self._alerts.given.values())
        summary = {"status": status, "message": message, "warnings": warnings, **self._secured}
        doing = f"write {self._folder.summary}"
        on_root(self._comm, lambda: self._folder.write_summary(summary), doing)
        return summary
