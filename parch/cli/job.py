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
import warnings
from math import ceil
from pathlib import Path
from typing import TYPE_CHECKING

from parch.cli import options as shared
from parch.errors import InputError, ParchWarning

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
    parser.add_argument(
        "--seeds", metavar="RANGE", help="an array over seeds, such as 1-8, in DIR/seed-N"
    )
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE,...",
        help="an array over a key's values; repeat it, or add --seeds, for all combinations",
    )


def execute(options: argparse.Namespace) -> None:
    from parch.cluster.slurm import job_script
    from parch.errors import naming
    from parch.notation.values import seconds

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
    """A case, SLURM's --array, and the shell code that sets the run's `arguments`."""
    from parch.cluster.sweep import SEED, read_seeds

    case = _checked_case(options, {})
    words = shlex.join([*_common_words(options, case), *_words(case, {}, minutes)])
    out = shlex.quote(str(_folder(options, case)))
    if options.seeds is not None:
        read_seeds(options.seeds)
        _require_use_of_seed(case)
        out += f'/seed-"$SLURM_ARRAY_TASK_ID" --set {SEED}="$SLURM_ARRAY_TASK_ID"'
    return case, options.seeds, f"arguments=({words} --out {out})\n"


def _sweep(options: argparse.Namespace, minutes: int) -> tuple[Case, str | None, str]:
    """As `_one_case`, with a line for each task of the array."""
    from parch.case.keys import plain_key
    from parch.cluster.sweep import SEED, combine, read_seeds, read_variation

    seeds, limit = ([], "") if options.seeds is None else read_seeds(options.seeds)
    variations = [read_variation(argument) for argument in options.vary]
    if both := set(map(plain_key, shared.overrides(options))) & dict(variations).keys():
        raise InputError(f"{min(both)} is both set and varied; keep one of the two")
    runs = combine(variations, seeds)
    lines: list[str] = []
    folders: dict[str, str] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("default", ParchWarning)  # each once, and not for every run
        for task, run in enumerate(runs):
            try:
                case = _checked_case(options, run.changes)
                if SEED in run.changes:
                    _require_use_of_seed(case)
                if (twin := folders.setdefault(repr(case.settings), run.folder)) != run.folder:
                    raise InputError(f"it is the same as {twin}; give each value once")
            except InputError as error:
                raise InputError(f"the run {run.folder}: {error}") from None
            out = shlex.quote(run.folder)
            words = shlex.join(_words(case, run.changes, minutes))
            lines.append(f'  {task}) arguments+=(--out "$folder"/{out} {words}) ;;\n')
    setup = (
        f"folder={shlex.quote(str(_folder(options, case)))}\n"
        f"arguments=({shlex.join(_common_words(options, case))})\n"
        f"case $SLURM_ARRAY_TASK_ID in\n{''.join(lines)}"
        '  *) echo "parch: error: this sweep has no task $SLURM_ARRAY_TASK_ID" >&2; exit 2 ;;\n'
        "esac\n"
    )
    return case, f"0-{len(runs) - 1}{limit}", setup


def _checked_case(options: argparse.Namespace, changes: dict[str, str]) -> Case:
    from parch.case.loading import load_case
    from parch.case.source import parse_override
    from parch.cluster.planning import Plan

    varied = dict(parse_override(f"{key}={value}") for key, value in changes.items())
    case = load_case(shared.case_name(options), shared.overrides(options) | varied)
    Plan.of(case, options.nodes * options.tasks_per_node, options.tasks_per_node)  # or refuse
    return case


def _require_use_of_seed(case: Case) -> None:
    if not (case.initial.kind == "random" or case.equation.is_random):
        raise InputError('seeds would change nothing: they need initial.kind = "random", or noise')


def _folder(options: argparse.Namespace, case: Case) -> Path:
    return (options.out or case.default_folder).absolute()


def _common_words(options: argparse.Namespace, case: Case) -> list[str]:
    from parch.case.source import BUILT_IN, locate

    path = locate(shared.case_name(options))
    name = case.name if path in BUILT_IN.values() else str(path.absolute())
    return [name, *(f"--set={argument}" for argument in options.set)]


def _words(case: Case, changes: dict[str, str], minutes: int) -> list[str]:
    changes = dict(changes)
    if "initial.file" in case.settings:  # the job may start in another folder
        changes["initial.file"] = case.initial.file
    if "time.wall_limit" not in case.settings:  # a step may outlast the signal's warning
        changes["time.wall_limit"] = f"{minutes}m"
    return [f"--set={key}={value}" for key, value in changes.items()]
