"""The report's section on ageing: the autocorrelation C(t, t_w), its collapse, its exponent.

In the scaling regime, C depends only on x = L(t)/L(t_w), and decays as x^−λ.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from parch.postprocess.fits.decay import (
    LEAST_RATIO,
    Decay,
    chance_correlation,
    fit_decay,
    least_exponent,
)
from parch.postprocess.fits.growth import GROWN_FOR_RATE, LEAST_GROWTH, LEAST_POINTS, local_slope
from parch.postprocess.plots.chart import Chart
from parch.postprocess.plots.look import TIME, Quantity
from parch.postprocess.plots.style import GUIDE, MARKERS, ZERO_LINE, time_colours
from parch.postprocess.report.fits import describe_exponent, exponent_columns
from parch.postprocess.report.groups import Group, pictured_groups
from parch.postprocess.report.parts import Illustration, Parts, Table, Text

CORRELATION = Quantity("autocorrelation", "autocorrelation $C(t, t_w)$")
RATIO = Quantity("length_ratio", "$x = L(t)/L(t_w)$")
INVERSE_RATIO = Quantity("inverse_ratio", "$1/x$")
LOCAL_EXPONENT = Quantity("local_exponent", "local exponent −d ln $C$ / d ln $x$")

_CRITERIA = (
    "λ is fitted to C ∝ 1/x^λ, where x = L(t)/L(t_w) and L = length_k1. The age t_w and the time t "
    "must both lie in the scaling regime, as for the rate K, or else in your --window. The fit "
    f"begins at x = {LEAST_RATIO:g}, and ends where C sinks into the noise of the finite box. It "
    f"needs {LEAST_POINTS} points over which x gains a factor of {LEAST_GROWTH:g}. Yeung, Rao and "
    "Desai (1996) showed that λ ≥ d/2 + 2 as x → ∞. While the local exponent still rises with x, "
    "the fit is too low, and may lie below that bound."
)


def ageing_section(groups: Sequence[Group]) -> Parts:
    decays = {group.label: list(decays_of(group)) for group in groups}
    aged = [group for group in groups if decays[group.label]]
    if not aged:
        return
    for group, suffix in pictured_groups(groups):
        if not (own := decays[group.label]):
            continue
        caption = f"The correlation of the field with that at each age t_w, for {group.label}."
        yield Illustration(f"autocorrelation{suffix}", caption, autocorrelation_figure(own))
        caption = (
            "Its collapse, for the ages at which the phases had formed, and the local exponent, "
            "whose limit at 1/x = 0 is λ. Open markers lie outside the scaling regime."
        )
        yield Illustration(f"ageing{suffix}", caption, collapse_figure(group, own))
    rows = []
    for group in aged:
        if own_rows := list(_rows(group, decays[group.label])):
            rows += [[group.label]] * (len(groups) > 1) + own_rows
    if rows:
        yield Table(["age t_w", "λ", "bound", "over"], rows)
    for group in aged:
        if not fit_decay(decays[group.label]):
            reason = _why_no_fit(group, decays[group.label])
            yield Text(f"{group.label}: λ cannot be fitted, as {reason}", "warning")
    yield Text(_CRITERIA, "note")


def decays_of(group: Group) -> Iterator[Decay]:
    """The decay of the autocorrelation for each age t_w that all seeds have passed."""
    if not len(group.time):
        return
    curves = [run.curve("autocorrelation") for run in group.runs]
    ages = reduce(np.intersect1d, [own for _, own, _ in curves])
    if not len(ages):
        return
    lengths, trusted, first = group.statistic("length_k1"), _trusted(group), group.runs[0]
    times, _, structure = first.curve("structure_factor")
    structure, counts = structure[np.isin(times, group.time)], first.curve("mode_counts", [0])[2][0]
    for age in ages:
        values = np.array([c[np.isin(t, group.time), list(a).index(age)] for t, a, c in curves])
        known = np.isfinite(values).all(axis=0) & (lengths > 0).all(axis=0)
        if not (group.time[known] > age).any():
            continue
        at_age = np.array([[np.interp(age, group.time, row, np.nan)] for row in lengths])
        chance = chance_correlation(structure[known], structure[known][0], counts)
        later = trusted[known] & _holds_at(age, group, trusted)
        yield Decay(
            age, group.time[known], lengths[:, known] / at_age, values[:, known], chance, later
        )


def _trusted(group: Group) -> np.ndarray:
    """The mask of the times in the user's window, or else in the scaling regime."""
    return group.rate_window if group.fit_options.window else group.regime(GROWN_FOR_RATE)


