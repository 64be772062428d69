"""Read back every file of a run, and compare it with its checksums. Nothing is changed.

It may run on any number of ranks. Exit status: 0 all is in order, 1 something is damaged.
"""

import argparse
from pathlib import Path

from parch.support.errors import ParchError
from parch.support.parallel import start_mpi


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run folder")


def execute(options: argparse.Namespace) -> None:
    comm = start_mpi()
    from parch.io.verification import verify_run

    found = verify_run(comm, options.run)
    if comm.rank == 0:
        print(f"{found.verified} file(s) match their checksums.")
        kinds = [f"{kind} ({n})" if n > 1 else kind for kind, n in sorted(found.only_read.items())]
        if kinds:
            print(f"These have no checksums, but are whole and readable: {', '.join(kinds)}.")
        if "snapshots" in found.only_read:
            print("Those snapshots are of format 1, so a changed value in them would not show.")
    if found.faults:
        listing = "".join(f"\n  {fault}" for fault in sorted(found.faults))
        raise ParchError(f"{len(found.faults)} file(s) of {options.run} are not in order:{listing}")
