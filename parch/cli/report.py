"""Make one self-contained HTML page, and its figures as PNG, PDF and CSV.

Runs that differ only in initial.seed are averaged, and others are compared by the keys in which
they differ. A run that went on from another is joined with it.
"""

import argparse
from pathlib import Path

from parch.cli.look import add_look, chosen_look
from parch.support.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "runs", nargs="+", type=Path, metavar="RUN", help="folders of runs or sweeps"
    )
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: RUN/report, or ./report for several runs"
    )
    parser.add_argument(
        "--window",
        type=float,
        nargs=2,
        metavar=("START", "END"),
        help="the times to fit, in the case's units (default: where the length has really grown)",
    )
    parser.add_argument(
        "--power",
        type=int,
        choices=range(2, 7),
        metavar="P",
        help="fit L^P = L0^P + Kt: 4 for surface diffusion (default: 3, or 2 if not conserved)",
    )
    parser.add_argument(
        "--by",
        action="append",
        default=[],
        metavar="SECTION.KEY",
        help="compare by this key, and not by one that changes in step with it; may be repeated",
    )
    add_look(parser)


def execute(options: argparse.Namespace) -> None:
    from parch.postprocess.ensembles import FitOptions
    from parch.postprocess.report.page import write_report

    if options.window and not 0 <= options.window[0] < options.window[1]:
        raise InputError("--window: give two times, the earlier first, as in --window 100 inf")
    fitting = FitOptions(options.window and tuple(options.window), options.power)
    default = options.runs[0] / "report" if len(options.runs) == 1 else Path("report")
    page = write_report(
        options.runs, options.out or default, chosen_look(options), fitting, options.by
    )
    print(f"The report is {page}")
