"""The look of every figure: sized for a journal's page, and safe for colour-blind readers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from parch.io.files import replacing
from parch.postprocess.plots.look import CHOSEN, PAGE_WIDTH, Look
from parch.support.errors import InputError, nearest, shown, suggestion, warn

# Okabe and Ito's palette
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS, DASHES = "os^Dv<>", ("-", "--", ":", "-.")
GUIDE: dict[str, Any] = {"color": "0.25", "linestyle": "--", "linewidth": 1.0}
ZERO_LINE: dict[str, Any] = {"color": "0.7", "linewidth": 0.6, "zorder": 0}

_SETTINGS: Any = {
    "font.size": 9.5,
    "axes.titlesize": 9.5,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.5,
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
    "savefig.bbox": "standard",  # a user's "tight" would change the width
    "pdf.fonttype": 42,  # embedded TrueType: journals refuse Type 3
}
# A figure of a given width is printed as it is, so its type is a little smaller than the text's.
_FOR_PRINT: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.0,
    "lines.markersize": 3,
    "savefig.dpi": 400,
}


@contextmanager
def styled(look: Look | None = None) -> Iterator[None]:
    """Apply parch's style and the user's choices. Make and save figures within this context."""
    look = look or Look()
    with matplotlib.rc_context(_SETTINGS | (_FOR_PRINT if look.width else {})), choosing(look):
        yield


@contextmanager
def choosing(look: Look) -> Iterator[None]:
    """Apply the user's choices alone, for a figure that has a style of its own."""
    _check(look)
    token = CHOSEN.set(look)
    try:
        yield
    finally:
        CHOSEN.reset(token)
    for name in sorted(look.labels.keys() - look.labelled):
        warn(f"--label {name}: no axis has this name; {suggestion(name, sorted(look.labelled))}")


def _check(look: Look) -> None:
    """Refuse an unknown colour map, reversed limits, and labels that cannot be typeset."""
    if isinstance(look.colour_map, str) and look.colour_map not in matplotlib.colormaps:
        near = nearest(look.colour_map, matplotlib.colormaps)
        remedy = f"did you mean {near}?" if near else "take one of matplotlib's, such as viridis"
        raise InputError(f"there is no colour map {shown(look.colour_map)}; {remedy}")
    if look.limits and look.limits[0] >= look.limits[1]:
        raise InputError("--limits: give the lower one first; a colour map's name + _r reverses it")
    for text in (*look.labels.values(), *(unit.name for unit in look.units.values())):
        try:
            Figure().text(0, 0, text).get_window_extent()
        except (ValueError, TypeError):
            raise InputError(f"matplotlib cannot typeset {shown(text)}; check its $…$") from None


def panels(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """A plain figure of the page's width and `height` inches, and its axes as a flat array."""
    figure = Figure(figsize=(PAGE_WIDTH, height))
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def time_colours(count: int) -> np.ndarray:
    """Colours for `count` successive times, from light to dark."""
    return matplotlib.colormaps["viridis"](np.linspace(0, 0.85, count)[::-1])


def curve_style(hue: int, hues: int, shape: int) -> dict[str, Any]:
    """A line's style: colour number `hue` out of `hues`, and marker and dashes number `shape`."""
    return {
        "color": COLOURS[hue] if hues <= len(COLOURS) else tuple(time_colours(hues)[hue]),
        "marker": MARKERS[shape % len(MARKERS)],
        "linestyle": DASHES[shape % len(DASHES)],
    }


def literal(text: str) -> str:
    """Escape a user's text, since matplotlib typesets $…$ and hides labels that start with _."""
    printable = text.encode(errors="replace").decode().replace("$", r"\$")
    return " " + printable if text.startswith("_") else printable


def save(figure: Figure, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower())
