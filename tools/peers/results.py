"""What was measured, and the CSV files that hold it."""

import csv
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import TypeVar


@dataclass(frozen=True)
class Run:
    """A row of scan.csv. None of it depends on the machine's load."""

    task: str
    solver: str
    start: str
    grid: str
    control: float  # 0 for parch's default tolerance
    evaluations: int
    error: float  # the one of the largest size; it is positive if the energy is too high
    when: int  # the time of that error


@dataclass(frozen=True)
class Timing:
    """A row of timings.csv: a whole task by parch, or a few steps of a peer."""

    task: str
    solver: str
    evaluations: int
    seconds: float


Row = TypeVar("Row", Run, Timing)


def read(path: Path, kind: type[Row]) -> list[Row]:
    if not path.exists():
        return []
    with path.open(encoding="utf-8") as file:
        return [
            kind(*(column.type(row[column.name]) for column in fields(kind)))
            for row in csv.DictReader(file)
        ]


def write(path: Path, rows: list[Row]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(column.name for column in fields(rows[0]))
        writer.writerows(map(astuple, rows))
