"""Make one self-contained HTML page, and its figures as PNG and PDF.

Runs that differ only in initial.seed are averaged, and others are compared.
"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("runs", nargs="+", type=Path, metavar="RUN", help="run folders")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: RUN/report, or ./report for several runs"
    )


def execute(options: argparse.Namespace) -> None:
    from parch.plots.report import write_report

    default = options.runs[0] / "report" if len(options.runs) == 1 else Path("report")
    print(f"The report is {write_report(options.runs, options.out or default)}")
