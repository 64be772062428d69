"""The figures of a coarsening study: the growth law, and dynamic scaling."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from parch.postprocess.fits.growth import local_slope, log_spaced
from parch.postprocess.plots.chart import Chart, Panel
from parch.postprocess.plots.look import TIME, Quantity
from parch.postprocess.plots.style import GUIDE, ZERO_LINE, curve_style, literal, time_colours
from parch.postprocess.plots.ticks import make_logarithmic
from parch.postprocess.report.fits import (
    LENGTHS,
    describe_exponent,
    describe_rate,
    exponent_columns,
    fit_parts,
    rate_law,
    rate_of,
)
from parch.postprocess.report.groups import Group, pictured_groups
from parch.postprocess.report.parts import Illustration, Parts, Text

LENGTH = Quantity("length", "domain length $L$", length=1)
SLOPE = Quantity("slope", "local slope d ln $L$ / d ln $t$")
MOST_MARKERS = 80  # on one curve
MOST_COLLAPSED = 6  # the most times in a figure of dynamic scaling


def growth_section(groups: Sequence[Group]) -> Parts:
    yield from _patterns(groups)
    caption = "The domain length and its local slope, once the phases have formed."
    if len(groups) > 1:
        caption += " L is length_k1."
    if any(len(group.runs) > 2 for group in groups):
        caption += " Bands are 95 % intervals of the mean over seeds."
    yield Illustration("growth", caption, growth_figure(groups))
    caption = f"L = length_k1, with the fit of {rate_law(groups[0].power)} in its window."
    yield Illustration("rate", caption, rate_figure(groups))
    yield from fit_parts(groups)


def _patterns(groups: Sequence[Group]) -> Parts:
    """Say which ensembles form droplets, and which form extended domains."""
    droplets = [group for group in groups if group.droplet_times.any()]
    domains = [group for group in groups if group.has_separated and not group.droplet_times.any()]
    kinds = {"droplets": droplets, "bicontinuous or elongated domains": domains}
    for kind, members in kinds.items():
        if len(members) == len(groups):
            yield Text(f"The pattern is one of {kind}.")
        elif members:
            yield Text(f"The pattern is one of {kind} for {'; '.join(g.label for g in members)}.")


def growth_figure(groups: Sequence[Group]) -> Chart | None:
    """L(t) and its local slope: three lengths for one ensemble, or length_k1 for several."""
    chart = Chart((TIME, LENGTH, "xy"), (TIME, SLOPE, "x"))
    if len(groups) == 1:
        for place, (name, label) in enumerate(LENGTHS.items()):
            _plot_growth(chart, groups[0], name, name, label, curve_style(place, 3, place))
    else:
        for group in groups:
            _plot_growth(chart, group, "length_k1", group.label, group.legend, group.style)
    lengths, slopes = chart.panels
    if not lengths.axes.lines:
        return None
    _add_guides(chart, groups)
    if len(groups) == 1 and (fit := groups[0].fit("length_k1")):
        window = TIME.convert([fit.start, fit.end])
        for panel in chart.panels:
            panel.axes.axvspan(*window, color="0.93", zorder=0, label="fit window")
    slopes.axes.set(xlim=lengths.axes.get_xlim(), ylim=(-0.02, 0.6))
    chart.add_legend()
    return chart


def draw_growth_into(axes: Any, group: Group) -> bool:
    """Add length_k1 and its fit to a user's axes, in their next colour. False if there is none."""
    chart, before = Chart((TIME, LENGTH, ""), (TIME, SLOPE, "")), len(axes.lines)
    chart.panels[0] = Panel(chart, axes, TIME, LENGTH)
    (probe,) = axes.plot([], [])
    probe.remove()
    style = {"color": probe.get_color(), "marker": "o", "markersize": 3.5}
    label = f"{group.legend}, {literal(group.field_name)}".removesuffix(", ")
    _plot_growth(chart, group, "length_k1", "", label, style)
    if len(axes.lines) == before:
        return False
    axes.set(xlabel=TIME.title, ylabel=LENGTH.title)
    make_logarithmic(axes, "xy")
    axes.legend()
    return True


def _plot_growth(
    chart: Chart, group: Group, name: str, series: str, label: str, style: dict[str, Any]
) -> None:
    """Draw the length `name`, its local slope, and its fitted power law."""
    shown = (group.formed | group.window) & (group.statistic(name) > 0).all(axis=0)
    if shown.sum() < 2:
        return
    lengths, slopes = chart.panels
    time, values, fit = group.time[shown], group.statistic(name)[:, shown], group.fit(name)
    style = style | {"markevery": _marked(time).tolist(), "linewidth": 0.8}
    label += f": $n$ = {describe_exponent(fit)}" if fit else ""
    lengths.mean(series, time, values, **style | {"label": label, "linestyle": "none"})
    slopes.mean(series, time, local_slope(time, values), **style)
    if fit:
        ends = np.array([fit.start, fit.end])
        lengths.plot(f"{series} fit", ends, fit.prefactor * ends**fit.exponent, c=style["color"])
        chart.record(f"{series} fit", exponent_columns(fit))


