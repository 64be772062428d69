"""The versions of parch and of everything that a result depends on."""

__version__ = "1.2.0"


def versions() -> dict[str, str]:
    """The version of each library, by its name. Calling this starts MPI."""
    import platform

    import h5py
    import mpi4py
    import mpi4py_fft
    import numba
    import numpy as np
    from mpi4py import MPI

    vendor, version = MPI.get_vendor()
    return {
        "parch": __version__,
        **{lib.__name__: lib.__version__ for lib in (np, numba, mpi4py, mpi4py_fft, h5py)},
        "python": platform.python_version(),
        "mpi": f"{vendor} {'.'.join(map(str, version))}",
        "hdf5": h5py.version.hdf5_version,
    }
