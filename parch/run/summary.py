"""summary.json: how far a run has come, and what it took."""

import resource
import sys
from typing import Any

from mpi4py import MPI

from parch.case.case import Case
from parch.io.files import FORMAT_VERSION
from parch.run.clock import Clock
from parch.stepping.integrator import Integrator
from parch.support.versions import versions


def peak_memory() -> int:
    """The peak resident memory of this process, in bytes."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def summarise(
    case: Case, integrator: Integrator, clock: Clock, earlier_seconds: dict[str, float]
) -> dict[str, Any]:
    """The summary so far. Times are the slowest rank's, added over all jobs of the run."""
    scheme, state = integrator.scheme, integrator.state
    comm = scheme.transform.comm
    spent = clock.spent | {
        "transfers": scheme.transform.transfer_seconds,
        "reductions": scheme.sums.seconds,
    }
    seconds = {
        name: earlier_seconds.get(name, 0.0) + comm.allreduce(value, MPI.MAX)
        for name, value in spent.items()
    }
    peak = peak_memory()
    peaks = {"largest_rank": comm.allreduce(peak, MPI.MAX), "all_ranks": comm.allreduce(peak)}
    return {
        "format_version": FORMAT_VERSION,
        "time": state.time,
        "steps": state.steps,
        "rejected": state.rejected,
        "evaluations": scheme.evaluations,
        "rounded_steps": integrator.rounding.state.rounded_steps,
        "energy": integrator.latest.energy,
        "energy_gains": state.energy_gains,
        "work": state.work,
        "kappa_needed": state.kappa_needed,
        "ranks": comm.size,
        "decomposition": str(scheme.transform.decomposition),
        "stepping_seconds": seconds["stepping"],
        "seconds": seconds,
        "longest_seconds": comm.bcast(clock.longest),
        "peak_memory_bytes": peaks,
        "versions": versions(),
        "settings": case.plain_settings,
    }
