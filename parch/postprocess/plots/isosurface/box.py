"""The walls, edges and axes of a box around its image, as vector graphics."""

from collections.abc import Iterator
from itertools import product
from math import floor, log10
from typing import Any

import matplotlib
import numpy as np
from matplotlib.cbook import is_math_text
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import MaxNLocator

from parch.postprocess.plots.isosurface.rays import Camera
from parch.postprocess.plots.look import COORDINATES, number, superscript

WALL, FAR_EDGE, EDGE, LINE_WIDTH = "0.955", "0.65", "0.15", 0.6
TICK, GAP = 3.0, 3.0  # in points: a tick's length, and the space around a number
# In points: the least horizontal and vertical space between two numbers.
LABEL_SPACING = np.array([5.0, 1.0])
PLAIN = (1e-2, 1e5)  # beyond these, a power of ten moves from the numbers to the axis's label


def draw_box(axes: Any, sides: np.ndarray, camera: Camera) -> None:
    """Draw the box so that an image at zorder 0 covers its far walls, but not its near edges."""
    far = np.where(camera.frame[2] > 0, 0, sides)
    screen, spans = camera.frame[:2].T, np.diag(sides - 2 * far)
    walls, far_edges, edges = [], [], []
    for axis, span in enumerate(spans):
        a, b = np.delete(spans, axis, axis=0)
        wall = np.array([far, far + a, far + a + b, far + b])
        first, *others = np.stack([wall, wall + span], axis=1) @ screen
        walls.append(wall @ screen)
        far_edges.append(first)
        edges += others
    lines: dict[str, Any] = {"linewidths": LINE_WIDTH, "capstyle": "round", "clip_on": False}
    axes.add_collection(PolyCollection(walls, facecolors=WALL, zorder=-2))
    axes.add_collection(LineCollection(far_edges, colors=FAR_EDGE, zorder=-1, **lines))
    axes.add_collection(LineCollection(edges, colors=EDGE, zorder=1, **lines))


def label_box(
    axes: Any, sides: np.ndarray, camera: Camera, ranges: np.ndarray, scale: float
) -> None:
    """Add ticks and labels to three outer edges, for the coordinate `ranges` of x, y and z.

    `scale` is the approximate number of points in a unit length of `axes`.
    """
    largest = np.abs(ranges).max()
    power = 0 if PLAIN[0] <= largest < PLAIN[1] else 3 * floor(log10(largest / 2) / 3)
    taken: list[tuple[np.ndarray, np.ndarray]] = []  # the numbers' centres and sizes, in points
    for name, (start, along, outward) in zip("xyz", _outer_edges(sides, camera), strict=True):
        low, high = ranges["xyz".index(name)] / 10.0**power
        # The edge is seen end-on.
        if np.hypot(*along) * scale < matplotlib.rcParams["font.size"] / 2:
            continue
        thickest = 0.0
        for value, text in _ticks(low, high, along * scale):
            place, size = start + along * (value - low) / (high - low), _size(text)
            tick = np.array([place, place + outward * TICK / scale]).T
            axes.plot(*tick, color=EDGE, linewidth=LINE_WIDTH, clip_on=False)
            thickness = float(size @ np.abs(outward))
            offset = outward * (TICK + GAP + thickness / 2)
            centre = place * scale + offset
            if all(
                (np.abs(centre - at) > (size + other) / 2 + LABEL_SPACING).any()
                for at, other in taken
            ):
                taken.append((centre, size))
                _write(axes, text, place, offset)
                thickest = max(thickest, thickness)
        quantity = COORDINATES[name]
        unit = f"10{superscript(power)} {quantity.unit}".strip() if power else quantity.unit
        label = f"{quantity.shown_label} ({unit})" if unit else quantity.shown_label
        width, height = _size(label)
        slope = (np.degrees(np.arctan2(along[1], along[0])) + 89) % 180 - 89  # never upside down
        offset = outward * (TICK + 2.5 * GAP + thickest + height / 2)
        _write(axes, label, start + along / 2, offset, slope if width > 2 * height else 0)


def _outer_edges(sides: np.ndarray, camera: Camera) -> Iterator[tuple[np.ndarray, ...]]:
    """For x, y and z, the lowest or leftmost edge on screen: its start, span and outward normal."""
    spans = (camera.frame[:2] * sides).T
    for axis, along in enumerate(spans):
        outward = np.array([along[1], -along[0]]) / (np.hypot(*along) or 1)
        outward *= -np.sign(outward @ [1e-3, 1])
        starts = np.array(list(product((0, 1), repeat=2))) @ np.delete(spans, axis, axis=0)
        yield starts[(starts @ outward).argmax()], along, outward


def _ticks(low: float, high: float, along: np.ndarray) -> list[tuple[float, str]]:
    """As many round values, with their labels, as fit on an edge.

    `along` is the edge's vector on the page, in points.
    """
    slack = 1e-6 * (high - low)  # for the round-off in a coordinate
    for bins in range(5, 0, -1):
        values = np.asarray(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high))
        ticks = [
            (value, number(value, 10)) for value in values if low - slack <= value <= high + slack
        ]
        apart = np.abs(along) * (values[1] - values[0]) / (high - low)
        if all((apart > _size(text) + 2 * GAP).any() for _, text in ticks):
            return ticks
    return ticks[:1]


def _size(text: str) -> np.ndarray:
    """The width and height of the text, in points."""
    font = FontProperties()
    return np.array(text_to_path.get_text_width_height_descent(text, font, is_math_text(text))[:2])


def _write(axes: Any, text: str, place: np.ndarray, offset: np.ndarray, angle: float = 0) -> None:
    centred = {"ha": "center", "va": "center_baseline", "rotation_mode": "anchor"}
    placing = {"textcoords": "offset points", "annotation_clip": False, "rotation": angle}
    axes.annotate(text, place, offset, **centred, **placing)
