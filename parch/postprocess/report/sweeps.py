"""The report's section on sweeps: the fitted exponent and rate against each varied key."""

import re
from collections.abc import Sequence

import numpy as np

from parch.postprocess.plots.chart import Chart, Panel
from parch.postprocess.plots.look import Quantity
from parch.postprocess.plots.style import GUIDE, curve_style, literal
from parch.postprocess.plots.ticks import make_logarithmic
from parch.postprocess.report.fits import rate_law, rate_of
from parch.postprocess.report.groups import Group, axis_of
from parch.postprocess.report.parts import Illustration, Parts, Text
from parch.postprocess.report.variation import VariedKey, all_differing

EXPONENT = Quantity("exponent", "exponent $n$")
WIDE_SPAN = 10  # values that span this ratio get a logarithmic axis
LEAST_EXPONENT_SPAN = 0.1  # the least range of the exponent's axis, so that a flat line looks flat
Point = tuple[Group, float, float | None]  # an ensemble, its fitted value, and that value's error


def sweep_section(groups: Sequence[Group]) -> Parts:
    varied = groups[0].varied
    if not varied:
        return
    keys = [key.key for key in varied]
    words = f"The runs differ in {', '.join(keys)}."
    if following := [k for k in all_differing([g.settings for g in groups]) if k not in keys]:
        words += f" These change with them, and --by KEY plots against one: {', '.join(following)}."
    yield Text(words)
    if sum(bool(group.rate("length_k1")) for group in groups) < 2:
        yield Text("Fewer than two of them have a fit, so there is nothing to plot against a key.")
        return
    for key in varied:
        caption = (
            f"The exponent n in L ∝ tⁿ and the rate K in {rate_law(groups[0].power)} "
            f"against {key.key}, for L = length_k1. Runs with no window are left out."
        )
        if in_step := [other.key for other in varied if other is not key and key.determines(other)]:
            caption += f" The runs also differ in {' and '.join(in_step)}, in step with it."
        if any(len(group.runs) > 1 for group in groups):
            caption += " Bars are 95 % intervals of the mean over seeds."
        name = re.sub(r"\W", "-", key.key)
        yield Illustration(f"sweep-{name}", caption, sweep_figure(groups, key))


def sweep_figure(groups: Sequence[Group], key: VariedKey) -> Chart:
    """The exponent and the rate against `key`, with a curve for each setting of the other keys."""
    power, others = groups[0].power, [k for k in groups[0].varied if not key.determines(k)]
    fits = [(g, fit.exponent, fit.half_width) for g in groups if (fit := g.fit("length_k1"))]
    rates = [(g, law.rate, law.half_width) for g in groups if (law := g.rate("length_k1"))]
    shown = [(EXPONENT, fits)] * bool(fits) + [(rate_of(power), rates)]
    scale = "x" if _is_wide(key.numbers or [0]) else ""
    chart = Chart(*((axis_of(key), quantity, scale) for quantity, _ in shown), compact=True)
    curves = list(dict.fromkeys(group.describe(others) for group, _, _ in rates + fits))
    for panel, (_, points) in zip(chart.panels, shown, strict=True):
        for place, curve in enumerate(curves):
            if own := [point for point in points if point[0].describe(others) == curve]:
                label = own[0][0].describe(others, for_figure=True) or None
                style = curve_style(place, len(curves), place) | {"label": label}
                _draw(panel, key, curve or "length_k1", own, style)
        _set_category_ticks(panel, key)
    if _is_wide([rate for _, rate, _ in rates], WIDE_SPAN if scale else WIDE_SPAN**2):
        make_logarithmic(chart.panels[-1].axes, "y")
    if fits:
        axes = chart.panels[0].axes
        axes.set_xlim(chart.panels[1].axes.get_xlim())  # some runs have only a rate
        axes.axhline(1 / power, label=f"$n$ = 1/{power}", zorder=0, **GUIDE)
        low, high = axes.get_ylim()
        margin = max(LEAST_EXPONENT_SPAN - (high - low), 0) / 2
        axes.set_ylim(low - margin, high + margin)
    chart.add_legend()
    return chart


def _is_wide(values: Sequence[float], span: float = WIDE_SPAN) -> bool:
    """Whether the values are positive and span enough for a logarithmic axis."""
    return min(values) > 0 and max(values) >= span * min(values)


def _draw(panel: Panel, key: VariedKey, series: str, points: list[Point], style: dict) -> None:
    points = sorted(points, key=lambda point: key.places[point[0].place])
    places = [group.place for group, _, _ in points]
    values, errors = np.array([point[1:] for point in points], float).T  # None becomes NaN
    x = np.array(key.numbers or key.places, float)[places]
    style |= {"linestyle": "-" if key.numbers else "none", "linewidth": 0.8, "markersize": 4.5}
    panel.points(series, x, values, None if np.isnan(errors).all() else errors, **style)
    if not key.numbers:
        panel.figure.record(series, {key.key: x, "value": [key.texts[n] for n in places]})


def _set_category_ticks(panel: Panel, key: VariedKey) -> None:
    """If the key's values are not numbers, write them as the labels of ticks at 0, 1, 2 …"""
    if not key.numbers:
        texts = dict(zip(key.places, map(literal, key.texts), strict=True))
        is_crowded = sum(map(len, texts.values())) > 30
        slant = {"rotation": 25, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
        panel.axes.set_xticks(list(texts), texts.values(), **slant)
        panel.axes.set_xlim(-0.5, len(texts) - 0.5)
