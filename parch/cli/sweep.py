"""The runs that --vary and --seeds ask for, and the arguments of `parch run` that start them."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from parch.cli import options as shared
from parch.support.errors import InputError

if TYPE_CHECKING:
    from parch.case.case import Case
    from parch.launch.sweep import Run


def checked_runs(options: argparse.Namespace, ranks: int, per_node: int) -> list[tuple[Run, Case]]:
    """Each run of the sweep with its case. All are checked, so that none starts if one is wrong."""
    from parch.case.keys import plain_key
    from parch.launch.sweep import combine, read_seeds, read_variation

    seeds = [] if options.seeds is None else read_seeds(options.seeds)
    variations = [read_variation(argument) for argument in options.vary]
    if both := set(map(plain_key, shared.overrides(options))) & dict(variations).keys():
        raise InputError(f"{min(both)} is both set and varied; keep one of the two")
    found, folders = [], dict[str, str]()
    for run in combine(variations, seeds):
        try:
            case = checked_case(options, run.changes, ranks, per_node)
            if (twin := folders.setdefault(repr(case.settings), run.folder)) != run.folder:
                raise InputError(f"it is the same as {twin}; give each value once")
        except InputError as error:
            raise InputError(f"the run {run.folder}: {error}") from None
        found.append((run, case))
    return found


def checked_case(
    options: argparse.Namespace, changes: dict[str, str], ranks: int, per_node: int
) -> Case:
    """The case with these changes, refused if it does not fit the ranks or ignores its seed."""
    from parch.case.keys import SEED
    from parch.run.planning import Plan

    case = shared.chosen_case(options, changes)
    Plan.of(case, ranks, per_node)  # raises if the grid cannot be split among the ranks
    is_seeded = any(f.initial.amplitude or f.initial.kind == "droplets" for f in case.fields)
    if (SEED in changes or options.seeds) and not (is_seeded or case.equation.traits.is_random):
        raise InputError("seeds would change nothing: they need a random start, or noise")
    return case


def folder_of(options: argparse.Namespace, case: Case) -> Path:
    return options.out or case.default_folder


def common_arguments(options: argparse.Namespace, case: Case) -> list[str]:
    """The arguments of `parch run` that all runs share.

    Paths are absolute and the snapshot's time is explicit, so that they mean the same in another
    working directory and at a later time.
    """
    from parch.case.source import BUILT_IN, locate

    changes = [f"--set={argument}" for argument in options.set]
    if options.parent:
        return [f"--from={options.parent.absolute()}", f"--at={case.time.start!r}", *changes]
    path = locate(shared.case_name(options))
    return [case.name if path in BUILT_IN.values() else str(path.absolute()), *changes]


def own_arguments(case: Case, changes: dict[str, str]) -> list[str]:
    """The --set arguments of one run: its `changes`, and the resolved path of initial.file."""
    file = {"initial.file": case.initial.file} if case.initial.file else {}
    return [f"--set={key}={value}" for key, value in (changes | file).items()]
