"""Figures of the surface φ = level, with the minority phase as a solid."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_rgb

from parch.io.snapshots import Snapshot
from parch.postprocess.plots.chart import DataFigure
from parch.postprocess.plots.fields import name_of, picture_layout, quantity_of
from parch.postprocess.plots.isosurface.box import draw_box, label_box
from parch.postprocess.plots.isosurface.levels import level_between_phases, run_of
from parch.postprocess.plots.isosurface.rays import Camera, Solid
from parch.postprocess.plots.isosurface.regions import Region, domain_points, sample
from parch.postprocess.plots.isosurface.shading import Scene, outline
from parch.postprocess.plots.look import COORDINATES, TIME, Look, look, number
from parch.support.errors import InputError, warn

SURFACE, FACES = "#FFD166", "#1F86CC"  # colours that also differ when printed in grey
ON_A_COLOUR_MAP = (0.9, 0.35)  # where those two colours are taken from a user's colour map
# The upper phase is the solid unless it fills more than this fraction, so that all runs of a
# symmetric mixture show the same phase.
CLEAR_MAJORITY = 0.55
FEWEST_POINTS = 3  # a view with fewer points across a domain loses its shape
TALLEST = 1.3  # the largest ratio of a picture's height to its width
MOST_PIXELS = 1600


@dataclass(frozen=True)
class Isosurface:
    """The level, phase, region and camera that all pictures of a series of snapshots use."""

    level: float
    sign: int  # of φ − level in the solid
    region: Region
    camera: Camera

    @classmethod
    def of(
        cls,
        series: Sequence[Snapshot],
        level: float | None = None,
        corner: float | None = None,
        angles: Sequence[float] | None = None,
    ) -> "Isosurface":
        """Choose whatever is not given, mostly from the last snapshot of the series."""
        last = series[-1]
        if len(last.shape) < 3:
            kind = "only a slice" if last.plane else "2D"
            raise InputError(f"an isosurface needs a 3D field, but {last.path} is {kind}")
        run, planes = run_of(last), sample(last)
        if not all(np.isfinite(stack).all() for stack in planes):
            raise InputError(f"{last.dataset} is not finite everywhere, so it has no isosurface")
        if level is None:  # the run's phases are not those of a derived field
            level = level_between_phases(None if last.field in last.derived else run, planes[0])
        is_strided = run and list(last.shape[::-1]) != run.settings["grid.shape"]
        if is_strided and domain_points(planes, level) < FEWEST_POINTS:
            warn(
                f"the domains in {last.path} are under {FEWEST_POINTS} of its points across, too "
                "few for their shapes; use the snapshots, or a view with a smaller stride"
            )
        sign = -1 if (planes[0] > level).mean() > CLEAR_MAJORITY else 1
        return cls(level, sign, Region.of(series, level, corner), Camera(*angles or ()))

    @property
    def condition(self) -> str:
        """The inequality that φ satisfies in the solid, such as "> 0"."""
        return f"{'>' if self.sign > 0 else '<'} {number(self.level, 4)}"

    @property
    def footnote(self) -> str:
        percent = min(100 * self.region.fraction, 99)  # never rounded up to the whole
        return f"a corner: {number(percent, 2)} % of the box" if self.region.fraction < 1 else ""

    def figure(self, series: Sequence[Snapshot]) -> DataFigure:
        """A figure with a picture of each snapshot."""
        figure = self.empty_figure(len(series))
        for snapshot, axes in zip(series, figure.axes, strict=True):
            self.show(snapshot, axes, matplotlib.rcParams["savefig.dpi"])
            time = float(TIME.convert(snapshot.time))
            numbers = {TIME.with_unit("time"): time, "level": self.level}
            for name, (low, high) in zip("xyz", self._ranges, strict=True):
                with_unit = COORDINATES[name].with_unit
                numbers |= {with_unit(f"{name}_low"): low, with_unit(f"{name}_high"): high}
            figure.record(f"phi {self.condition}", numbers)
        return figure

    def empty_figure(self, panels: int) -> DataFigure:
        """A figure with `panels` empty boxes for `show`. Only the lower left one is labelled."""
        rows, columns, width = picture_layout(panels)
        line = 1.5 * matplotlib.rcParams["font.size"] / 72  # in inches, like all lengths here
        shape = np.ptp(outline(self._sides, self.camera), axis=0)

        def largest_box(margins: float) -> np.ndarray:
            room = max((width - margins - (columns - 1) * line) / columns, line)
            return shape * (room * np.array([1, TALLEST]) / shape).min()

        # How far the labels stick out hardly depends on the box's size, so a trial box tells it.
        trial = self._add_box(DataFigure(width, width), np.zeros(2), largest_box(4 * line), True)
        overhang = np.abs(trial.get_tightbbox().extents - trial.bbox.extents) / trial.figure.dpi
        left, below, right, _ = overhang + line / 2
        size = largest_box(left + right)
        pitch = size + line * np.array([1, 1.6])
        below += line * bool(self.footnote)
        figure = DataFigure(width, below + rows * pitch[1])
        figure.set_layout_engine("none")
        first = np.array([(width + left - right - columns * pitch[0] + line) / 2, below])
        for place in range(panels):
            steps = np.array([place % columns, rows - 1 - place // columns])
            self._add_box(figure, first + steps * pitch, size, not steps.any())
        figure.text(0.5, line / 3 / figure.get_figheight(), self.footnote, ha="center")
        return figure

    def show(self, snapshot: Snapshot, axes: Any, dpi: float) -> None:
        """Render the snapshot into a box of `empty_figure`, replacing any earlier image."""
        values = self.region.read(snapshot, self.level)
        values *= self.sign
        solid = Solid(values, self._sides)
        pixels = min(round(max(axes.bbox.size) * dpi / axes.figure.dpi), MOST_PIXELS)
        axes.images[0].set_data(Scene(solid, self.camera, *_colours()).image(pixels))
        remark = f"{quantity_of(name_of(snapshot)).shown_label} {self.condition}"
        if solid.is_empty:
            remark = f"nowhere {remark}"
        axes.set_title(f"$t$ = {TIME.text(snapshot.time)}, {remark}", y=1, pad=4)

    @property
    def _sides(self) -> np.ndarray:
        return self.region.sides / self.region.sides.max()

    @property
    def _ranges(self) -> np.ndarray:
        """The region's (low, high) in x, y and z, in the user's units."""
        start, sides = self.region.start, self.region.sides
        return COORDINATES["x"].convert(np.array([start, start + sides]).T)

    def _add_box(
        self, figure: DataFigure, place: np.ndarray, size: np.ndarray, labelled: bool
    ) -> Any:
        """Add axes with an empty box, at the given lower left corner and size in inches."""
        (left, bottom), (right, top) = outline(self._sides, self.camera)
        axes = figure.add_axes(tuple(np.ravel([place, size] / figure.get_size_inches())))
        axes.imshow(np.zeros((1, 1, 4)), origin="lower", extent=(left, right, bottom, top))
        axes.set_autoscale_on(False)
        axes.set_axis_off()
        draw_box(axes, self._sides, self.camera)
        if labelled:
            label_box(axes, self._sides, self.camera, self._ranges, 72 * size[0] / (right - left))
        return axes


def _colours() -> np.ndarray:
    """The RGB colours of the surface and of the cut faces."""
    if look().colour_map == Look().colour_map:
        return np.array([to_rgb(SURFACE), to_rgb(FACES)])
    return matplotlib.colormaps[look().colour_map](ON_A_COLOUR_MAP)[:, :3]
