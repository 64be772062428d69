"""The report's section on sweeps: the growth laws and the final pattern against each varied key."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from parch.diagnostics.quantities import LARGEST_BOX_FRACTION
from parch.postprocess.fits.growth import mean_and_error
from parch.postprocess.fits.power_law import LEAST_EXPLAINED, LEAST_POINTS, fit_power_law
from parch.postprocess.plots.chart import Chart, Panel
from parch.postprocess.plots.look import TIME, Quantity, number
from parch.postprocess.plots.style import GUIDE, curve_style, literal
from parch.postprocess.plots.ticks import make_logarithmic
from parch.postprocess.report.fits import describe_exponent, exponent_columns, rate_law, rate_of
from parch.postprocess.report.groups import Group, axis_of
from parch.postprocess.report.parts import Illustration, Parts, Table, Text
from parch.postprocess.report.variation import VariedKey, all_differing

EXPONENT = Quantity("exponent", "exponent $n$")
OF_DOMAINS = (
    Quantity("length_k1", "$L$, first moment of $S$", length=1),
    Quantity("length_energy", "$L$, energy", length=1),
    Quantity("length_correlation", "$L$, range of $C$", length=1),
)
OF_DROPLETS = Quantity("droplet_radius", "mean radius", length=1), Quantity("droplets", "droplets")
SETTLED, GROWING, CONFINED = "settled", "growing", "nears the box"
WIDE_SPAN = 10  # values that span this ratio get a logarithmic axis
LEAST_EXPONENT_SPAN = 0.1  # the least range of the exponent's axis, so that a flat line looks flat
Point = tuple[Group, float, float | None]  # an ensemble, its value, and that value's error


def sweep_section(groups: Sequence[Group]) -> Parts:
    varied = groups[0].varied
    growing = [
        g for g in groups if g.rate("length_k1") and (g.fit_options.window or not g.has_stalled)
    ]
    patterned = [group for group in groups if group.has_pattern[-1:].any()]
    if not varied or max(len(growing), len(patterned)) < 2:
        return
    keys = [key.key for key in varied]
    words = f"The runs differ in {', '.join(keys)}."
    if following := [k for k in all_differing([g.settings for g in groups]) if k not in keys]:
        words += f" These change with them, and --by KEY plots against one: {', '.join(following)}."
    yield Text(words)
    if len(patterned) > 1:
        yield _final_table(patterned)
    for key in varied:
        name, remarks = re.sub(r"\W", "-", key.key), ""
        if in_step := [other.key for other in varied if other is not key and key.determines(other)]:
            remarks += f" The runs also differ in {' and '.join(in_step)}, in step with it."
        if any(len(group.runs) > 1 for group in groups):
            remarks += " Bars are 95 % intervals of the mean over seeds."
        if len(growing) > 1:
            caption = (
                f"The exponent n in L ∝ tⁿ and the rate K in {rate_law(groups[0].power)} against "
                f"{key.key}, for L = length_k1. Runs that have settled or have no window are left "
                "out."
            )
            yield Illustration(f"sweep-{name}", caption + remarks, sweep_figure(growing, key))
        if len(patterned) > 1:
            caption = f"The pattern at each run's last time, against {key.key}."
            caption += _POWER_LAWS if key.numbers else ""
            yield Illustration(f"final-{name}", caption + remarks, final_figure(patterned, key))


_POWER_LAWS = (
    f" Dashes are power laws with the exponent p, where one fits with R² ≥ {LEAST_EXPLAINED:g}; ± "
    "is its 95 % interval. Open markers are left out of the fit: they are near the size of the "
    "box, have ended early, or still grow while enough others have settled."
)


def sweep_figure(groups: Sequence[Group], key: VariedKey) -> Chart:
    """The exponent and the rate against `key`, with a curve for each setting of the other keys."""
    power = groups[0].power
    fits = [(g, fit.exponent, fit.half_width) for g in groups if (fit := g.fit("length_k1"))]
    rates = [(g, law.rate, law.half_width) for g in groups if (law := g.rate("length_k1"))]
    shown = [(EXPONENT, fits)] * bool(fits) + [(rate_of(power), rates)]
    scale = "x" if _is_wide(key.numbers or [0]) else ""
    chart = Chart(*((_axis(key), quantity, scale) for quantity, _ in shown), compact=True)
    for panel, (_, points) in zip(chart.panels, shown, strict=True):
        for curve, own, style in _curves(groups, key, points):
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


def _state(group: Group) -> str:
    if group.has_stalled:
        return SETTLED
    length = group.statistic("length_k1")[:, -1].mean()
    return CONFINED if length > LARGEST_BOX_FRACTION * group.shortest_side else GROWING


def _final_values(groups: Sequence[Group]) -> dict[Quantity, list[Point]]:
    """Each quantity at the last time of every ensemble that has it."""
    found: dict[Quantity, list[Point]] = {quantity: [] for quantity in OF_DOMAINS + OF_DROPLETS}
    for group in groups:
        for quantity in OF_DOMAINS + OF_DROPLETS * bool(group.droplet_times[-1]):
            mean, error = mean_and_error(group.statistic(quantity.name)[:, -1])
            if mean > 0:
                found[quantity].append(
                    (group, float(mean), None if error is None else float(error))
                )
    return {quantity: points for quantity, points in found.items() if points}


def _final_table(groups: Sequence[Group]) -> Table:
    values = _final_values(groups)
    rows = {
        g.place: [g.label, TIME.text(g.time[-1]), _state(g), *[""] * len(values)] for g in groups
    }
    for column, (quantity, points) in enumerate(values.items(), 3):
        for group, value, error in points:
            spread = "" if error is None else f" ± {number(float(quantity.convert(error)), 2)}"
            rows[group.place][column] = number(float(quantity.convert(value)), 4) + spread
    names = [quantity.with_unit(quantity.name) for quantity in values]
    return Table(["runs", "last time", "the pattern", *names], [*rows.values()])


def final_figure(groups: Sequence[Group], key: VariedKey) -> Chart | None:
    """The last lengths, mean radius and number of droplets against `key`, with any power laws."""
    if not (
        values := {q: points for q, points in _final_values(groups).items() if len(points) > 1}
    ):
        return None
    chart = Chart(*((_axis(key), quantity, "") for quantity in values), shape=0.65, compact=True)
    has_law = False
    for panel, (quantity, points) in zip(chart.panels, values.items(), strict=True):
        drawn = (
            _draw_with_law(panel, key, f"{curve} {quantity.name}".strip(), own, style)
            for curve, own, style in _curves(groups, key, points)
        )
        if laws := [*filter(None, drawn)]:
            panel.axes.legend(*zip(*laws, strict=True))
        has_law |= bool(laws)
        _set_category_ticks(panel, key)
    if _is_wide(key.numbers or [0], 1 if has_law else WIDE_SPAN):
        for panel in chart.panels:
            make_logarithmic(panel.axes, "xy")
    chart.add_legend()
    return chart


def _comparable(key: VariedKey, points: list[Point]) -> list[Point]:
    """Those that have settled, and if they are too few, also those still growing at the end."""
    points = [point for point in points if key.numbers and key.numbers[point[0].place] > 0]
    settled = [point for point in points if _state(point[0]) == SETTLED]
    if len(settled) >= LEAST_POINTS:
        return settled
    end = max((group.time[-1] for group, _, _ in points), default=0)
    return settled + [p for p in points if _state(p[0]) == GROWING and p[0].time[-1] == end]


def _draw_with_law(
    panel: Panel, key: VariedKey, series: str, points: list[Point], style: dict[str, Any]
) -> tuple[Any, str] | None:
    """Draw the points. If they follow a power law, draw that too, and return its legend's entry."""
    numbers, fitted = key.numbers or [], _comparable(key, points)
    x, y = np.reshape([(numbers[group.place], value) for group, value, _ in fitted], (-1, 2)).T
    if not (law := fit_power_law(x, y)):
        _draw(panel, key, series, points, style)
        return None
    style = style | {"linestyle": "none"}
    _draw(panel, key, series, fitted, style)
    if others := [point for point in points if not any(point is own for own in fitted)]:
        _draw(panel, key, series, others, style | {"markerfacecolor": "white", "label": None})
    ends, line = np.geomspace(x.min(), x.max(), 20), GUIDE | {"color": style["color"]}
    panel.plot(f"{series} fit", ends, law.prefactor * ends**law.exponent, **line)
    panel.figure.record(f"{series} fit", exponent_columns(law))
    return panel.axes.lines[-1], f"$p$ = {describe_exponent(law, 2)}".replace("-", "−")


