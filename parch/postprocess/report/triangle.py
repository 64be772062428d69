"""The Gibbs triangle of a ternary mixture: its compositions, their mean, and the tie lines."""

from itertools import combinations
from typing import Any

import numpy as np

from parch.case.model import Model
from parch.expressions.instants import just_before
from parch.physics.phase_diagram import PhaseDiagram, obstacle_to_equilibrium
from parch.postprocess.plots.chart import DataFigure
from parch.postprocess.plots.fields import Picture, quantity_of
from parch.postprocess.plots.look import NARROW, look
from parch.postprocess.plots.style import COLOURS
from parch.postprocess.report.groups import Group

CAPTION = (
    "The compositions at the points of the last picture, in Gibbs's triangle. Each scale rises "
    "towards the corner of its component. Tie lines join phases that coexist, where the free "
    "energy alone decides that."
)
CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])
OVERSHOOT = 0.1  # how far a composition may lie outside the triangle
BINS = 70
LATTICE, GAP, MOST_TRIES = 40, 0.045, 40  # the search for tie lines, and their least distance


def triangle_figure(group: Group, picture: Picture, time: float) -> DataFigure | None:
    """A histogram of the compositions in a picture of the group's first run.

    It needs three conserved fields that sum to 1, or two, a and b, with 1 − a − b as the third
    component. Otherwise the result is None.
    """
    fields = [name for name in picture.parts if group.is_conserved(name)]
    if len(fields) not in (2, 3):
        return None
    points = _completed(np.column_stack([picture.parts[name].values.ravel() for name in fields]))
    if points.min() < -OVERSHOOT or np.abs(points.sum(axis=1) - 1).max() > OVERSHOOT:
        return None
    names, labels = (
        [*words, " − ".join(["1", *words])][:3]
        for words in (fields, [quantity_of(name).shown_label for name in fields])
    )
    figure = DataFigure(width := look().width or NARROW, 0.8 * width)
    axes = figure.add_subplot(aspect="equal")
    _draw_frame(axes, labels)
    extent = (-OVERSHOOT, 1 + OVERSHOOT) * 2
    cells = axes.hexbin(
        *(points @ CORNERS).T, gridsize=BINS, bins="log", mincnt=1, extent=extent, linewidths=0
    )
    axes.set(xlim=(-0.1, 1.1), ylim=(-0.12, 0.97))
    figure.colorbar(cells, label="points", shrink=0.7)
    x, y = np.asarray(cells.get_offsets()).T
    top = y / CORNERS[2, 1]
    columns = dict(zip(names, (1 - x - top / 2, x - top / 2, top), strict=True))
    figure.record("compositions", columns | {"points": np.asarray(cells.get_array())})

    def draw(series: str, compositions: np.ndarray, **style: Any) -> None:
        whole = _completed(compositions)
        axes.plot(*(np.vstack([whole, whole[:1]]) @ CORNERS).T, **style)
        figure.record(series, dict(zip(names, whole.T, strict=True)))

    history, model = group.runs[0].history, Model(group.settings)
    volumes = {n: np.interp(time, history["time"], history[f"volume_{n}"]) for n in model.names}
    means = [float(volume) / model.grid.volume for volume in volumes.values()]
    mean = np.array([means[model.names.index(name)] for name in fields])
    equation = model.equation.at(just_before(time))
    if not obstacle_to_equilibrium(equation, means):
        diagram = PhaseDiagram(equation)
        own = found.phases if (found := diagram.equilibrium(means)) else mean[None]
        for number, phases in enumerate(tie_lines(diagram, mean.sum(), own)):
            style = {"color": "0.45", "linewidth": 0.5, "marker": ".", "markersize": 2.5}
            draw(f"tie line {number + 1}", phases, label=None if number else "tie lines", **style)
        if len(own) > 1:
            style = {"color": COLOURS[1], "marker": "o", "markerfacecolor": "white"}
            draw("phases", own, label="its phases", **style)
    style = {"color": COLOURS[1], "marker": "X", "markersize": 7, "markeredgecolor": "white"}
    draw("mean", mean[None], label="the mean", linestyle="none", **style)
    handles, texts = axes.get_legend_handles_labels()
    axes.legend(handles[::-1], texts[::-1], loc="upper left", borderaxespad=0, handlelength=1.4)
    return figure


def tie_lines(diagram: PhaseDiagram, total: float, own: np.ndarray) -> list[np.ndarray]:
    """Coexisting phases [phase, field] across the triangle, at some distance from the `own`.

    Every tie line crosses the spinodal region, so it is enough to try means within that. Three
    fields have the sum `total` in all of them.
    """
    steps = np.array([*combinations(range(1, LATTICE), 2)]) / LATTICE
    means = np.diff(steps, prepend=0, append=1)
    means = means[:, :2] if own.shape[1] == 2 else total * means
    means, lines = means[diagram.is_unstable(means)], []
    distances = _distances(means, own)
    for _ in range(MOST_TRIES):
        if not (is_free := distances > GAP).any():
            break
        mean = means[np.where(is_free, distances, np.inf).argmin()]
        found = diagram.equilibrium(mean)
        lines += [found.phases] if found and len(found.phases) > 1 else []
        distances = np.minimum(distances, _distances(means, found.phases if found else mean[None]))
    return lines


def _distances(compositions: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """From each composition to the phases' tie line or tie triangle, as they are drawn."""
    weights = np.random.default_rng(0).dirichlet(np.full(len(phases), 0.5), 1000)
    places, covered = (_completed(own) @ CORNERS for own in (compositions, weights @ phases))
    return np.linalg.norm(places[:, None] - covered, axis=2).min(axis=1)


def _completed(compositions: np.ndarray) -> np.ndarray:
    """The compositions [point, field] with their third component, if the fields are two."""
    return np.column_stack([compositions, 1 - compositions.sum(axis=1)])[:, :3]


def _draw_frame(axes: Any, labels: list[str]) -> None:
    """Each side has the scale of one component, whose ticks continue the lines of the grid."""
    axes.set_axis_off()
    axes.fill(*CORNERS.T, fill=False, linewidth=0.8)
    centred = {"textcoords": "offset points", "ha": "center", "va": "center"}
    for number, (label, offset) in enumerate(zip(labels, (-10, -10, 8), strict=True)):
        corner, across, start = np.roll(CORNERS, -number, axis=0)
        axes.annotate(label, corner, (0, offset), **centred)
        for fraction in (0.2, 0.4, 0.6, 0.8):
            near, far = (fraction * corner + (1 - fraction) * end for end in (start, across))
            tick = near + 0.02 * (start - across)
            axes.plot(*np.transpose([near, far]), color="0.88", linewidth=0.5, zorder=0)
            axes.plot(*np.transpose([near, tick]), color="black", linewidth=0.6)
            axes.annotate(f"{fraction:g}", tick, 9 * (start - across), size="small", **centred)
