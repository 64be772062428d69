"""summary.json: how far a run has come, and what it took."""

import platform
import resource
import sys
from typing import Any

import h5py
import mpi4py
import mpi4py_fft
import numba
import numpy as np
from mpi4py import MPI

import parch
from parch.case.case import Case
from parch.run.clock import Clock
from parch.stepping.integrator import Integrator
from parch.storage.files import FORMAT_VERSION


def versions() -> dict[str, str]:
    vendor, version = MPI.get_vendor()
    modules = (parch, np, numba, mpi4py, mpi4py_fft, h5py)
    return {module.__name__: module.__version__ for module in modules} | {
        "python": platform.python_version(),
        "mpi": f"{vendor} {'.'.join(map(str, version))}",
        "hdf5": h5py.version.hdf5_version,
    }


def peak_memory() -> int:
    """Of this process, in bytes."""
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def summarise(
    case: Case, integrator: Integrator, clock: Clock, earlier_seconds: dict[str, float]
) -> dict[str, Any]:
    """Times are the slowest rank's, added over all jobs of the run."""
    stepper, ledger = integrator.stepper, integrator.ledger
    comm = stepper.transform.comm
    spent = clock.spent | {
        "transfers": stepper.transform.transfer_seconds,
        "reductions": stepper.reduction_seconds,
    }
    seconds = {
        name: earlier_seconds.get(name, 0.0) + comm.allreduce(value, MPI.MAX)
        for name, value in spent.items()
    }
    peaks = comm.allgather(peak_memory())
    return {
        "format_version": FORMAT_VERSION,
        "time": ledger.time,
        "steps": ledger.steps,
        "rejected": ledger.rejected,
        "evaluations": stepper.evaluations,
        "energy": integrator.latest.energy,
        "energy_gains": ledger.energy_gains,
        "kappa_needed": ledger.kappa_needed,
        "ranks": comm.size,
        "decomposition": str(stepper.transform.decomposition),
        "stepping_seconds": seconds["stepping"],
        "seconds": seconds,
        "peak_memory_bytes": {"largest_rank": max(peaks), "all_ranks": sum(peaks)},
        "versions": versions(),
        "settings": case.plain_settings,
    }
