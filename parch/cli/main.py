"""The command line: choose the command, and turn errors and warnings into plain lines."""

import argparse
import os
import sys
import time
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from parch.support.errors import InputError, ParchError, ParchWarning, advising_commands, nearest
from parch.support.parallel import (
    ask_for_threads,
    launched_rank,
    launched_ranks,
    leave_interactive_step,
    world,
)
from parch.support.versions import __version__

COMMANDS = {
    "run": "run a case, or resume it (the default command)",
    "cases": "list the built-in cases, or print one to start from",
    "plan": "show what a run will need, without starting it",
    "job": "write a SLURM script that requeues itself until the run is finished",
    "doctor": "check MPI, FFTW, HDF5 and parallel writing",
    "check": "verify every file that a run has stored",
    "converge": "measure a run's errors in time and in space",
    "analyse": "measure stored snapshots, or other programs' fields",
    "report": "make an HTML page and figures from one or more runs",
    "plot": "draw one snapshot or slice",
    "movie": "make a GIF or MP4 of a run's snapshots",
    "export": "write a run's energy as PFHub's free_energy_1a.csv",
    "methods": "show the methods and their theory",
    "verify": "rerun the paper's experiments, and compare",
    "bench": "measure the speed and the memory of a stage",
}
PARALLEL_COMMANDS = ("run", "check", "converge", "analyse", "doctor", "bench")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")

    def print_help(self, file: Any = None) -> None:
        if launched_rank() == 0:
            super().print_help(file)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    leave_interactive_step()
    if launched_rank() > 0:  # one writer of __pycache__ is enough
        sys.dont_write_bytecode = True
    # Ranks are the parallelism; a pool of BLAS threads in each would only slow the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    warnings.showwarning = _show_warning
    warnings.simplefilter("default", ParchWarning)  # once, and not for each field or run
    try:
        with advising_commands():
            return _dispatch(arguments)
    except ParchError as error:
        return _fail(str(error), error.exit_status)
    except OSError as error:
        if launched_ranks() > 1:  # the other ranks may not know, so the job must abort
            raise
        if isinstance(error, BrokenPipeError):  # as in parch methods | head
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        return _fail(f"{error.filename or 'cannot go on'}: {error.strerror or error}", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 1)


def _dispatch(arguments: list[str]) -> int:
    if arguments[:1] in (["-h"], ["--help"], ["--version"]):
        _overview().parse_args(arguments[:1])
    word = arguments[0] if arguments else "run"
    near = nearest(word, COMMANDS)
    if near and near != word and not os.path.exists(word):  # noqa: PTH110
        raise InputError(f"there is no command or case {word}; did you mean {near}?")
    name = arguments.pop(0) if arguments and arguments[0] in COMMANDS else "run"
    command = import_module(f"parch.cli.{name}")
    parser = _Parser(
        prog=f"parch {name}",
        description=command.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    command.add_arguments(parser)
    options = parser.parse_args(arguments)
    if name not in PARALLEL_COMMANDS and launched_ranks() > 1:
        raise InputError(f"parch {name} runs on one process; start it without mpirun or srun")
    ask_for_threads("funneled")
    return command.execute(options) or 0


def _overview() -> argparse.ArgumentParser:
    listing = "\n".join(f"  {name:8} {summary}" for name, summary in COMMANDS.items())
    parser = _Parser(
        prog="parch",
        usage="[mpirun -n P] parch [COMMAND] [ARGUMENTS]",
        description=f"Solve the Cahn-Hilliard equation.\n\ncommands:\n{listing}",
        epilog="parch COMMAND --help tells more. To begin: parch spinodal --set time.end=100",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"parch {__version__}")
    return parser


def _fail(message: str, status: int) -> int:
    if launched_rank() == 0:
        print(f"parch: error: {message}", file=sys.stderr, flush=True)
    if launched_ranks() > 1:
        # The launcher kills all ranks when one exits, so wait until rank 0 has printed the message.
        try:
            world().Barrier()
        except InputError:
            time.sleep(2 * (launched_rank() > 0))
    return status


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    for stream in (sys.stdout, sys.stderr):
        if "tqdm" in sys.modules and stream.isatty():
            print("\r\033[K", end="", file=stream, flush=True)  # wipes a progress bar
    print(f"parch: warning: {message}", file=sys.stderr, flush=True)
