"""Run a case on all ranks. If its folder holds an unfinished run, resume that.

  mpirun -n 4 parch run study.toml
  parch run study.toml --vary model.epsilon=0.5,1,2 --seeds 1-4
  parch run --from runs/study --out runs/finer --set 'grid.shape=[512,512]' --set time.end=5000

A sweep runs on a core each, or under mpirun or srun one run after the other on all ranks.
Exit status: 0 finished, 2 bad input, 75 stopped early with a checkpoint, 1 anything else.
"""

from __future__ import annotations

import argparse
import functools
import shlex
import signal
import time
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from parch.cli import options as shared
from parch.cli import sweep
from parch.launch.pool import STOPPED, free_cores, run_all
from parch.launch.shared_imports import share_imports
from parch.run.signals import as_command
from parch.support.errors import ParchError
from parch.support.parallel import (
    has_launcher,
    launched_rank,
    on_root,
    start_mpi,
    together,
    world,
)

if TYPE_CHECKING:
    from parch.case.case import Case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_case(parser)
    shared.add_run_folder(parser)
    parser.add_argument(
        "--overwrite", action="store_true", help="discard the run in the folder, and start again"
    )
    parser.add_argument("--report", action="store_true", help="end by making the report")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")
    shared.add_sweep(parser)
    parser.add_argument(
        "--at-once",
        type=shared.count,
        metavar="N",
        help="runs of a sweep (default: as many as there are cores, and as fit in memory)",
    )
    # A sweep tells each of its processes how many seconds of time.wall_limit are already spent.
    parser.add_argument("--waited", type=shared.finite, default=0.0, help=argparse.SUPPRESS)


def execute(options: argparse.Namespace) -> int:
    started = time.monotonic()
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # a late signal must not change the exit status
    is_alone = _is_sweep(options) and not has_launcher()
    folder, is_finished = (_side_by_side if is_alone else _on_all_ranks)(options, started)
    if not is_finished:
        return STOPPED
    if options.report and is_alone:
        _report(folder)
    elif options.report:
        on_root(world(), lambda: _report(folder), f"write the report in {folder}")
    elif launched_rank() == 0 and not options.quiet:
        print(f"For figures: parch report {shlex.quote(str(folder))}")
    return 0


def _is_sweep(options: argparse.Namespace) -> bool:
    return bool(options.vary) or options.seeds is not None


def _on_all_ranks(options: argparse.Namespace, started: float) -> tuple[Path, bool]:
    """Solve each case in turn on all ranks. Return the top folder, and whether all finished."""
    with as_command():
        comm = start_mpi()
        with together(comm):
            loaded = _load_cases_and_solver(options, comm.size) if comm.rank == 0 else None
        share_imports(comm)
        top, cases = comm.bcast(loaded)
        from parch.io.folder import RunFolder
        from parch.launch.requeue import began_before_requeue
        from parch.run.clock import Clock
        from parch.run.loop import run_job

        begun = started
        for folder, case in cases.items():
            is_own = functools.partial(began_before_requeue, folder)
            overwrite = options.overwrite and not on_root(comm, is_own, f"read {folder}")
            summary = run_job(
                case,
                RunFolder(folder),
                comm,
                Clock(case, comm, begun, waited=options.waited + begun - started),
                overwrite=overwrite,
                on_step=_recorder(folder) if overwrite and comm.rank == 0 else None,
                quiet=options.quiet,
            )
            begun = time.monotonic()
            if summary["status"] != "finished":
                return top, False
    return top, True


def _load_cases_and_solver(
    options: argparse.Namespace, ranks: int
) -> tuple[Path, dict[Path, Case]]:
    """Return the top folder and each run's case, by its folder. This is called on rank 0.

    The solver is imported here, so that `share_imports` can pass its modules to the other ranks.
    """
    if _is_sweep(options):
        named = [(run.folder, case) for run, case in sweep.checked_runs(options, ranks, 1)]
    else:
        named = [("", shared.chosen_case(options))]
    import_module("parch.run.loop")
    top = sweep.folder_of(options, named[0][1])
    return top, {top / name: case for name, case in named}


def _side_by_side(options: argparse.Namespace, started: float) -> tuple[Path, bool]:
    """Run a sweep as concurrent processes. Return the top folder, and whether all runs finished."""
    from parch.run.planning import Plan, memory_limit

    runs, flags = sweep.checked_runs(options, 1, 1), ("overwrite", "quiet")
    top, first = sweep.folder_of(options, runs[0][1]), runs[0][1]
    common = [
        *sweep.common_arguments(options, first),
        *(f"--{f}" for f in flags if vars(options)[f]),
    ]
    commands = {
        run.folder: [*common, f"--out={top / run.folder}", *sweep.own_arguments(case, run.changes)]
        for run, case in runs
    }
    fitting = int(memory_limit() // max(Plan.of(case, 1).memory_per_rank for _, case in runs))
    allowed = int((options.seeds or "").partition("%")[2] or 0) or free_cores()
    at_once = options.at_once or max(1, min(fitting, allowed))
    statuses = run_all(commands, at_once, started if first.time.wall_limit else None)
    if failed := [name for name, status in statuses.items() if status not in (0, STOPPED)]:
        raise ParchError(f"{len(failed)} of {len(runs)} runs failed: {', '.join(failed)}")
    if (left := sum(map(bool, statuses.values()))) and not options.quiet:
        print(f"{left} of {len(runs)} runs are unfinished. The same command resumes them.")
    return top, not left


def _recorder(folder: Path) -> Callable[[object], None]:
    """A step callback that records, once, that this job began the run in the folder."""
    from parch.launch.requeue import record_beginning

    once = functools.cache(record_beginning)
    return lambda _simulation: once(folder)


def _report(folder: Path) -> None:
    from parch.postprocess.report.page import write_report

    print(f"The report is {write_report([folder], folder / 'report')}", flush=True)
