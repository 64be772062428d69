"""The figures of Ostwald ripening, for runs in which one phase forms droplets."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from parch.diagnostics.quantities import radius_of
from parch.postprocess.fits.growth import log_spaced
from parch.postprocess.fits.ripening import lsw_density, scaled_counts
from parch.postprocess.plots.chart import Chart
from parch.postprocess.plots.look import TIME, Quantity, superscript
from parch.postprocess.plots.style import GUIDE, MARKERS, time_colours
from parch.postprocess.report.coarsening import plot_rate_law
from parch.postprocess.report.fits import rate_law
from parch.postprocess.report.groups import Group, pictured_groups
from parch.postprocess.report.parts import Illustration, Parts, Text
from parch.postprocess.report.tracks import tracks_of

BIN_WIDTH = 0.15  # in R/⟨R⟩: wider than the stored bins, which are up to 9 % of R
LEAST_DROPLETS = 30  # a histogram needs this many, over all seeds, to show a shape
MOST_HISTOGRAMS = 3


def droplets_section(groups: Sequence[Group]) -> Parts:
    ripening = [group for group in groups if group.droplet_times.any()]
    if not ripening:
        return
    power = groups[0].power
    caption = (
        f"The number of droplets in the box, and R{superscript(power)} for their mean radius R. "
        f"Lines are fits of {rate_law(power, 'R')}, where there is a window."
    )
    yield Illustration("droplets", caption, ripening_figure(ripening, len(groups) > 1))
    for group, suffix in pictured_groups(groups):
        if group.droplet_times.any():
            yield from tracks_of(group, suffix)
    if not groups[0].is_conserved(groups[0].field_name):  # the LSW theory assumes diffusion
        return
    for group, suffix in pictured_groups(groups):
        if group.droplet_times.any():
            fractions = {side: group.statistic(f"fraction_{side}") for side in ("lower", "upper")}
            fraction = fractions.get(group.phase, np.minimum(*fractions.values()))
            caption = (
                f"The scaled distribution of the N radii for {group.label}, beside that of the "
                f"Lifshitz-Slyozov-Wagner (LSW) theory in {group.ndim}D. The droplets, of the "
                f"{group.phase} phase, "
                f"fill {100 * fraction[:, group.droplet_times][:, -1].mean():.0f} % of the box."
            )
            if _total_droplets(group)[_histogram_rows(group)].min() < LEAST_DROPLETS:
                caption += " So few droplets give only a rough shape: add seeds, or a larger box."
            yield Illustration(f"sizes{suffix}", caption, sizes_figure(group))
    yield Text(_theory(ripening), "note")


def _theory(groups: Sequence[Group]) -> str:
    words = (
        "The theory of Lifshitz and Slyozov (1961) and Wagner (1961) is for ripening by diffusion "
        "through the matrix, at late times and a vanishing volume fraction. At a finite volume "
        "fraction, droplets feel their neighbours and may merge: expect a broader and more "
        "symmetric distribution, and a larger rate K, with the same exponent."
    )
    if any(group.ndim == 2 for group in groups):
        words += (
            " Its 2D form is due to Rogers and Desai (1989), and its corrections fade only "
            "logarithmically with the volume fraction."
        )
    if any(group.has_variable_mobility for group in groups):
        words += " It does not apply if the mobility vanishes in the matrix."
    return words


def ripening_figure(groups: Sequence[Group], with_labels: bool) -> Chart:
    """The number of droplets N ∝ t^(−d/p) and their mean radius, as ⟨R⟩^p, against time.

    d is the dimension, and p the power in the growth law ⟨R⟩^p = R₀^p + Kt.
    """
    power = groups[0].power
    raised = Quantity(f"radius{power}", rf"$\langle R\rangle^{power}$", length=power)
    chart = Chart((TIME, Quantity("droplets", "number of droplets $N$"), "xy"), (TIME, raised, ""))
    counts, radii = chart.panels
    for group in groups:
        shown = group.droplet_times
        style = group.style | {"linestyle": "none", "label": group.legend if with_labels else None}
        counts.mean(group.label, group.time[shown], group.statistic("droplets")[:, shown], **style)
        plot_rate_law(radii, group, "droplet_radius", shown, not with_labels)
    first = groups[0]
    if all(group.ndim == first.ndim for group in groups) and (fit := first.rate("droplet_radius")):
        ends = np.array([fit.start, fit.end])
        last = np.interp(fit.end, first.time, first.statistic("droplets").mean(axis=0))
        slope = Fraction(-first.ndim, power)
        guide = 1.4 * last * (ends / fit.end) ** float(slope)
        counts.plot(f"t^({slope})", ends, guide, label=f"$t^{{{slope}}}$", **GUIDE)
    chart.add_legend()
    return chart


def _total_droplets(group: Group) -> np.ndarray:
    """The number of droplets at each time, summed over the seeds."""
    return group.statistic("droplets").sum(axis=0)


def _histogram_rows(group: Group) -> np.ndarray:
    """The indices of the times whose histograms are shown.

    Times with enough droplets are preferred, and among them those in the window of the fit.
    """
    enough = group.droplet_times & (_total_droplets(group) >= LEAST_DROPLETS)
    choices = (enough & group.rate_window, enough, group.droplet_times)
    return log_spaced(group.time, next(mask for mask in choices if mask.any()), MOST_HISTOGRAMS)


def sizes_figure(group: Group) -> Chart:
    """The distribution of R/⟨R⟩ at a few times, beside that of Lifshitz, Slyozov and Wagner."""
    scaled = Quantity("scaled_radius", r"$R/\langle R\rangle$")
    chart = Chart((scaled, Quantity("density", "probability density"), ""), compact=True)
    (panel,), rows = chart.panels, _histogram_rows(group)
    for row, shade, marker in zip(rows, time_colours(len(rows)), MARKERS, strict=False):
        time, total = group.time[row], _total_droplets(group)[row]
        centres, density = size_distribution(group, row)
        label = f"$t$ = {TIME.text(time, 3)}, $N$ = {total:.0f}"
        style = {"color": shade, "marker": marker, "linewidth": 0.8, "label": label}
        panel.plot(f"t = {TIME.text(time)}", centres, density, **style)
    radius = np.linspace(0, 1.5, 151)
    theory = lsw_density(radius, group.ndim)
    panel.plot("LSW", radius, theory, color="black", label=f"LSW, {group.ndim}D")
    panel.axes.set(xlim=(0, None), ylim=(0, None))
    chart.add_legend()
    return chart


def size_distribution(group: Group, row: int) -> tuple[np.ndarray, np.ndarray]:
    """The bin centres and the probability density of R/⟨R⟩ at the time with index `row`.

    The seeds are pooled, after each is scaled by its own mean radius ⟨R⟩.
    """
    volumes, counts = group.curves("droplet_counts", group.time[row])
    radii = group.statistic("droplet_radius")[:, row]
    is_used = counts.any(axis=1)
    last = np.flatnonzero(counts.any(axis=0))[-1]
    largest = radius_of(2 * volumes[last], group.ndim) / radii[is_used].min()  # beyond the last bin
    edges = np.arange(0, largest + 3 * BIN_WIDTH, BIN_WIDTH)
    pooled = np.zeros(len(edges) - 1)
    for own, radius in zip(counts[is_used], radii[is_used], strict=True):
        pooled += scaled_counts(volumes, own, radius, group.ndim, edges)
    used = slice(np.flatnonzero(pooled)[-1] + 2)
    return (edges[:-1] + BIN_WIDTH / 2)[used], pooled[used] / (pooled.sum() * BIN_WIDTH)
