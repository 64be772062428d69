"""Figures that convert to the user's units, fit their width, and remember their numbers.

chart = Chart((TIME, LENGTH, "xy"), (TIME, SLOPE, "x"))
lengths, slopes = chart.panels
lengths.plot("run 1", time, length, label="run 1")
chart.add_legend()
"""

import csv
import io
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from parch.io.files import replacing
from parch.postprocess.fits.growth import mean_and_error
from parch.postprocess.plots.look import NARROW, Quantity, look
from parch.postprocess.plots.ticks import make_logarithmic
from parch.support.errors import warn

FIRST_COLUMN = "series"
_MARGIN = 0.55  # inches beside and below a panel, for its ticks and labels


class DataFigure(Figure):
    """A figure that keeps the numbers that it shows, so that they can be saved as CSV."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height))
        self._series: list[tuple[str, dict[str, np.ndarray]]] = []

    def _repr_png_(self) -> bytes:
        """Display the figure in a notebook, which otherwise needs pyplot to be in use."""
        self.savefig(picture := io.BytesIO(), format="png", dpi=110)
        return picture.getvalue()

    def record(self, series: str, columns: Mapping[str, ArrayLike]) -> None:
        """Keep columns of equal length under the name `series`.

        They extend an earlier record of that name, if it has the same first column and none of the
        other columns.
        """
        arrays = {name: np.atleast_1d(np.asarray(values)) for name, values in columns.items()}
        first, *others = arrays
        for name, known in self._series:
            is_free = name == series and known.keys().isdisjoint(others)
            if is_free and first in known and np.array_equal(known[first], arrays[first]):
                known.update(arrays)
                return
        self._series.append((series, arrays))

    def save_numbers(self, path: Path) -> None:
        """Write the records as one CSV table, with empty cells where a series lacks a column."""
        if not self._series:
            return
        if path.exists() and not is_figure_csv(path):
            warn(f"{path} is not a figure's, so it is kept; the numbers are not saved")
            return
        with (
            replacing(path) as draft,
            draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as stream,
        ):
            csv.writer(stream, lineterminator="\n").writerows(self._rows())

    def _rows(self) -> Iterator[Any]:
        names = list(dict.fromkeys(name for _, columns in self._series for name in columns))
        yield [FIRST_COLUMN, *map(_as_text, names)]
        for series, columns in self._series:
            count = len(next(iter(columns.values())))
            cells = [_cells(columns[name]) if name in columns else [""] * count for name in names]
            yield from zip([_as_text(series)] * count, *cells, strict=True)


def is_figure_csv(path: Path) -> bool:
    """Whether `DataFigure.save_numbers` wrote the file, so that it may be replaced or removed."""
    with path.open("rb") as stream:
        return stream.read(len(FIRST_COLUMN) + 1) == f"{FIRST_COLUMN},".encode()


def _as_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would evaluate as a formula."""
    is_formula = re.match(r"\s*[=@+-]", cell) and not re.fullmatch(r"[-+][\d.]+(e[-+]?\d+)?", cell)
    return f"'{cell}" if is_formula else cell


def _cells(values: np.ndarray) -> Iterator[str]:
    if values.dtype.kind in "OU":
        return map(_as_text, map(str, values.tolist()))
    pattern = {"float32": "{:.6g}", "float64": "{:.12g}"}.get(values.dtype.name, "{}")
    return map(pattern.format, values.tolist())


@dataclass(frozen=True)
class Panel:
    """One pair of axes. Its methods take the case's units, draw in the user's, and keep the data.

    Whatever is drawn directly on `axes` is neither converted nor kept.
    """

    figure: DataFigure
    axes: Any
    x: Quantity
    y: Quantity

    def plot(
        self, series: str, x: ArrayLike, y: ArrayLike, error: ArrayLike | None = None, **style: Any
    ) -> None:
        """Draw a curve in a band of ± `error`. `series` names its rows in the CSV file."""
        x, y, error = self.record(series, x, y, error)
        (line,) = self.axes.plot(x, y, **style)
        if error is not None:
            band = {"color": line.get_color(), "alpha": 0.2, "linewidth": 0}
            self.axes.fill_between(x, y - error, y + error, **band)

    def mean(self, series: str, x: ArrayLike, samples: np.ndarray, **style: Any) -> None:
        """Draw the mean of samples[seed, x], in the band of its 95 % confidence interval.

        Two seeds get no band, since it would reach 13 standard errors to each side.
        """
        if len(samples) > 2:
            self.plot(series, x, *mean_and_error(samples), **style)
        else:
            self.axes.plot(*self.record(series, x, *mean_and_error(samples))[:2], **style)

    def points(
        self, series: str, x: ArrayLike, y: ArrayLike, error: ArrayLike | None = None, **style: Any
    ) -> None:
        """Draw points with error bars of ± `error`."""
        bars = {"marker": "o", "elinewidth": 0.8, "capsize": 2}
        self.axes.errorbar(*self.record(series, x, y, error), **bars | style)

    def record(
        self, series: str, x: ArrayLike, y: ArrayLike, error: ArrayLike | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Keep the numbers for the CSV file, and return them in the user's units."""
        x, y = self.x.convert(x), self.y.convert(y)
        columns = {self.x.with_unit(self.x.name): x, self.y.with_unit(self.y.name): y}
        if error is not None:
            error = columns[self.y.with_unit(f"{self.y.name}_error")] = self.y.convert(error)
        self.figure.record(series, columns)
        return x, y, error


class Chart(DataFigure):
    """A figure of panels in rows of two, or one above the other if the figure is narrow.

    Each panel is given as (x, y, its logarithmic axes: "", "x", "y" or "xy"). `shape` is a panel's
    height over its width. With `compact`, a single panel does not stretch across the page.
    """

    def __init__(
        self, *panels: tuple[Quantity, Quantity, str], shape: float = 0.75, compact: bool = False
    ) -> None:
        width, is_narrow = look().inches, look().is_narrow
        if compact and len(panels) == 1 and not look().width:
            width, is_narrow = NARROW, True
        columns = 1 if is_narrow else min(2, len(panels))
        rows = ceil(len(panels) / columns)
        height = shape * (width / (1 if is_narrow else 2) - _MARGIN)
        super().__init__(width, rows * (height + _MARGIN))
        self.panels = []
        for place, (x, y, logarithmic) in enumerate(panels):
            axes = self.add_subplot(rows, columns, place + 1, xlabel=x.title, ylabel=y.title)
            axes.locator_params("x", nbins=5)  # times have long labels
            make_logarithmic(axes, logarithmic)
            if len(panels) > 1:
                axes.set_title(f"({ascii_lowercase[place]})", loc="left", pad=4)
            self.panels.append(Panel(self, axes, x, y))

    def add_legend(self) -> None:
        """Add one legend below all panels, in as many columns as fit. The figure grows for it."""
        entries: dict[str, Any] = {}
        for panel in self.panels:
            for handle, label in zip(*panel.axes.get_legend_handles_labels(), strict=True):
                entries.setdefault(label, handle)
        if not entries:
            return
        # For each possible number of rows, try the fewest columns that give it.
        counts = sorted({ceil(len(entries) / rows) for rows in range(1, len(entries) + 1)})
        for columns in reversed([count for count in counts if count <= 6]):
            legend = self.legend(
                entries.values(), entries, loc="outside lower center", ncols=columns
            )
            box = legend.get_window_extent()
            if box.width <= 0.97 * self.bbox.width or columns == 1:
                break
            legend.remove()
        self.set_figheight(self.get_figheight() + box.height / self.dpi)
