"""The figures of the interface's shape: its curvature, and in 3D its genus."""

from collections.abc import Sequence
from math import pi

import numpy as np

from parch.diagnostics.quantities import curvature_edges
from parch.postprocess.fits.growth import log_spaced
from parch.postprocess.plots.chart import Chart, Panel
from parch.postprocess.plots.look import TIME, Quantity
from parch.postprocess.plots.style import GUIDE, ZERO_LINE, time_colours
from parch.postprocess.report.groups import Group, pictured_groups
from parch.postprocess.report.parts import Illustration, Parts

CURVATURES = {
    2: Quantity("scaled_curvature", r"curvature $\kappa/S_V$"),
    3: Quantity("scaled_curvature", "mean curvature $H/S_V$"),
}
LEAST = Quantity("least_curvature", r"$\kappa_1/S_V$")
GREATEST = Quantity("greatest_curvature", r"$\kappa_2/S_V$")
DENSITY = Quantity("density", "probability density")
GENUS = Quantity("scaled_genus", "scaled genus $g_V/S_V^3$")
GAUSSIAN_GENUS = pi / 32  # the scaled genus of a Gaussian random field's median level set
MOST_DISTRIBUTIONS = 5
# The fraction of the interface's area that may lie beyond each end of an axis.
HIDDEN_FRACTION = 0.005


def morphology_section(groups: Sequence[Group]) -> Parts:
    for group, suffix in pictured_groups(groups):
        caption = (
            f"The distribution by area of the interface's curvature for {group.label}, in units "
            f"of S_V = interface_density. A droplet of the {group.phase} phase has positive "
            "curvature."
        )
        if group.ndim == 3:
            caption += (
                " (b) is that of both principal curvatures at the last of these times. Spheres "
                "lie on the solid line, cylinders on the axes, and minimal surfaces on the dashes."
            )
        yield Illustration(f"curvature{suffix}", caption, curvature_figure(group))
    caption = (
        "The scaled genus, once the phases have formed. It is positive for a network with "
        "tunnels, negative for droplets, and constant if the pattern coarsens self-similarly."
    )
    yield Illustration("genus", caption, genus_figure(groups))


def _has_curvature(group: Group) -> np.ndarray:
    """The mask of the times at which all seeds have a distribution of curvature.

    Runs in older formats did not measure it, and a field may have no interface.
    """
    mask = np.ones(len(group.time), bool)
    for run in group.runs if mask.any() else []:
        times, _, values = run.curve("curvature_distribution")
        mask &= np.isin(group.time, times[np.isfinite(values).any(axis=1)])
    return mask


def curvature_figure(group: Group) -> Chart | None:
    """The distribution of the curvature over S_V, the interface's area per volume."""
    known = _has_curvature(group) & group.formed
    choices = (known & mask for mask in (group.window, group.rate_window, group.regime()))
    among = next((mask for mask in choices if mask.sum() > 1), known)
    times = group.time[log_spaced(group.time, among, MOST_DISTRIBUTIONS)]
    if not times.size:
        return None
    panels = [(CURVATURES[group.ndim], DENSITY, ""), (LEAST, GREATEST, "")][: group.ndim - 1]
    chart, limits = Chart(*panels, shape=0.75 if group.ndim == 2 else 0.9, compact=True), []
    for time, shade in zip(times, time_colours(len(times)), strict=True):
        curvature, density = group.mean_curve("curvature_distribution", time)
        label = f"$t$ = {TIME.text(time, 3)}"
        chart.panels[0].plot(f"t = {TIME.text(time)}", curvature, density, c=shade, label=label)
        limits += _limits(density)
    chart.panels[0].axes.set(xlim=(min(limits), max(limits)), ylim=(0, None))
    if group.ndim == 3:
        _plot_shapes(chart.panels[1], group, times[-1])
    chart.add_legend()
    return chart


def _limits(density: np.ndarray) -> list[float]:
    """Axis limits that include 0 and nearly all of a distribution of curvature, with a margin."""
    edges = curvature_edges()
    below = np.cumsum(density * np.diff(edges))
    first, last = np.searchsorted(below, [HIDDEN_FRACTION, 1 - HIDDEN_FRACTION])
    low, high = min(edges[first], 0), max(edges[last + 1], 0)
    return [low - 0.1 * (high - low), high + 0.1 * (high - low)]


def _plot_shapes(panel: Panel, group: Group, time: float) -> None:
    """Draw the joint distribution of the principal curvatures κ₁ ≤ κ₂.

    Lines mark spheres (κ₁ = κ₂), cylinders (κ₁κ₂ = 0) and minimal surfaces (κ₁ = −κ₂).
    """
    curvature, density = group.mean_curve("shape_distribution", time)
    edges, axes = curvature_edges(), panel.axes
    ends = [*_limits(density @ np.diff(edges)), *_limits(np.diff(edges) @ density)]
    low, high = min(ends), max(ends)
    mesh = axes.pcolormesh(edges, edges, density.T, cmap="Blues", vmin=0, rasterized=True)
    panel.figure.colorbar(mesh, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=DENSITY.title)
    thin = {"color": "0.4", "linewidth": 0.6}
    axes.axline((0, 0), slope=1, **thin)
    axes.plot([low, 0], [-low, 0], linestyle="--", **thin)
    axes.plot([low, 0, 0], [0, 0, high], linestyle=":", **thin)
    axes.set(xlim=(low, high), ylim=(low, high), aspect="equal")
    axes.locator_params(nbins=5)
    least, greatest = np.nonzero(density)
    columns = {LEAST.name: curvature[least], GREATEST.name: curvature[greatest]}
    panel.figure.record(
        f"t = {TIME.text(time)}", columns | {DENSITY.name: density[least, greatest]}
    )


def genus_figure(groups: Sequence[Group]) -> Chart | None:
    """The genus per volume g_V over S_V³, where S_V is the interface's area per volume."""
    chart = Chart((TIME, GENUS, "x"), compact=True)
    (panel,), has_tunnels = chart.panels, False
    for group in groups:
        genus = group.statistic("scaled_genus")
        if (shown := group.formed & np.isfinite(genus).all(axis=0)).any():
            style = group.style | {"label": group.legend if len(groups) > 1 else None}
            panel.mean(group.label, group.time[shown], genus[:, shown], linewidth=0.8, **style)
            has_tunnels |= bool((genus[:, shown] > 0).any())
    if not panel.axes.lines:
        return None
    panel.axes.axhline(0, **ZERO_LINE)
    if has_tunnels:
        panel.axes.axhline(GAUSSIAN_GENUS, label=r"Gaussian field, $\pi/32$", **GUIDE)
    chart.add_legend()
    return chart
