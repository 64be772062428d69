"""Pictures of φ. They read only the points that they show, so any grid will do."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from parch.errors import InputError, suggestion
from parch.plots.style import FIELD_COLOURS, WIDTH, panels
from parch.storage.reader import open_run
from parch.storage.snapshots import Snapshot

MOST_PIXELS = 1024
Plane = tuple[str, float]


@dataclass(frozen=True)
class Picture:
    values: np.ndarray
    coordinates: dict[str, np.ndarray]  # vertical, then horizontal
    title: str

    @classmethod
    def of(cls, snapshot: Snapshot, plane: Plane | None = None) -> "Picture":
        axes, where = snapshot.coordinates, snapshot.plane
        index: dict[str, Any] = {
            name: slice(None, None, ceil(len(points) / MOST_PIXELS))
            for name, points in axes.items()
        }
        if len(axes) == 3:
            name, position = plane or ("z", axes["z"][len(axes["z"]) // 2])
            points = axes[name]
            if not points[0] <= position <= points[-1] + np.ptp(points[:2]):
                raise InputError(f"--slice: {name} runs from {points[0]:g} to {points[-1]:g}")
            index[name] = int(np.abs(points - position).argmin())
            where = {name: points[index[name]]}
        elif plane is not None:
            raise InputError(f"--slice needs a 3D field, but {snapshot.path} is 2D")
        title = ", ".join(f"${n}$ = {v:.5g}" for n, v in {"t": snapshot.time, **where}.items())
        kept = {name: axes[name][part] for name, part in index.items() if name not in where}
        return cls(snapshot[tuple(index.values())], kept, title)

    @property
    def aspect(self) -> float:
        """Height over width, within what a page can show."""
        left, right, bottom, top = self._extent
        return min(max((top - bottom) / (right - left), 0.2), 2.0)

    @property
    def _extent(self) -> list[float]:
        edges = []
        for points in reversed(self.coordinates.values()):
            half = np.ptp(points[:2]) / 2 or 0.5
            edges += [points[0] - half, points[-1] + half]
        return edges

    def draw(self, axes: Any, limits: tuple[float, float]) -> AxesImage:
        vertical, horizontal = self.coordinates
        axes.set(xlabel=f"${horizontal}$", ylabel=f"${vertical}$", title=self.title)
        axes.tick_params(direction="out", top=False, right=False)
        return axes.imshow(
            self.values, FIELD_COLOURS, origin="lower", extent=self._extent, clim=limits
        )


def colour_limits(pictures: Sequence[Picture]) -> tuple[float, float]:
    low = min(float(picture.values.min()) for picture in pictures)
    high = max(float(picture.values.max()) for picture in pictures)
    return (low, high) if high > low else (low - 1, high + 1)


def fields_figure(pictures: Sequence[Picture], limits: tuple[float, float] | None = None) -> Figure:
    """Up to three in a row, on one colour scale."""
    columns = 2 if len(pictures) == 4 else min(3, len(pictures))
    rows, width = ceil(len(pictures) / columns), WIDTH if columns > 1 else 5.2
    height = rows * ((width - 1.45) / columns * pictures[0].aspect + 0.3) + 0.45
    figure, axes = panels(rows, columns, height)
    figure.set_figwidth(width)
    figure.set_layout_engine("compressed")
    for number, (picture, panel) in enumerate(zip(pictures, axes, strict=False)):
        image = picture.draw(panel, limits or colour_limits(pictures))
        if number % columns:
            panel.set(ylabel="", yticklabels=[])
        if number + columns < len(pictures):
            panel.set(xlabel="", xticklabels=[])
    for panel in axes[len(pictures) :]:
        panel.set_axis_off()
    figure.colorbar(image, ax=list(axes), label=r"$\phi$", aspect=20 * rows)
    return figure


def series_of(folder: Path, view: str | None) -> list[Snapshot]:
    run = open_run(folder)
    if view is not None and view not in run.views:
        remedy = suggestion(view, run.views) if run.views else "it has none"
        raise InputError(f"{folder} has no view {view!r}; {remedy}")
    series = run.snapshots if view is None else run.views[view]
    if not series:
        raise InputError(f"{folder} has no snapshots; ask for some with output.snapshots")
    return series
