"""Measure a run's errors, by repeating it with better steps and on a finer grid.

A cheap run is repeated whole. Of any other, the opening is repeated, and short stretches after up
to three snapshots. It may run on any number of ranks, and writes convergence.json in the run's
folder.
"""

import argparse
from pathlib import Path

from parch.cli import options as shared
from parch.support.parallel import start_mpi


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run folder")
    extent = parser.add_mutually_exclusive_group()
    extent.add_argument(
        "--at",
        type=shared.finite,
        metavar="TIME",
        help="check only the stretch after this snapshot",
    )
    extent.add_argument("--whole", action="store_true", help="repeat all of the run, at any cost")


def execute(options: argparse.Namespace) -> None:
    comm = start_mpi()
    from parch.postprocess.converge.check import check_convergence

    found = check_convergence(comm, options.run, options.at, whole=options.whole)
    if comm.rank != 0:
        return
    for part in found["stretches"]:
        print(
            f"From t = {part['start']:g} to {part['end']:g}, as fractions of the change:\n"
            f"  error of the steps  {part['time_error']:.2%}\n"
            f"  error of the grid   {part['grid_error']:.2%}, against {part['finer_shape']}"
        )
        if part["field_error"] is not None:
            print(f"  error of the field  {part['field_error']:.2%}, in the worst snapshot")
    print(found["verdict"])
