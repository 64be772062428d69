"""The report's section on anisotropy: lengths along each axis, S(kx, ky), and wall profiles."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import LogNorm
from scipy import fft

from parch.io.snapshots import Snapshot
from parch.postprocess.fits.growth import log_spaced
from parch.postprocess.plots.chart import Chart, Panel
from parch.postprocess.plots.fields import MOST_PIXELS
from parch.postprocess.plots.look import COORDINATES, PHI, TIME, Quantity
from parch.postprocess.plots.style import curve_style, time_colours
from parch.postprocess.report.coarsening import LENGTH
from parch.postprocess.report.groups import Group, pictured_groups
from parch.postprocess.report.parts import Illustration, Parts
from parch.postprocess.report.wall_layers import layers_figure

KX, KY = (Quantity(f"k{name}", f"$k_{name}$", length=-1) for name in "xy")
K_RANGE = 3.0  # the picture of S extends to this multiple of the mean wavenumber
MOST_PROFILES, MOST_PLANES = 5, 16


def directions_section(groups: Sequence[Group]) -> Parts:
    for group, suffix in pictured_groups(groups):
        caption = (
            f"The length along each axis for {group.label}, 2π over the mean of |k| along it, and "
            "the structure factor of the last snapshot over its peak"
            + (", summed along z." if group.ndim == 3 else ".")
        )
        yield Illustration(f"directions{suffix}", caption, directions_figure(group))
        caption = f"The mean of φ on each plane between the walls, for {group.label}."
        yield Illustration(f"profiles{suffix}", caption, profiles_figure(group))
        caption = (
            f"The layer at each wall, for {group.label}. Its thickness is the distance at which "
            "the mean of φ on a plane first crosses that of the box. The value on the wall is "
            "extrapolated from the three nearest planes."
        )
        yield Illustration(f"layers{suffix}", caption, layers_figure(group))


def directions_figure(group: Group) -> Chart | None:
    """The domain length along each axis, and the structure factor of the last snapshot."""
    if not group.has_separated:
        return None
    series = [s for s in group.runs[0].snapshots[-1:] if min(s.shape[-2:]) > 2 and s.time > 0]
    chart = Chart(*[(TIME, LENGTH, "xy"), (KX, KY, "")][: 1 + len(series)], compact=True)
    for place, name in enumerate("xyz"):
        lengths = group.statistic(f"length_{name}")
        if (shown := group.formed & (lengths > 0).all(axis=0)).any():
            style = curve_style(place, 3, place) | {"label": f"along ${name}$", "linewidth": 0.8}
            chart.panels[0].mean(f"length_{name}", group.time[shown], lengths[:, shown], **style)
    if not chart.panels[0].axes.lines:
        return None
    chart.panels[0].axes.legend()
    for snapshot in series:
        _draw_structure(chart.panels[1], snapshot)
    return chart


def _draw_structure(panel: Panel, snapshot: Snapshot) -> None:
    """Draw the structure factor S(kx, ky) over its maximum.

    It is averaged over up to MOST_PLANES planes, each cut to MOST_PIXELS points along a side. A
    Hann window is applied along any axis that is cut or has walls, and so is not periodic.
    """
    in_z = [slice(None, None, -(-n // MOST_PLANES)) for n in snapshot.shape[:-2]]
    values = snapshot[(*in_z, slice(MOST_PIXELS), slice(MOST_PIXELS))].astype(float)
    values, k = values.reshape(-1, *values.shape[-2:]) - values.mean(), []
    for axis, name in enumerate("yx", start=1):
        size, points = values.shape[axis], snapshot.coordinates[name]
        if name in snapshot.walls or size < len(points):
            values = values * np.hanning(size).reshape(-1, *[1] * (2 - axis))
        k.append(2 * np.pi * fft.fftshift(fft.fftfreq(size, points[1] - points[0])))
    power = fft.fftshift(np.mean(np.abs(fft.fft2(values)) ** 2, axis=0))
    if not power.max() > 0:
        return
    sizes = np.hypot(k[0][:, None], k[1])
    reach = max(K_RANGE * (power * sizes).sum() / power.sum(), *(2 * np.diff(row)[0] for row in k))
    ky, kx = (np.abs(row) <= reach for row in k)
    shown = np.maximum(power[np.ix_(ky, kx)] / power.max(), 1e-3)
    y, x = KY.convert(k[0][ky]), KX.convert(k[1][kx])
    mesh = panel.axes.pcolormesh(x, y, shown, norm=LogNorm(1e-3, 1), cmap="magma", rasterized=True)
    panel.figure.colorbar(mesh, cax=panel.axes.inset_axes((1.04, 0, 0.05, 1)), label="$S/S_\\max$")
    panel.axes.set(aspect="equal")
    places = {KX.with_unit("kx"): np.tile(x, len(y)), KY.with_unit("ky"): y.repeat(len(x))}
    panel.figure.record("structure", places | {"structure": shown.ravel()})


def profiles_figure(group: Group) -> Chart | None:
    """The mean of φ over planes parallel to the walls, against position, at a few times."""
    walls = group.settings.get("grid.walls", "")
    times = group.time[
        log_spaced(group.time, group.formed | (not group.has_separated), MOST_PROFILES)
    ]
    if not (walls and times.size):
        return None
    mean = Quantity("mean_phi", f"mean of {PHI.shown_label}")
    chart = Chart(*((COORDINATES[name], mean, "") for name in walls), shape=0.6)
    for panel, name in zip(chart.panels, walls, strict=True):
        for time, shade in zip(times, time_colours(len(times)), strict=True):
            curve, label = group.mean_curve(f"profile_{name}", time), f"$t$ = {TIME.text(time, 3)}"
            panel.plot(f"t = {TIME.text(time)}", *curve, color=shade, label=label)
    chart.add_legend()
    return chart
