"""The versions of everything that a result depends on."""

import platform

import h5py
import mpi4py
import mpi4py_fft
import numba
import numpy as np
from mpi4py import MPI

import parch


def versions() -> dict[str, str]:
    vendor, version = MPI.get_vendor()
    modules = (parch, np, numba, mpi4py, mpi4py_fft, h5py)
    return {module.__name__: module.__version__ for module in modules} | {
        "python": platform.python_version(),
        "mpi": f"{vendor} {'.'.join(map(str, version))}",
        "hdf5": h5py.version.hdf5_version,
    }
