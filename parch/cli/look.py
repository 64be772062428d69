"""The options of report, plot and movie that set the size, units, labels and colours of figures."""

from __future__ import annotations

import argparse
import re
from typing import TYPE_CHECKING

from parch.cli.options import finite, positive

if TYPE_CHECKING:
    from parch.postprocess.plots.look import Look

_PER_INCH = {"mm": 25.4, "cm": 2.54, "in": 1.0, "pt": 72.27}  # TeX's point, as in \columnwidth
_WIDTHS = (60, 500)  # in mm; the labels alone would fill a narrower figure
_UNITS = {"length": "nm=1e-9", "time": "h=3600", "energy": "kJ/mol=1000"}


def add_look(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("figures for print")
    group.add_argument(
        "--width", type=_width, help="of each figure, as 86mm, 8.6cm, 3.4in or 246pt"
    )
    for dimension, example in _UNITS.items():
        what = "energy per volume" if dimension == "energy" else dimension
        group.add_argument(
            f"--{dimension}-unit",
            type=_unit,
            metavar="NAME[=SIZE]",
            help=f"a unit of {what}, and its size in the case's units, as in {example}",
        )
    group.add_argument(
        "--label",
        type=_label,
        action="append",
        default=[],
        metavar="NAME=TEXT",
        help="an axis's label, as in 'phi=$c$' or time=age; may be repeated",
    )
    group.add_argument(
        "--colour-map",
        "--cmap",
        default="RdBu_r",
        metavar="NAME",
        help="one of matplotlib's, for the field (default: RdBu_r)",
    )
    group.add_argument(
        "--limits",
        type=finite,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="of the colour scale (default: the field's range)",
    )


def chosen_look(options: argparse.Namespace) -> Look:
    from parch.postprocess.plots.look import Look, Unit

    units = {name: Unit(*unit) for name in _UNITS if (unit := getattr(options, f"{name}_unit"))}
    limits = options.limits and tuple(options.limits)
    return Look(options.width, units, dict(options.label), options.colour_map, limits)


def _width(text: str) -> float:
    """Convert a width such as 86mm to inches."""
    match = re.fullmatch(r"(\d+\.?\d*)\s*(mm|cm|in|pt)?", text.strip().lower())
    inches = float(match[1]) / _PER_INCH[match[2] or "mm"] if match else 0.0
    if not _WIDTHS[0] <= round(inches * _PER_INCH["mm"], 6) <= _WIDTHS[1]:
        raise argparse.ArgumentTypeError(
            f"{text!r} is no width from {_WIDTHS[0]} to {_WIDTHS[1]} mm; write it as 86mm or 3.4in"
        )
    return inches


def _unit(text: str) -> tuple[str, float]:
    name, equals, size = (part.strip() for part in text.partition("="))
    try:
        if name and not name[0].isdigit():
            return name, positive(size) if equals else 1.0
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is no unit; write a name and its size, as nm=1e-9")


def _label(text: str) -> tuple[str, str]:
    name, equals, wording = text.partition("=")
    if not (name.strip() and equals):
        raise argparse.ArgumentTypeError(f"{text!r} names no axis; write it as phi=concentration")
    return name.strip(), wording
