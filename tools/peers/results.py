"""What was measured, and the CSV files that hold it."""

import csv
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import TypeVar


@dataclass(frozen=True)
class Run:
    """A row of scan.csv. None of it depends on the machine's load."""

    task: str
    series: str
    start: str
    control: float
    evaluations: int  # of the whole task
    error: float  # a lower bound, if the run was stopped
    until: int


@dataclass(frozen=True)
class Timing:
    """A row of timings.csv: a few steps of a peer, or a whole task by parch with its defaults."""

    solver: str
    evaluations: int
    seconds: float
    task: str
    start: str = ""
    error: float = float("nan")


Row = TypeVar("Row", Run, Timing)


def read(path: Path, kind: type[Row]) -> list[Row]:
    if not path.exists():
        return []
    with path.open(encoding="utf-8") as file:
        return [
            kind(*(column.type(row[column.name]) for column in fields(kind)))
            for row in csv.DictReader(file)
        ]


def append(path: Path, row: Row) -> None:
    with path.open("a", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        if file.tell() == 0:
            writer.writerow(column.name for column in fields(row))
        writer.writerow(astuple(row))
