"""The arguments of plot and movie that show a 3D field as a shaded surface."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from typing import TYPE_CHECKING

from parch.cli.options import finite, positive
from parch.support.errors import InputError

if TYPE_CHECKING:
    from parch.io.snapshots import Snapshot
    from parch.postprocess.plots.isosurface.figure import Isosurface


def add_isosurface(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("3D pictures", "Any of these gives one, instead of a slice.")
    group.add_argument(
        "--isosurface", action="store_true", help="show the minority phase as a shaded solid"
    )
    group.add_argument(
        "--level", type=finite, metavar="PHI", help="of the surface (default: between the phases)"
    )
    group.add_argument(
        "--corner",
        type=positive,
        metavar="LENGTH",
        help="show a cube with this side (default: as much of the box as can be resolved)",
    )
    group.add_argument(
        "--camera",
        type=finite,
        nargs=2,
        metavar=("AZIMUTH", "ELEVATION"),
        help="in degrees, from x towards y and up from there (default: -58 24)",
    )


def chosen_isosurface(options: argparse.Namespace, series: Sequence[Snapshot]) -> Isosurface | None:
    """The isosurface that the options ask for, or None for a picture of a plane."""
    choices = options.level, options.corner, options.camera
    if not options.isosurface and all(choice is None for choice in choices):
        if len(series[-1].shape) == 3 and options.slice is None:
            print("This shows the middle plane in z; add --isosurface for a 3D picture")
        return None
    if series[-1].is_mixture:
        raise InputError(
            f"an isosurface is of one field; add --field {next(iter(series[-1].spans))}"
        )
    for flag in ("slice", "limits"):
        if getattr(options, flag) is not None:
            raise InputError(f"--{flag} is for a picture of a plane, not for an isosurface")
    from parch.postprocess.plots.isosurface.figure import Isosurface

    return Isosurface.of(series, *choices)