def _axis(key: VariedKey) -> Quantity:
    return Quantity(key.key, f"$v$ in {literal(key.pattern)}") if key.pattern else axis_of(key)


def _curves(
    groups: Sequence[Group], key: VariedKey, points: list[Point]
) -> Iterator[tuple[str, list[Point], dict[str, Any]]]:
    """The name, the points and the style of a curve for each setting of the other keys."""
    others = [other for other in groups[0].varied if not key.determines(other)]
    curves = list(dict.fromkeys(group.describe(others) for group in groups))
    for place, curve in enumerate(curves):
        if own := [point for point in points if point[0].describe(others) == curve]:
            label = own[0][0].describe(others, for_figure=True) or None
            yield curve, own, curve_style(place, len(curves), place) | {"label": label}


def _is_wide(values: Sequence[float], span: float = WIDE_SPAN) -> bool:
    """Whether the values are positive and span enough for a logarithmic axis."""
    return min(values) > 0 and max(values) >= span * min(values)


def _draw(panel: Panel, key: VariedKey, series: str, points: list[Point], style: dict) -> None:
    points = sorted(points, key=lambda point: key.places[point[0].place])
    places = [group.place for group, _, _ in points]
    values, errors = np.array([point[1:] for point in points], float).T  # None becomes NaN
    x = np.array(key.numbers or key.places, float)[places]
    line = "-" if key.numbers and style["linestyle"] != "none" else "none"
    style = style | {"linestyle": line, "linewidth": 0.8, "markersize": 4.5}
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
