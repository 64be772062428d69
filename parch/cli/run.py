"""Run a case on all ranks. If its folder holds an unfinished run, resume that.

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
from parch.cluster.shared_imports import share_imports
from parch.parallel import abort_on_uncaught_exception, on_root, together, world
from parch.run.signals import as_command

if TYPE_CHECKING:
    from parch.case.case import Case

STOPPED = 75


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_case(parser)
    shared.add_run_folder(parser)
    parser.add_argument(
        "--overwrite", action="store_true", help="discard the run in the folder, and start again"
    )
    parser.add_argument("--report", action="store_true", help="end by making the report")
    parser.add_argument("--quiet", action="store_true", help="print only warnings and errors")


def execute(options: argparse.Namespace) -> int:
    started = time.monotonic()
    signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # a late one must not spoil the exit status
    with as_command():
        comm = world()
        abort_on_uncaught_exception()
        with together(comm):
            case = _load_case_and_solver(options) if comm.rank == 0 else None
        share_imports(comm)
        case = comm.bcast(case)
        from parch.cluster.requeue import began_before_requeue
        from parch.run.loop import solve

        folder = options.out or case.default_folder
        overwrite = options.overwrite and not on_root(
            comm, lambda: began_before_requeue(folder), f"read {folder}"
        )
        summary = solve(
            case,
            folder,
            comm=comm,
            overwrite=overwrite,
            on_step=_recorder(folder) if overwrite and comm.rank == 0 else None,
            quiet=options.quiet,
            started=started,
        )
    if summary["status"] != "finished":
        return STOPPED
    if options.report:
        on_root(comm, lambda: _report(folder), f"write the report in {folder}")
    elif comm.rank == 0 and not options.quiet:
        print(f"For figures: parch report {shlex.quote(str(folder))}")
    return 0


def _load_case_and_solver(options: argparse.Namespace) -> Case:
    case = shared.chosen_case(options)
    import_module("parch.run.loop")
    return case


def _recorder(folder: Path) -> Callable[[object], None]:
    """Records after the first step that this job began the run."""
    from parch.cluster.requeue import record_beginning

    once = functools.cache(record_beginning)
    return lambda _simulation: once(folder)


def _report(folder: Path) -> None:
    from parch.report.page import write_report

    print(f"The report is {write_report([folder], folder / 'report')}", flush=True)
