"""Ticks for a logarithmic axis of any span and length, whose labels never touch."""

from collections.abc import Iterator
from math import ceil, floor, log10
from typing import Any

import matplotlib
import numpy as np
from matplotlib.ticker import Formatter, LogLocator, MaxNLocator, NullFormatter

from parch.postprocess.plots.look import number

_LETTER_WIDTH, _GAP, _LINE_HEIGHT = 0.62, 1.0, 2.2  # in font sizes
_PLAIN = (1e-3, 5e4)  # in this range, decimal notation is no longer than a power of ten
# An axis that spans a smaller ratio gets linearly spaced ticks, since 1, 2, 5 might leave only one.
_SHORT_SPAN = 5.0


def make_logarithmic(axes: Any, which: str) -> None:
    """Make the axes named in `which` logarithmic: "x", "y", "xy" or ""."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        axis.set_major_locator(_SpacedLocator())
        axis.set_major_formatter(_LogFormatter())
        axis.set_minor_formatter(NullFormatter())


class _SpacedLocator(LogLocator):
    """Chooses the densest set of round ticks whose labels do not touch."""

    def __call__(self) -> Any:
        axis: Any = self.axis
        low, high = sorted(self.nonsingular(*axis.get_view_interval()))
        box, horizontal = axis.axes.bbox, axis.axis_name == "x"
        points = (box.width if horizontal else box.height) * 72 / axis.axes.figure.dpi
        per_decade = points / matplotlib.rcParams["font.size"] / log10(high / low)
        for candidates in _choices(low, high):
            ticks = candidates[(low * (1 - 1e-9) <= candidates) & (candidates <= high * (1 + 1e-9))]
            sizes = np.array(
                [_width(text) if horizontal else _LINE_HEIGHT for text in _texts(ticks)]
            )
            if (np.diff(np.log10(ticks)) * per_decade >= (sizes[1:] + sizes[:-1]) / 2).all():
                break
        return ticks


def _choices(low: float, high: float) -> Iterator[np.ndarray]:
    """Candidate sets of ticks for the interval, from dense to sparse."""
    if high < _SHORT_SPAN * low:
        for bins in (6, 4, 3, 2, 1):
            yield np.asarray(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high))
    powers = np.arange(floor(log10(low)), ceil(log10(high)) + 1)
    for multiples, widest in (((1, 2, 3, 5, 7), 12), ((1, 2, 5), 250), ((1, 3), 250)):
        if high < widest * low:
            yield np.outer(10.0**powers, multiples).ravel()
    for stride in range(1, len(powers) + 1):
        yield 10.0 ** powers[powers % stride == 0]


def _texts(ticks: Any) -> list[str]:
    """The ticks' labels: either all in decimal notation, or all with a power of ten."""
    if all(_PLAIN[0] <= tick <= _PLAIN[1] for tick in ticks):
        return [number(tick, 8) for tick in ticks]
    parts = [f"{tick:.8e}".split("e") for tick in ticks]
    factors = [
        "" if float(mantissa) == 1 else rf"{float(mantissa):.8g}{{\times}}" for mantissa, _ in parts
    ]
    return [f"${f}10^{{{int(power)}}}$" for f, (_, power) in zip(factors, parts, strict=True)]


def _width(text: str) -> float:
    """The estimated width of a label and the gap beside it, in font sizes."""
    letters = sum(letter not in "${}^" for letter in text.replace(r"\times", "×"))
    return letters * _LETTER_WIDTH + _GAP


class _LogFormatter(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return _texts([x])[0]

    def format_ticks(self, values: Any) -> list[str]:
        return _texts(values)
