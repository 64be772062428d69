"""Draw one snapshot, or a slice or an isosurface of it, and save its numbers beside it as CSV."""

import argparse
from pathlib import Path

from parch.cli import options as shared
from parch.cli.isosurface import add_isosurface, chosen_isosurface
from parch.cli.look import add_look, chosen_look
from parch.support.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="RUN|SNAPSHOT", help="a folder or a .h5 file")
    parser.add_argument("--time", type=float, help="take the nearest snapshot (default: the last)")
    shared.add_picture(parser)
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help=".png, .pdf or .svg (default: a PNG beside it)"
    )
    add_isosurface(parser)
    add_look(parser)


def execute(options: argparse.Namespace) -> None:
    from parch.io.snapshots import Snapshot
    from parch.postprocess.plots.fields import Picture, fields_figure, series_of
    from parch.postprocess.plots.isosurface.levels import run_of
    from parch.postprocess.plots.style import save, styled

    if options.source.is_dir():
        series = series_of(options.source, options.view, options.field)
        wanted = series[-1].time if options.time is None else options.time
        snapshot = min(series, key=lambda candidate: abs(candidate.time - wanted))
    elif options.time is not None or options.view is not None:
        raise InputError("--time and --view choose from a run folder, not from one file")
    else:
        snapshot = Snapshot(options.source)
        if options.field and (run := run_of(snapshot)):  # which knows the derived fields
            snapshot = Snapshot(options.source, derived=run.derived_formulas())
        snapshot = snapshot[options.field] if options.field else snapshot
    out = options.out or snapshot.path.with_suffix(".png")
    if out.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"--out {out}: a picture's name ends in .png, .pdf or .svg")
    with styled(chosen_look(options)):
        if surface := chosen_isosurface(options, [snapshot]):
            figure = surface.figure([snapshot])
        else:
            figure = fields_figure([Picture.of(snapshot, options.slice)])
        save(figure, out)
        figure.save_numbers(out.with_suffix(".csv"))
    print(f"The picture of t = {snapshot.time:g} is {out}")