def _holds_at(age: float, group: Group, mask: np.ndarray) -> bool:
    """Whether a mask over the analysis times is True at `age`, or on both sides of it.

    An age that was added at a resume may lie between two analysis times.
    """
    return bool(np.interp(age, group.time, mask, left=0) == 1)


def _styles(decays: Sequence[Decay]) -> Iterator[tuple[Decay, str, dict[str, Any]]]:
    """Each decay with its name in the CSV file and its line style."""
    for place, (decay, shade) in enumerate(zip(decays, time_colours(len(decays)), strict=True)):
        style = {"color": shade, "marker": MARKERS[place % len(MARKERS)], "linewidth": 0.8}
        style["label"] = f"$t_w$ = {TIME.text(decay.age)}"
        yield decay, f"t_w = {TIME.text(decay.age)}", style


def autocorrelation_figure(decays: Sequence[Decay]) -> Chart:
    chart = Chart((TIME, CORRELATION, "x"), compact=True)
    for decay, series, style in _styles(decays):
        chart.panels[0].mean(series, decay.time, decay.correlation, **style)
    chart.panels[0].axes.axhline(0, **ZERO_LINE)
    chart.add_legend()
    return chart


def collapse_figure(group: Group, decays: Sequence[Decay]) -> Chart | None:
    """C against x for all ages, and the local exponent −d ln C / d ln x against 1/x."""
    chart = Chart((RATIO, CORRELATION, "xy"), (INVERSE_RATIO, LOCAL_EXPONENT, ""))
    collapse, exponents = chart.panels
    for decay, series, style in _styles(decays):
        shown = decay.above_noise & (decay.ratio > 0).all(axis=0)
        if shown.sum() < 2 or not _holds_at(decay.age, group, group.formed | _trusted(group)):
            continue
        ratio, values = decay.ratio[:, shown].mean(axis=0), decay.correlation[:, shown]
        trusted, filled = decay.trusted[shown], style | {"linestyle": "none"}
        collapse.mean(series, ratio, values, **style | {"markerfacecolor": "white", "label": None})
        collapse.axes.plot(ratio[trusted], values.mean(axis=0)[trusted], **filled)
        if trusted.sum() > 1:
            growth, fall = (local_slope(decay.time[shown], curve) for curve in (ratio, values))
            kept = trusted & (growth > 0)
            exponents.mean(series, 1 / ratio[kept], -fall[:, kept] / growth[kept], **style)
    if not collapse.axes.lines:
        return None
    bound = least_exponent(group.ndim)
    exponents.axes.axhline(bound, label=rf"bound, $\lambda$ = {bound:g}", **GUIDE)
    highest = np.clip(exponents.axes.get_ylim()[1], 1.5 * bound, 3 * bound)
    exponents.axes.set(xlim=(0, 1), ylim=(0, highest))
    if fit := fit_decay(decays):
        ends = np.array([fit.start, fit.end])
        label = rf"fit, $\lambda$ = {describe_exponent(fit, 2)}"
        collapse.plot("fit", ends, fit.prefactor * ends**-fit.exponent, c="black", label=label)
        chart.record("fit", exponent_columns(fit))
    chart.add_legend()
    return chart


def _rows(group: Group, decays: Sequence[Decay]) -> Iterator[list[str]]:
    """The table's rows: λ for each age, and for all ages together."""
    choices = {TIME.text(decay.age): [decay] for decay in decays}
    if sum(decay.window.any() for decay in decays) > 1:
        choices["all together"] = list(decays)
    for name, chosen in choices.items():
        if fit := fit_decay(chosen):
            span = f"{fit.start:.2f} ≤ x ≤ {fit.end:.2f}"
            yield [name, describe_exponent(fit, 2), f"≥ {least_exponent(group.ndim):g}", span]


def _why_no_fit(group: Group, decays: Sequence[Decay]) -> str:
    regime = group.time[_trusted(group)]
    if not len(regime):
        return "the run has no scaling regime."
    reached = [decay.ratio.mean(axis=0)[decay.trusted & decay.above_noise] for decay in decays]
    if not any(map(len, reached)):
        start, end = (TIME.text(time, 3) for time in regime[[0, -1]])
        return f"no age lies in the scaling regime, from t = {start} to {end}."
    return (
        f"x reaches only {np.concatenate(reached).max():.2f} in the scaling regime and above "
        "the noise, or too few analysis times lie there. Run for longer, in a larger box."
    )