def _marked(time: np.ndarray) -> np.ndarray:
    """The indices of the times that get a marker."""
    return log_spaced(time, time > 0, MOST_MARKERS)


def _add_guides(chart: Chart, groups: Sequence[Group]) -> None:
    """Draw the expected power laws just above the data, and their exponents among the slopes."""
    lengths, slopes = chart.panels
    x, y = np.concatenate([line.get_xydata() for line in lengths.axes.lines]).T
    ends = np.array([max(np.sqrt(x.min() * x.max()), x.max() / 30), x.max()])
    powers = [groups[0].power, *[3, 4] * any(group.has_variable_mobility for group in groups)]
    for power, dashes in zip(dict.fromkeys(powers), ("--", ":", "-."), strict=False):
        style = GUIDE | {"linestyle": dashes}
        height = 1.15 * (y / x ** (1 / power))[x >= ends[0]].max()
        lengths.axes.plot(ends, height * ends ** (1 / power), label=f"$t^{{1/{power}}}$", **style)
        slopes.axes.axhline(1 / power, **style)


def rate_figure(groups: Sequence[Group]) -> Chart | None:
    """L^p against t, which is a straight line if L^p = L₀^p + Kt."""
    if not any(group.rate("length_k1") for group in groups):
        return None
    power = groups[0].power
    raised = Quantity(f"length{power}", f"$L^{power}$", length=power)
    chart = Chart((TIME, raised, ""), compact=True)
    for group in groups:
        shown = group.formed | group.rate_window
        plot_rate_law(chart.panels[0], group, "length_k1", shown, len(groups) == 1)
    chart.add_legend()
    return chart


def plot_rate_law(panel: Panel, group: Group, name: str, shown: np.ndarray, is_alone: bool) -> None:
    """Draw L^p for the length `name` at the times `shown`, and the fitted line L₀^p + Kt."""
    if not shown.any():
        return
    power, time, fit = group.power, group.time[shown], group.rate(name)
    style = group.style | {"linestyle": "none", "markevery": _marked(time).tolist()}
    raised = group.statistic(name)[:, shown] ** power
    panel.mean(group.label, time, raised, label=None if is_alone else group.legend, **style)
    if fit:
        ends, series = np.array([fit.start, fit.end]), f"{group.label} fit"
        label = f"$K$ = {describe_rate(fit, power)}" if is_alone else None
        panel.plot(series, ends, fit.intercept + fit.rate * ends, c=style["color"], label=label)
        rate = rate_of(power)
        values = rate.convert([fit.rate, np.nan if fit.half_width is None else fit.half_width])
        names = map(rate.with_unit, ("rate", "rate_error"))
        panel.figure.record(series, dict(zip(names, values, strict=True)))


def scaling_section(groups: Sequence[Group]) -> Parts:
    for group, suffix in pictured_groups(groups):
        caption = (
            f"The structure factor and the pair correlation for {group.label}, scaled by L = "
            "length_k1. Porod's law holds between the scales of the domains and the interfaces."
        )
        yield Illustration(f"scaling{suffix}", caption, scaling_figure(group))


def scaling_figure(group: Group) -> Chart | None:
    """The structure factor as S/L^d against kL/2π, and the pair correlation against r/L.

    L is length_k1. Under dynamic scaling, the curves of different times coincide.
    """
    choices = (group.window, group.rate_window, group.regime(), group.formed)
    among = next((mask for mask in choices if mask.sum() > 1), group.formed)
    rows, ndim = log_spaced(group.time, among & group.formed, MOST_COLLAPSED), group.ndim
    if not rows.size:
        return None
    chart = Chart(
        (Quantity("scaled_k", r"$kL/2\pi$"), Quantity("scaled_s", f"$S(k,t)/L^{ndim}$"), "xy"),
        (Quantity("scaled_r", "$r/L$"), Quantity("correlation", "$C(r,t)$"), ""),
    )
    structure, correlation = chart.panels
    for row, shade in zip(rows, time_colours(len(rows)), strict=True):
        time, length = group.time[row], group.statistic("length_k1")[:, row].mean()
        when = TIME.text(time, 3)
        k, s = group.mean_curve("structure_factor", time)
        scaled_k, scaled_s = k * length / (2 * np.pi), s / length**ndim
        structure.plot(f"t = {TIME.text(time)}", scaled_k, scaled_s, color=shade)
        r, c = group.mean_curve("correlation", time)
        correlation.plot(f"t = {TIME.text(time)}", r / length, c, c=shade, label=f"$t$ = {when}")
    ends = np.array([1.8, 9.0])
    porod = 4 * np.interp(2.5, scaled_k, scaled_s) * (ends / 2.5) ** -(ndim + 1)
    structure.plot("Porod", ends, porod, label=f"Porod's law, $k^{{-{ndim + 1}}}$", **GUIDE)
    structure.axes.set(xlim=(0.1, 20), ylim=(1e-6 * scaled_s.max(), 4 * scaled_s.max()))
    structure.axes.legend(loc="lower left")
    correlation.axes.axhline(0, **ZERO_LINE)
    correlation.axes.set(xlim=(0, 2))
    correlation.axes.legend(loc="upper right")
    return chart
