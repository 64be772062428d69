"""Measure a run's errors: repeat a short stretch with finer steps, and on a finer grid.

It may run on any number of ranks, and writes convergence.json in the run's folder.
"""

import argparse
from pathlib import Path

from parch.cli import options as shared
from parch.support.parallel import start_mpi


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run folder")
    shared.add_snapshot_time(parser)


def execute(options: argparse.Namespace) -> None:
    comm = start_mpi()
    from parch.postprocess.converge import check_convergence

    found = check_convergence(comm, options.run, options.at)
    if comm.rank == 0:
        print(
            f"From t = {found['start']:g} to {found['end']:g}, as shares of the energy's change:\n"
            f"  error of the steps  {found['time_error']:.2%}\n"
            f"  error of the grid   {found['grid_error']:.2%}, against {found['finer_shape']}\n"
            f"{found['verdict']}"
        )
