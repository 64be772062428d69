"""Print a SLURM script that runs a case, and requeues itself until the run is finished.

  parch job study.toml --nodes 4 --tasks-per-node 64 --time 24:00:00 > study.sh
  parch job study.toml --vary model.epsilon=0.5,1,2 --seeds 1-8 > sweep.sh
  sbatch study.sh

Load the same modules before sbatch as before this command: a job inherits its environment.
"""

from __future__ import annotations

import argparse
import re
import shlex
import sys
from math import ceil
from typing import TYPE_CHECKING

from parch.cli import options as shared
from parch.cli import sweep

if TYPE_CHECKING:
    from parch.case.case import Case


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
    shared.add_sweep(parser)


def execute(options: argparse.Namespace) -> None:
    from parch.expressions.values import seconds
    from parch.launch.slurm import job_script
    from parch.support.errors import naming

    with naming("--time", options.time):
        minutes = ceil(seconds(options.time) / 60)
    case, array, setup = (_sweep if options.vary else _one_case)(options, minutes)
    directives = {
        "job-name": re.sub(r"[^\w.-]", "_", case.name),
        "nodes": options.nodes,
        "ntasks-per-node": options.tasks_per_node,
        "partition": options.partition,
        "account": options.account,
        "array": array,
    }
    setup = f"python={shlex.quote(sys.executable)}\n{setup}"
    print(job_script(setup, directives, minutes, options.launcher), end="")


def _one_case(options: argparse.Namespace, minutes: int) -> tuple[Case, str | None, str]:
    """Return the case, SLURM's --array option, and shell code that sets the run's `arguments`."""
    from parch.case.keys import SEED
    from parch.launch.sweep import read_seeds

    if options.seeds is not None:
        read_seeds(options.seeds)
    case = sweep.checked_case(options, {}, *_ranks(options))
    words = shlex.join(
        [*sweep.common_arguments(options, case), *_task_arguments(case, {}, minutes)]
    )
    out = shlex.quote(str(sweep.folder_of(options, case).absolute()))
    if options.seeds is not None:
        out += f'/seed-"$SLURM_ARRAY_TASK_ID" --set {SEED}="$SLURM_ARRAY_TASK_ID"'
    return case, options.seeds, f"arguments=({words} --out {out})\n"


def _sweep(options: argparse.Namespace, minutes: int) -> tuple[Case, str | None, str]:
    """Like `_one_case`, for a sweep. The shell code has a line for each task of the job array."""
    runs, lines = sweep.checked_runs(options, *_ranks(options)), []
    for task, (run, case) in enumerate(runs):
        out, words = (
            shlex.quote(run.folder),
            shlex.join(_task_arguments(case, run.changes, minutes)),
        )
        lines.append(f'  {task}) arguments+=(--out "$folder"/{out} {words}) ;;\n')
    setup = (
        f"folder={shlex.quote(str(sweep.folder_of(options, case).absolute()))}\n"
        f"arguments=({shlex.join(sweep.common_arguments(options, case))})\n"
        f"case $SLURM_ARRAY_TASK_ID in\n{''.join(lines)}"
        '  *) echo "parch: error: this sweep has no task $SLURM_ARRAY_TASK_ID" >&2; exit 2 ;;\n'
        "esac\n"
    )
    limit = "".join((options.seeds or "").partition("%")[1:])
    return case, f"0-{len(runs) - 1}{limit}", setup


def _ranks(options: argparse.Namespace) -> tuple[int, int]:
    """The number of ranks in all, and on each node."""
    return options.nodes * options.tasks_per_node, options.tasks_per_node


def _task_arguments(case: Case, changes: dict[str, str], minutes: int) -> list[str]:
    """One run's own arguments, with the job's time as its wall limit unless the case sets one."""
    if "time.wall_limit" not in case.settings:  # SLURM's signal may come too late for a long step
        changes = changes | {"time.wall_limit": f"{minutes}m"}
    return sweep.own_arguments(case, changes)
