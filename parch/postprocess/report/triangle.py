"""The compositions of a ternary mixture, in Gibbs's triangle."""

from collections.abc import Sequence

import numpy as np

from parch.postprocess.plots.chart import Plate
from parch.postprocess.plots.fields import Picture, quantity_of
from parch.postprocess.plots.look import NARROW, look
from parch.postprocess.report.groups import Group

CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])
OVERSHOOT = 0.1  # by which fractions may leave the triangle
BINS = 70


def triangle_figure(group: Group, pictures: Sequence[Picture]) -> Plate | None:
    """If two or three conserved fields are fractions of a whole."""
    parts = pictures[0].parts if pictures else {}
    names = [name for name in parts if group.is_conserved(name)]
    shares = [parts[name].values.ravel() for name in names]
    labels = [quantity_of(name).wording for name in names]
    if len(names) == 2:
        names, labels = ([*words, " − ".join(["1", *words])] for words in (names, labels))
        shares.append(1 - shares[0] - shares[1])
    if len(names) != 3 or np.min(shares) < -OVERSHOOT or np.abs(sum(shares) - 1).max() > OVERSHOOT:
        return None
    figure = Plate(width := look().width or NARROW, 0.75 * width)
    axes = figure.add_subplot(aspect="equal")
    axes.set_axis_off()
    for share in (0.2, 0.4, 0.6, 0.8):
        for corner in range(3):
            ends = share * CORNERS[corner] + (1 - share) * np.delete(CORNERS, corner, 0)
            axes.plot(*ends.T, color="0.85", linewidth=0.5, zorder=0)
    axes.fill(*CORNERS.T, fill=False, linewidth=0.8)
    places = np.transpose(shares) @ CORNERS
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
