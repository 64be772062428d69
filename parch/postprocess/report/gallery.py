"""The report's pictures of the fields: planes, isosurfaces and the Gibbs triangle."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from parch.io.reader import Run
from parch.postprocess.lineage import Lineage
from parch.postprocess.plots.chart import DataFigure
from parch.postprocess.plots.fields import Picture, fields_figure, quantity_of
from parch.postprocess.plots.isosurface.figure import Isosurface
from parch.postprocess.plots.isosurface.levels import has_domains
from parch.postprocess.plots.look import NARROW, look, number
from parch.postprocess.report.groups import Group, evenly_spaced, pictured_groups
from parch.postprocess.report.parts import Illustration, Parts, Text

MOST_FIELDS, MOST_SURFACES = 6, 3
CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])
OVERSHOOT = 0.1  # how far a composition may lie outside the triangle
BINS = 70


def fields_section(groups: Sequence[Group]) -> Parts:
    for group, suffix in pictured_groups(groups):
        run = group.runs[0]
        series = max([run.snapshots, *run.views.values()], key=lambda s: min(len(s), MOST_FIELDS))
        chosen = evenly_spaced(len(series), MOST_FIELDS)
        pictures = [Picture.of(replace(series[n], field="")) for n in chosen]
        caption = f"{', '.join(run.fields) or 'φ'} in {run.path.resolve().name}."
        yield Illustration(f"fields{suffix}", caption, fields_figure(pictures) if series else None)
        caption = "The compositions at the points of the last picture, in Gibbs's triangle."
        yield Illustration(f"triangle{suffix}", caption, triangle_figure(group, pictures[-1:]))
        for field in run.fields or [""]:
            name = f"isosurface-{field}" if field else "isosurface"
            yield from _isosurfaces(Lineage(run.path, field), name + suffix)


def _isosurfaces(run: Run, name: str) -> Parts:
    """Isosurfaces from the 3D snapshots or view that ends latest; in a tie, from the finest."""
    in_3d = [s for s in (run.snapshots, *run.views.values()) if s and len(s[-1].shape) == 3]
    if not in_3d:
        return
    series = max(in_3d, key=lambda s: (s[-1].time, s[-1].shape))
    series = [snapshot for snapshot in series if has_domains(snapshot)]
    if not series:
        of = f" of {run.field}" if run.field else ""
        yield Text(f"{run.path} has stored no 3D field in which domains{of} have formed.", "note")
        return
    series = [series[n] for n in evenly_spaced(len(series), MOST_SURFACES)]
    surface = Isosurface.of(series)
    phi = run.field or "φ"
    caption = (
        f"The region {phi} {surface.condition} in {run.path.resolve().name}, bounded by the "
        f"surface {phi} = {number(surface.level, 4)}. The flat faces are where the box cuts it."
    )
    yield Illustration(name, caption, surface.figure(series))


def triangle_figure(group: Group, pictures: Sequence[Picture]) -> DataFigure | None:
    """A histogram of the compositions in the first picture, in the Gibbs triangle.

    It needs three conserved fields that sum to 1, or two, a and b, with 1 − a − b as the third
    component. Otherwise the result is None.
    """
    parts = pictures[0].parts if pictures else {}
    names = [name for name in parts if group.is_conserved(name)]
    fractions = [parts[name].values.ravel() for name in names]
    labels = [quantity_of(name).shown_label for name in names]
    if len(names) == 2:
        names, labels = ([*words, " − ".join(["1", *words])] for words in (names, labels))
        fractions.append(1 - fractions[0] - fractions[1])
    if (
        len(names) != 3
        or np.min(fractions) < -OVERSHOOT
        or np.abs(sum(fractions) - 1).max() > OVERSHOOT
    ):
        return None
    figure = DataFigure(width := look().width or NARROW, 0.75 * width)
    axes = figure.add_subplot(aspect="equal")
    axes.set_axis_off()
    for fraction in (0.2, 0.4, 0.6, 0.8):
        for corner in range(3):
            ends = fraction * CORNERS[corner] + (1 - fraction) * np.delete(CORNERS, corner, 0)
            axes.plot(*ends.T, color="0.85", linewidth=0.5, zorder=0)
    axes.fill(*CORNERS.T, fill=False, linewidth=0.8)
    places = np.transpose(fractions) @ CORNERS
    extent = (-OVERSHOOT, 1 + OVERSHOOT) * 2
    cells = axes.hexbin(*places.T, gridsize=BINS, bins="log", mincnt=1, extent=extent, linewidths=0)
    figure.colorbar(cells, label="points", shrink=0.7)
    for label, corner, offset in zip(labels, CORNERS, (-10, -10, 7), strict=True):
        axes.annotate(
            label, corner, (0, offset), textcoords="offset points", ha="center", va="center"
        )
    axes.set(xlim=(-0.08, 1.08), ylim=(-0.1, 0.95))
    x, y = np.asarray(cells.get_offsets()).T
    top = y / CORNERS[2, 1]
    columns = dict(zip(names, (1 - x - top / 2, x - top / 2, top), strict=True))
    figure.record("compositions", columns | {"points": np.asarray(cells.get_array())})
    return figure
