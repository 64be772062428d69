"""Starting MPI, and raising errors on all ranks, so that none waits for one that has failed.

Importing this module does not start MPI.
"""

from __future__ import annotations

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import TracebackType
from typing import TYPE_CHECKING, TypeVar

from parch.support.errors import InputError, ParchError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

T = TypeVar("T")
_SIZES = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"
_SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh", "fish")


def launched_ranks() -> int:
    """How many processes the launcher says that it started."""
    return _first_set(*_SIZES, default=1)


def has_launcher() -> bool:
    """Whether mpirun or srun started this process. If so, its children cannot start MPI."""
    return _first_set(*_SIZES, default=0) > 0


def launched_rank() -> int:
    """This process's rank according to the launcher, which is known without starting MPI."""
    return _first_set("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID", default=0)


def _first_set(*variables: str, default: int) -> int:
    """The value of the first of these environment variables that holds a whole number."""
    return next((int(v) for name in variables if (v := os.getenv(name, "")).isdigit()), default)


def leave_interactive_step() -> None:
    """Let a command that is typed into `srun --pty bash` run as a single process.

    Such a command inherits the variables of the shell's job step, and MPI would wait for that
    step's other tasks, which never join it. So those variables are removed.
    """
    has_own_launcher = {"OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS"} & os.environ.keys()
    if "SLURM_PTY_PORT" in os.environ and not has_own_launcher and _is_below_a_prompt():
        for name in list(os.environ):
            if name.startswith(("SLURM_STEP", "SLURM_PROCID", "SLURM_PTY_", "PMI_", "PMIX_")):
                del os.environ[name]


def _is_below_a_prompt() -> bool:
    """Whether an interactive shell stands between SLURM's daemon and this process."""
    import psutil

    with suppress(psutil.Error):
        for parent in psutil.Process().parents():
            if parent.name() == "slurmstepd":
                break
            words = parent.cmdline()[1:]
            if parent.name() in _SHELLS and all(word.startswith("-") for word in words):
                return True
    return False


def ask_for_threads(level: str) -> None:
    """Set MPI's level of thread support, unless the user has set it.

    mpi4py's default, "multiple", makes Open MPI reject some builds of UCX.
    """
    import mpi4py

    vars(mpi4py.rc).setdefault("thread_level", level)


def world() -> Intracomm:
    """Start MPI, and refuse a launcher that belongs to another MPI library."""
    leave_interactive_step()
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):  # from an mpi4py built here, and from its wheel
        raise InputError(
            "no MPI library was found; load your cluster's MPI module, or install one with "
            "apt-get install openmpi-bin, or with conda install -c conda-forge openmpi"
        ) from None
    if MPI.COMM_WORLD.size == 1 and launched_ranks() > 1:
        vendor, version = MPI.get_vendor()
        raise InputError(
            f"the launcher started {launched_ranks()} processes, but each believes that it is "
            f"alone: it does not match the MPI library, {vendor} {'.'.join(map(str, version))}. "
            "Use that library's mpirun, or srun with the right --mpi (see srun --mpi=list)"
        )
    return MPI.COMM_WORLD


@contextmanager
def together(comm: Intracomm, doing: str = "go on") -> Iterator[None]:
    """Run a block on every rank, and raise its `ParchError` on all if it fails on any.

    The block must not communicate. An `OSError` or a `MemoryError` becomes "cannot {doing}: …".
    """
    failure: ParchError | None = None
    try:
        yield
    except ParchError as error:
        failure = error
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        failure = ParchError(f"cannot {doing}: {cause}")
    except MemoryError:
        failure = ParchError(f"cannot {doing}: out of memory; use more nodes or a smaller grid")
    if not comm.allreduce(failure is not None):
        return
    raise next(error for error in comm.allgather(failure) if error is not None)


def on_root(comm: Intracomm, action: Callable[[], T], doing: str = "go on") -> T:
    """Call `action` on rank 0 alone, and return its result or raise its failure on all ranks."""
    with together(comm, doing):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


def abort_on_uncaught_exception() -> None:
    """End the whole job when one rank dies of an exception, as the others would wait for ever."""
    from mpi4py import MPI

    def abort(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        # All ranks may fail alike. Then rank 0 ends the job before the others repeat it.
        time.sleep(min(MPI.COMM_WORLD.rank, 1))
        heading = f"parch: rank {MPI.COMM_WORLD.rank} failed, so the job ends:\n"
        sys.stderr.write(heading + "".join(traceback.format_exception(kind, error, trace)))
        sys.stderr.flush()
        MPI.COMM_WORLD.Abort(1)

    if MPI.COMM_WORLD.size > 1:
        sys.excepthook = abort


def start_mpi() -> Intracomm:
    """Start MPI for a command, in which an uncaught exception on any rank ends the whole job."""
    comm = world()
    abort_on_uncaught_exception()
    return comm
