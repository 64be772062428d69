"""A series of snapshots as a GIF or an MP4, one frame in memory at a time."""

from collections.abc import Callable, Sequence
from pathlib import Path
from subprocess import CalledProcessError

import imageio_ffmpeg
import matplotlib
from matplotlib.animation import FFMpegWriter
from matplotlib.figure import Figure

from parch.io.files import replacing
from parch.io.snapshots import Snapshot
from parch.postprocess.plots.fields import Picture, Plane, colour_limits, fields_figure
from parch.postprocess.plots.isosurface.figure import Isosurface
from parch.postprocess.plots.look import Look
from parch.postprocess.plots.style import styled
from parch.support.errors import InputError, ParchError
from parch.support.progress import done, task

FRAME_PIXELS = 780  # the width of a frame, whatever the figure's width in inches
_FORMATS = {
    ".mp4": ("h264", "-f mp4 -pix_fmt yuv420p -crf 20"),
    ".gif": (
        "gif",
        "-f gif -filter_complex "
        "split[a][b];[a]palettegen=stats_mode=single[p];[b][p]paletteuse=new=1:dither=none",
    ),
}
# A figure, and the function that draws a snapshot in it.
_Animation = tuple[Figure, Callable[[Snapshot], None]]


def write_movie(
    series: Sequence[Snapshot],
    path: Path,
    subject: Isosurface | Plane | None,
    fps: int,
    look: Look | None = None,
) -> None:
    """Write a frame for each snapshot: an isosurface, a plane, or by default the middle plane."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"--out {path}: a movie's name ends in .mp4 or .gif")
    codec, arguments = _FORMATS[path.suffix.lower()]
    encoder = matplotlib.rc_context({"animation.ffmpeg_path": imageio_ffmpeg.get_ffmpeg_exe()})
    with styled(look), encoder, replacing(path.absolute()) as draft:
        if isinstance(subject, Isosurface):
            figure, show = _surfaces(subject)
        else:
            figure, show = _planes(series, subject)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()  # an unwritable folder is then named, and not buried in ffmpeg's log
        writer = FFMpegWriter(fps, codec, extra_args=arguments.split())
        try:
            with task("Drawing the frames"), writer.saving(figure, draft, dpi=_dpi(figure)):
                for number, snapshot in enumerate(series):
                    done(number / len(series))
                    show(snapshot)
                    writer.grab_frame()
        except CalledProcessError as error:
            raise ParchError(f"ffmpeg could not write {path}: {error.stderr}") from None


def _dpi(figure: Figure) -> float:
    return FRAME_PIXELS / figure.get_figwidth()


def _planes(series: Sequence[Snapshot], plane: Plane | None) -> _Animation:
    """Animate a flat picture, on a colour scale that covers the first and the last snapshot."""
    ends = [Picture.of(snapshot, plane) for snapshot in (series[0], series[-1])]
    figure = fields_figure(ends[:1], colour_limits(ends))
    figure.draw_without_rendering()
    figure.set_layout_engine("none")  # otherwise the layout would shift as the title changes

    def show(snapshot: Snapshot) -> None:
        picture = Picture.of(snapshot, plane)
        figure.axes[0].images[0].set_data(picture.values)
        figure.axes[0].set_title(picture.title)

    return figure, show


def _surfaces(surface: Isosurface) -> _Animation:
    figure = surface.empty_figure(1)
    return figure, lambda snapshot: surface.show(snapshot, figure.axes[0], _dpi(figure))
