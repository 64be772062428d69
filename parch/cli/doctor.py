"""Show the MPI library, launcher, FFTW and HDF5 in use, and try a parallel write and the lock.

Start it as you would start a run: srun parch doctor --out /scratch/me
"""

import argparse
from pathlib import Path

from parch.support.parallel import start_mpi


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path(), metavar="DIR", help="where runs will go (default: here)"
    )


def execute(options: argparse.Namespace) -> None:
    comm = start_mpi()
    from parch.selfcheck.doctor import examine

    for topic, finding in examine(comm, options.out):
        if comm.rank == 0:
            print(f"{topic:16}{finding}", flush=True)
