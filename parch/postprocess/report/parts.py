"""The parts of a report: figures, text and tables. A section is a function that yields them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from parch.postprocess.plots.chart import DataFigure


@dataclass(frozen=True)
class Illustration:
    """A figure that is saved as NAME.png, .pdf and .csv. It is left out if `figure` is None."""

    name: str
    caption: str
    figure: DataFigure | None


@dataclass(frozen=True)
class Text:
    words: str
    kind: Literal["plain", "note", "warning"] = "plain"


@dataclass(frozen=True)
class Table:
    """A table of text. A row with a single cell is a heading for the rows below it."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


Parts = Iterator[Illustration | Text | Table]
