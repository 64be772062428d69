"""Flat pictures of a field. Only the points shown are read, so the grid may be of any size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.colors import to_rgba_array
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from parch.io.reader import Run
from parch.io.snapshots import Snapshot
from parch.postprocess.plots.chart import DataFigure
from parch.postprocess.plots.look import COORDINATES, PHI, TIME, Look, Quantity, look
from parch.postprocess.plots.style import COLOURS, literal
from parch.support.errors import InputError, suggestion, warn

MOST_PIXELS = 1024
# The colour scale ignores this fraction of the points at each extreme, because φ overshoots in
# a collapsing droplet.
OUTLIER_FRACTION = 1e-4
SINGLE_WIDTH = 5.2  # in inches: the default width of a figure with one picture
FIELD_COLOURS, BACKGROUND = (*COLOURS, "#8C510A"), "#FAF3DD"
_SIDES = ("bottom", "top"), ("left", "right")
Plane = tuple[str, float]


@dataclass(frozen=True)
class Picture:
    """One plane of a snapshot: a field's values, or an RGB composite of several fields."""

    values: np.ndarray
    coordinates: dict[str, np.ndarray]  # vertical, then horizontal
    title: str
    walls: str = ""
    name: str = ""  # the field's name, or "" for the unnamed field φ
    parts: Mapping[str, "Picture"] = field(default_factory=dict)  # the fields of a composite

    @classmethod
    def of(cls, snapshot: Snapshot, plane: Plane | None = None) -> "Picture":
        """Read at most MOST_PIXELS points along each axis; in 3D, from the nearest grid plane.

        `plane` is an axis and a position on it. The default is the middle plane in z.
        """
        if snapshot.is_mixture:
            parts = {name: cls.of(snapshot[name], plane) for name in snapshot.spans}
            colours = composite(
                [part.values for part in parts.values()], [*snapshot.spans.values()]
            )
            return replace(next(iter(parts.values())), values=colours, parts=parts)
        axes, where = snapshot.coordinates, snapshot.plane
        index: dict[str, Any] = {
            name: slice(None, None, ceil(len(points) / MOST_PIXELS))
            for name, points in axes.items()
        }
        if len(axes) == 3:
            name, position = plane or ("z", axes["z"][len(axes["z"]) // 2])
            points = axes[name]
            spacing = np.ptp(points[:2])
            to_wall = spacing / 2 if name in snapshot.walls else 0.0
            if not points[0] - to_wall <= position <= points[-1] + spacing:
                raise InputError(f"--slice: {name} runs from {points[0]:g} to {points[-1]:g}")
            index[name] = int(np.abs(points - position).argmin())
            where = {name: points[index[name]]}
        elif plane is not None:
            raise InputError(f"--slice needs a 3D field, but {snapshot.path} is 2D")
        place = [f"${name}$ = {COORDINATES[name].text(value)}" for name, value in where.items()]
        title = ", ".join([f"$t$ = {TIME.text(snapshot.time, 4 if TIME.unit else 5)}", *place])
        kept = {name: axes[name][part] for name, part in index.items() if name not in where}
        return cls(snapshot[tuple(index.values())], kept, title, snapshot.walls, name_of(snapshot))

    @property
    def aspect(self) -> float:
        """Height over width, clipped to what fits on a page."""
        left, right, bottom, top = self._extent
        return min(max((top - bottom) / (right - left), 0.2), 2.0)

    @property
    def _extent(self) -> list[float]:
        edges = []
        for name in reversed(self.coordinates):
            points = COORDINATES[name].convert(self.coordinates[name])
            half = np.ptp(points[:2]) / 2 or 0.5
            edges += [points[0] - half, points[-1] + half]
        return edges

    def draw(self, axes: Any, limits: tuple[float, float]) -> AxesImage:
        """Draw the picture with the given limits of the colour scale. Thick edges mark walls."""
        vertical, horizontal = (COORDINATES[name].title for name in self.coordinates)
        axes.set(xlabel=horizontal, ylabel=vertical, title=self.title)
        axes.tick_params(direction="out", top=False, right=False)
        for name, sides in zip(self.coordinates, _SIDES, strict=True):
            for side in sides if name in self.walls else ():
                axes.spines[side].set_linewidth(3)
        return axes.imshow(
            self.values, look().colour_map, origin="lower", extent=self._extent, clim=limits
        )

    def record(self, figure: DataFigure) -> None:
        """Add the values to the figure's CSV data, with a column for each horizontal position."""
        for part in self.parts.values():
            part.record(figure)
        if self.parts:
            return
        (rows, heights), (columns, places) = (
            (COORDINATES[name], COORDINATES[name].convert(points))
            for name, points in self.coordinates.items()
        )
        names = [f"{columns.name}={place:.10g}" for place in places]
        matrix = dict(zip(names, self.values.T.astype(np.float32), strict=True))
        figure.record(
            f"{self.name} {self.title}".strip().replace("$", ""),
            {rows.with_unit(rows.name): heights} | matrix,
        )


def name_of(snapshot: Snapshot) -> str:
    """The name of the snapshot's field, or "" for the φ of a case with no [fields] table."""
    return "" if snapshot.span is None else snapshot.dataset


def quantity_of(name: str) -> Quantity:
    return Quantity(name, literal(name)) if name else PHI


def composite(fields: Sequence[np.ndarray], spans: Sequence[np.ndarray]) -> np.ndarray:
    """Blend several fields into one RGB image.

    Each field is scaled from its span (low, high) to [0, 1], and claims that fraction of a pixel.
    Later fields take precedence, and what is unclaimed gets the background colour. The colours are
    weighted by the squares of the fractions, which keeps the phases distinct.
    """
    pairs = zip(fields, spans, strict=True)
    fractions = np.clip([(values - low) / (high - low) for values, (low, high) in pairs], 0, 1)
    covered = np.minimum(np.cumsum(fractions[::-1], axis=0), 1)
    weights = np.array([*np.diff(covered, axis=0, prepend=0)[::-1], 1 - covered[-1]]) ** 2
    colours = to_rgba_array([*FIELD_COLOURS[: len(fractions)], BACKGROUND])[:, :3]
    return (np.tensordot(weights / weights.sum(axis=0), colours, (0, 0))).clip(0, 1)


def colour_limits(pictures: Sequence[Picture]) -> tuple[float, float]:
    """The user's limits of the colour scale, or else the range of the values without outliers."""
    if chosen := look().limits:
        return chosen
    finite = (picture.values[np.isfinite(picture.values)] for picture in pictures)
    fractions = [0, OUTLIER_FRACTION, 1 - OUTLIER_FRACTION, 1]
    ends = [np.quantile(values, fractions) for values in finite if values.size] or [np.zeros(4)]
    (least, low), (high, most) = np.min(ends, axis=0)[:2], np.max(ends, axis=0)[2:]
    if high - low < (most - least) / 2:  # the outliers are the pattern, such as one small droplet
        low, high = least, most
    return (low, high) if high > low else (low - 1, high + 1)


def picture_layout(count: int) -> tuple[int, int, float]:
    """The rows, columns and width in inches of a figure with `count` pictures.

    A row has up to three pictures, or two in a narrow figure.
    """
    columns = min(2 if count == 4 or look().is_narrow else 3, count)
    width = look().inches if columns > 1 else look().width or SINGLE_WIDTH
    return ceil(count / columns), columns, width


def fields_figure(
    pictures: Sequence[Picture], limits: tuple[float, float] | None = None
) -> DataFigure:
    """A figure of the pictures in a grid, on one colour scale."""
    rows, columns, width = picture_layout(len(pictures))
    type_size = matplotlib.rcParams["font.size"] / 72  # in inches; it sets the margins
    height = rows * ((width - 11 * type_size) / columns * pictures[0].aspect + 2.3 * type_size)
    figure = DataFigure(width, height + 3.4 * type_size)
    figure.set_layout_engine("compressed")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for number, (picture, panel) in enumerate(zip(pictures, axes, strict=False)):
        image = picture.draw(panel, limits or colour_limits(pictures))
        picture.record(figure)
        if columns > 1:  # a narrow figure needs two lines for a title, or neighbours would touch
            panel.set_title(picture.title.replace(", ", "\n", look().is_narrow))
        if number % columns:
            panel.set(ylabel="", yticklabels=[])
        if number + columns < len(pictures):
            panel.set(xlabel="", xticklabels=[])
    for panel in axes[len(pictures) :]:
        panel.set_axis_off()
    if pictures[0].parts:
        figure.legend(handles=_patches(pictures[0]), loc="outside right center", handlelength=1)
    else:
        label = quantity_of(pictures[0].name).title
        figure.colorbar(image, ax=list(axes), label=label, aspect=20 * rows)
    return figure


def draw_into(axes: Any, picture: Picture) -> None:
    """Draw the picture in a user's axes, beside a colour bar or a legend of the fields."""
    image = picture.draw(axes, colour_limits([picture]))
    if picture.parts:
        beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        axes.legend(handles=_patches(picture), handlelength=1, **beside)
    else:
        axes.figure.colorbar(image, ax=axes, label=quantity_of(picture.name).title)


def _patches(picture: Picture) -> list[Patch]:
    """The entries of a legend, one for each field."""
    if look().limits or look().colour_map != Look().colour_map:
        warn("a picture of several fields has no colour scale; draw one, by --field or [name]")
    return [
        Patch(color=FIELD_COLOURS[n], label=quantity_of(name).title)
        for n, name in enumerate(picture.parts)
    ]


def series_of(folder: Path, view: str | None, name: str | None = None) -> list[Snapshot]:
    """A run's snapshots, or those of one of its views, for the field `name` if one is given."""
    run = Run(folder)
    if view is not None and view not in run.views:
        remedy = suggestion(view, run.views) if run.views else "it has none"
        raise InputError(f"{folder} has no view {view!r}; {remedy}")
    series = run.snapshots if view is None else run.views[view]
    if not series:
        raise InputError(f"{folder} has no snapshots; ask for some with output.snapshots")
    return [snapshot[name] for snapshot in series] if name else series
