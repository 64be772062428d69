"""Arguments that several commands share."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Mapping
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parch.support.errors import InputError

if TYPE_CHECKING:
    from parch.case.case import Case


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "case",
        nargs="?",
        metavar="CASE",
        help="a TOML file or a built-in case (default: parch.toml if there is one, else spinodal)",
    )
    add_overrides(parser)
    parser.add_argument(
        "--from",
        dest="parent",
        type=Path,
        metavar="RUN",
        help="in place of CASE: go on from a snapshot of this run, with its case and its clock",
    )
    add_snapshot_time(parser)


def add_snapshot_time(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--at", type=finite, metavar="TIME", help="of the run's snapshot (default: the last)"
    )


def add_sweep(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seeds", metavar="RANGE", help="a run for each seed, such as 1-8, in DIR/seed-N"
    )
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE,...",
        help="a run for each value; repeat it, or add --seeds, for all combinations",
    )


def add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="SECTION.KEY=VALUE",
        help="change a key of the case, as in --set time.end=100; may be repeated",
    )


def add_run_folder(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, metavar="DIR", help="run folder (default: runs/CASE)")


def case_name(options: argparse.Namespace) -> str:
    """The case that was named, or else parch.toml if it exists, or else the built-in spinodal."""
    if options.case is not None:
        return options.case
    return "parch.toml" if Path("parch.toml").exists() else "spinodal"


def chosen_case(options: argparse.Namespace, varied: Mapping[str, str] | None = None) -> Case:
    """Load the case that CASE or --from names, changed by --set and by a sweep's `varied` keys."""
    from parch.case.loading import load_case
    from parch.case.source import parse_override

    changes = overrides(options)
    changes |= dict(parse_override(f"{key}={value}") for key, value in (varied or {}).items())
    if options.parent is None:
        if options.at is not None:
            raise InputError("--at chooses a snapshot of the run that --from names")
        return load_case(case_name(options), changes)
    from parch.run.branching import branch_of

    if options.case is not None:
        raise InputError(
            f"--from takes the run's own case; change it with --set, not {options.case}"
        )
    if "out" in options and (options.out or options.parent).resolve() == options.parent.resolve():
        raise InputError("--from needs a new folder; name it with --out")
    return branch_of(options.parent, options.at, changes, _resumed_folders(options))


def _resumed_folders(options: argparse.Namespace) -> Iterable[Path]:
    """The folders in which this command may already have begun its runs."""
    out = vars(options).get("out")
    if out is None or (vars(options).get("overwrite") and options.at is None):
        return []
    return out.glob("*") if options.vary or options.seeds is not None else [out]


def overrides(options: argparse.Namespace) -> dict[str, Any]:
    from parch.case.source import parse_override

    return dict(map(parse_override, options.set))


def count(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) <= 2**24:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1 to {2**24}")
    return int(text)


def positive(text: str) -> float:
    if not 1e-30 < float(text) < 1e30:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
    return float(text)


def finite(text: str) -> float:
    try:
        if isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is no number")


def plane(text: str) -> tuple[str, float]:
    axis, _, position = text.lower().partition("=")
    if axis.strip() not in ("x", "y", "z") or not position:
        raise argparse.ArgumentTypeError(f"{text!r} is no plane; write it as z=10")
    return axis.strip(), float(position)


def add_picture(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--field", help="one of a mixture's (default: all, each in its colour)")
    parser.add_argument("--view", help="use this view of output.views instead of the snapshots")
    parser.add_argument(
        "--slice",
        type=plane,
        metavar="AXIS=VALUE",
        help="the plane of a 3D field (default: the middle in z)",
    )
