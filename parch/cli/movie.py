"""Make a GIF or an MP4 with one frame for each snapshot."""

import argparse
from pathlib import Path

from parch.cli import options as shared
from parch.cli.isosurface import add_isosurface, chosen_isosurface
from parch.cli.look import add_look, chosen_look
from parch.support.errors import warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("run", type=Path, metavar="RUN", help="a run folder")
    shared.add_picture(parser)
    parser.add_argument(
        "--fps", type=shared.count, default=10, help="frames a second (default: 10)"
    )
    parser.add_argument(
        "--out", type=Path, metavar="FILE", help=".mp4 or .gif (default: RUN/movie.mp4)"
    )
    add_isosurface(parser)
    add_look(parser)


def execute(options: argparse.Namespace) -> None:
    from parch.postprocess.plots.fields import series_of
    from parch.postprocess.plots.movie import write_movie

    series = series_of(options.run, options.view, options.field)
    out = options.out or options.run / "movie.mp4"
    subject = chosen_isosurface(options, series) or options.slice
    write_movie(series, out, subject, options.fps, chosen_look(options))
    if len(series) < 3:
        warn("for more frames, run with output.snapshots = { per_decade = 20 }")
    print(f"The movie of {len(series)} frames is {out}")
