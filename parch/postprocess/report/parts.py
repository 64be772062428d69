"""What a section of the report is made of. A section is a function that yields these."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from parch.postprocess.plots.chart import DataFigure


@dataclass(frozen=True)
class Illustration:
    """It is saved as NAME.png, .pdf and .csv, and left out if there is no figure."""

    name: str
    caption: str
    figure: DataFigure | None


@dataclass(frozen=True)
class Text:
    words: str
    kind: Literal["plain", "note", "warning"] = "plain"


@dataclass(frozen=True)
class Table:
    """A row of one cell is a heading for the next ones."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


Parts = Iterator[Illustration | Text | Table]
