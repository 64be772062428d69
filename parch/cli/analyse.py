"""Measure a run's snapshots, or other programs' fields. It may run on any number of ranks.

  parch analyse runs/study --set 'analysis.ages=[100]'
  parch analyse frames/*.vtk --set 'model.minima=[0,1]' --out measured

It writes statistics.csv and statistics.h5, and droplets.csv, which follows each droplet through
time. It changes nothing that a run has stored.
"""

import argparse
from pathlib import Path

from parch.cli import options as shared
from parch.support.parallel import start_mpi


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", type=Path, metavar="RUN|FILE")
    shared.add_overrides(parser)
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: RUN/analysis, or ./analysis for files"
    )


def execute(options: argparse.Namespace) -> None:
    comm = start_mpi()
    from parch.postprocess.analyse import analyse

    folder, count = analyse(comm, options.paths, shared.overrides(options), options.out)
    if comm.rank == 0:
        print(f"{count} field(s) are measured. For figures: parch report {folder}")
