"""The peak memory of a whole run, above the interpreter's own."""

import gc
import re
import shutil
import tempfile
import warnings
from pathlib import Path

from mpi4py import MPI

from parch.case.case import Case
from parch.run.loop import solve
from parch.spectral.sharing import counted_elsewhere
from parch.support.errors import ParchWarning
from parch.support.parallel import on_root

_STATUS, _RESET = Path("/proc/self/status"), Path("/proc/self/clear_refs")


def peak_bytes_per_point(case: Case, comm: MPI.Intracomm, folder: Path) -> float | None:
    """The peak memory of all ranks per grid point, in a short run that writes every kind of output.

    The result is None where a process's peak cannot be reset, which only Linux allows.
    """
    if not _RESET.exists():
        return None
    brief = {"time.end": 1e-4, "output.snapshots": [1e-4], "analysis.times": [1e-4]}
    tiny = {"grid.shape": [8, 8], "grid.length": [8.0, 8.0], "grid.origin": [0.0, 0.0]}
    scratch = Path(
        on_root(comm, lambda: tempfile.mkdtemp("", "parch-bench-", folder), f"write in {folder}")
    )
    try:
        with warnings.catch_warnings(action="ignore", category=ParchWarning):
            # A tiny run loads all the code first, so that its memory is not counted.
            warm_up = Case("warm-up", {**case.settings, **brief, **tiny, "grid.ranks": "auto"})
            with tempfile.TemporaryDirectory() as own:  # which spares the shared file system
                solve(warm_up, own, comm=MPI.COMM_SELF, quiet=True)
            gc.collect()  # frees the arrays of earlier grids
            _RESET.write_text("5")  # resets the peak resident size
            before, shared = _peak() - counted_elsewhere(), []
            solve(
                Case("bench", {**case.settings, **brief}),
                scratch / "run",
                comm=comm,
                quiet=True,
                on_step=lambda _: shared.append(counted_elsewhere()),
            )
    finally:
        if comm.rank == 0:
            shutil.rmtree(scratch, ignore_errors=True)
    return comm.allreduce(_peak() - shared[-1] - before) / case.grid.points


def _peak() -> int:
    """This process's peak resident memory, in bytes."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+) kB", _STATUS.read_text())[0])
