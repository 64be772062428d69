"""The look of every figure: sized for a journal's page, and safe for colour-blind readers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from parch.storage.files import replacing

# Okabe and Ito's palette
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
FIELD_COLOURS, TIME_COLOURS = "RdBu_r", "viridis"
GUIDE: dict[str, Any] = {"color": "0.25", "linestyle": "--", "linewidth": 1.0}
WIDTH = 7.2  # inches, across two columns

_SETTINGS: Any = {
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "axes.prop_cycle": cycler("color", COLOURS),
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 5),
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "xtick.top": True,
    "ytick.right": True,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.wspace": 0.05,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS):
        yield


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(WIDTH, height))
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


def literal(text: str) -> str:
    """A user's text as a label. matplotlib would typeset $…$, and hide what starts with _."""
    printable = text.encode(errors="replace").decode().replace("$", r"\$")
    return " " + printable if text.startswith("_") else printable


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())
