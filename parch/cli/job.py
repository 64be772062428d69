"""Print a SLURM script that runs a case, and requeues itself until the run is finished.

  parch job study.toml --nodes 4 --tasks-per-node 64 --time 24:00:00 > study.sh
  sbatch study.sh

Load the same modules before sbatch as before this command: a job inherits its environment.
"""

import argparse
import re
import shlex
import sys
from math import ceil

from parch.cli import options as shared
from parch.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_case(parser)
    shared.add_run_folder(parser)
    parser.add_argument("--nodes", type=shared.count, default=1, help="default: 1")
    parser.add_argument(
        "--tasks-per-node",
        type=shared.count,
        default=1,
        metavar="N",
        help="ranks on each (default: 1)",
    )
    parser.add_argument(
        "--time", default="24h", help="of one job, as 12h or 1-00:00:00 (default: 24h)"
    )
    parser.add_argument(
        "--launcher", choices=("srun", "mpirun"), default="srun", help="default: srun"
    )
    parser.add_argument("--partition", help="SLURM's partition")
    parser.add_argument("--account", help="SLURM's account")
    parser.add_argument(
        "--seeds", metavar="RANGE", help="an array over seeds, such as 1-8, in DIR/seed-N"
    )


def execute(options: argparse.Namespace) -> None:
    from parch.case.source import BUILT_IN, locate, naming
    from parch.cluster.planning import Plan
    from parch.cluster.slurm import job_script
    from parch.notation.values import seconds

    case = shared.chosen_case(options)
    with naming("--time", options.time):
        minutes = ceil(seconds(options.time) / 60)
    Plan.of(case, options.nodes * options.tasks_per_node)  # refuses a count that cannot work
    path = locate(shared.case_name(options))
    words = [case.name if path in BUILT_IN.values() else str(path.absolute())]
    words += [f"--set={argument}" for argument in options.set]
    if "initial.file" in case.settings:  # the job may start in another folder
        words.append(f"--set=initial.file={case['initial.file']}")
    if "time.wall_limit" not in case.settings:  # a step may outlast the signal's warning
        words.append(f"--set=time.wall_limit={minutes}m")
    out = shlex.quote(str((options.out or case.default_folder).absolute()))
    command = f"{shlex.join(words)} --out {out}"
    if options.seeds is not None:
        if not re.fullmatch(r"[0-9]+([-,:%][0-9]+)*", options.seeds):
            raise InputError(f"--seeds {options.seeds!r}: give a range as SLURM does, such as 1-8")
        if case["initial.kind"] != "random":
            raise InputError('--seeds needs initial.kind = "random"')
        command += '/seed-"$SLURM_ARRAY_TASK_ID" --set initial.seed="$SLURM_ARRAY_TASK_ID"'
    directives = {
        "job-name": re.sub(r"[^\w.-]", "_", case.name),
        "nodes": options.nodes,
        "ntasks-per-node": options.tasks_per_node,
        "partition": options.partition,
        "account": options.account,
        "array": options.seeds,
    }
    setup = f"python={shlex.quote(sys.executable)}\narguments=({command})\n"
    print(job_script(setup, directives, minutes, options.launcher), end="")
