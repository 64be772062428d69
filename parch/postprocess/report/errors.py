"""The report's section on errors: their table, the observed orders, and their plot."""

from collections.abc import Iterator, Sequence
from math import isnan
from typing import Any

import numpy as np

from parch.diagnostics.quantities import ERRORS
from parch.postprocess.fits.orders import CLEARANCE
from parch.postprocess.plots.chart import Chart, Panel
from parch.postprocess.plots.look import TIME, Quantity, number
from parch.postprocess.plots.style import GUIDE, curve_style
from parch.postprocess.refinement import STEP_KEYS, Comparison, has_solution, refinements_of
from parch.postprocess.report.groups import Group
from parch.postprocess.report.parts import Illustration, Parts, Table, Text

AXES = {
    "time.dt": Quantity("time.dt", r"step size $\tau$", time=1),
    "time.tolerance": Quantity("time.tolerance", "tolerance"),
    "time.dt_max": Quantity("time.dt_max", "longest step", time=1),
}
ERROR = Quantity("error_max", "largest error")
EVALUATIONS = Quantity("evaluations", "evaluations")
Study = tuple[list[Group], Comparison]

_OF_EXACT = (
    "The errors are against analysis.exact. An order is p in e ∝ hᵖ, from the row above to its own."
)
_OF_FINEST = (
    "The errors are differences from the snapshot of the finest run, whose step is h₀. That run's "
    "own error cancels a part of them, so an order is p in e ∝ hᵖ − h₀ᵖ, from the row above to its "
    "own. It takes three runs."
)


def errors_section(groups: Sequence[Group]) -> Parts:
    if groups[0].is_derived:
        return
    found = [*refinements_of([g for g in groups if not g.has_noise])]
    for key in STEP_KEYS:
        if studies := [(members, Comparison(members)) for own, members in found if own == key]:
            yield from _against(key, studies)
    refined = {group.place for _, members in found for group in members}
    alone = [(g, Comparison([g])) for g in groups if g.place not in refined and has_solution(g)]
    rows = [
        [group.label, TIME.text(own.time), str(run.steps or ""), *map(_scientific, run.errors)]
        for group, own in alone
        for run in own.runs
        if own.time is not None
    ]
    if rows:
        yield Table(["run", "time", "steps", *ERRORS], rows)


def _against(key: str, studies: list[Study]) -> Parts:
    """The table and the figure of the runs that refine this key."""
    if not (studies := [(members, own) for members, own in studies if own.compared]):
        yield Text(
            f"The runs differ in {key}, but have stored no time at which to compare them. Let them "
            "finish, with a snapshot at the end or with analysis.exact.",
            "note",
        )
        return
    header = [AXES[key].with_unit(key), "steps", "evaluations"]
    rows = [row for study in studies for row in _rows(key, *study)]
    yield Table([*header, ERRORS[0], "order", ERRORS[1], "order"], rows)
    kinds = dict.fromkeys(_OF_EXACT if own.is_exact else _OF_FINEST for _, own in studies)
    step = "the step" if key == "time.dt" else "the mean step"
    yield Text(f"{' '.join(kinds)} Here h is {step}.", "note")
    if has_floor := any(
        found.is_at_floor.any() for _, own in studies for found in own.convergences
    ):
        yield Text(
            f"An error is marked “floor” if it is within a factor of {CLEARANCE:g} of round-off, "
            "or of a level at which the errors stop falling. It then tells no order. Against a "
            "formula, such a level is the grid's error, unless the formula is not the solution.",
            "note",
        )
    caption = f"The largest error against {key}, and against the work."
    caption += " Open markers are at the floor." * has_floor
    if key == "time.dt":
        caption += " The dashes have the slopes of the methods' orders."
    yield Illustration(f"errors-{key.partition('.')[2]}", caption, errors_figure(key, studies))


def _name(members: Sequence[Group], for_figure: bool = False) -> str:
    """The values of the varied keys that these runs share."""
    first, *others = members
    shared = [
        key
        for key in first.varied
        if all(key.places[other.place] == key.places[first.place] for other in others)
    ]
    return first.describe(shared, for_figure)


def _rows(key: str, members: list[Group], own: Comparison) -> Iterator[list[str]]:
    assert own.time is not None
    yield [", ".join(filter(None, [_name(members), f"at t = {TIME.text(own.time)}"]))]
    reached = {id(run.ensemble): (n, run) for n, run in enumerate(own.runs)}
    for member in members:
        value = number(float(AXES[key].convert(member.settings[key])), 6)
        if id(member) not in reached:
            yield [value, "", "", "not reached", "", "", ""]
            continue
        n, run = reached[id(member)]
        cells = [value, *(str(x) if x > 0 else "" for x in (run.steps, run.evaluations))]
        if n == len(own.compared):
            yield [*cells, "the reference", "", "", ""]
            continue
        for error, found in zip(run.errors, own.convergences, strict=True):
            order = "" if isnan(found.orders[n]) else f"{found.orders[n]:.2f}".replace("-", "−")
            cells += [_scientific(error), "floor" if found.is_at_floor[n] else order]
        yield cells


def _scientific(error: float) -> str:
    return f"{error:.3e}"


def errors_figure(key: str, studies: Sequence[Study]) -> Chart | None:
    """The largest error against the key and against the work. The CSV has the whole table."""
    if not any(run.errors[0] > 0 for _, own in studies for run in own.compared):
        return None
    with_work = any(run.evaluations > 0 for _, own in studies for run in own.compared)
    chart = Chart(
        *[(AXES[key], ERROR, "xy"), (EVALUATIONS, ERROR, "xy")][: 1 + with_work], compact=True
    )
    for place, (members, own) in enumerate(studies):
        series, style = _name(members) or "errors", curve_style(place, len(studies), place)
        values = np.array([run.ensemble.settings[key] for run in own.compared])
        work = np.array([run.evaluations for run in own.compared], float)
        largest, norm = np.transpose([run.errors for run in own.compared])
        chart.panels[0].record(series, values, largest)
        orders = [found.orders for found in own.convergences]
        columns = {ERRORS[1]: norm, "order_max": orders[0], "order_l2": orders[1]}
        first = {AXES[key].with_unit(key): AXES[key].convert(values)}
        chart.record(series, first | columns | {EVALUATIONS.name: work})
        style |= {"linestyle": "-", "linewidth": 0.8, "markersize": 4}
        style |= {"label": _name(members, for_figure=True) or None}
        for panel, x in zip(chart.panels, (values, work), strict=False):
            _draw(panel, x, largest, own.convergences[0].is_at_floor, style)
    if key == "time.dt":
        _add_guides(chart.panels[0], [own for _, own in studies])
    chart.add_legend()
    return chart


def _draw(
    panel: Panel, x: np.ndarray, errors: np.ndarray, is_open: np.ndarray, style: dict[str, Any]
) -> None:
    x, errors = panel.x.convert(x), np.where(errors > 0, errors, np.nan)
    panel.axes.plot(x, errors, **style)
    hollow = {"linestyle": "none", "markerfacecolor": "white", "label": None}
    panel.axes.plot(x[is_open], errors[is_open], **style | hollow)


def _add_guides(panel: Panel, comparisons: Sequence[Comparison]) -> None:
    """For each order, a short line of that slope below the least error above the floor."""
    for order in sorted({own.order for own in comparisons}):
        clear = [
            (run.ensemble.settings["time.dt"], run.errors[0])
            for own in comparisons
            for run, is_at_floor in zip(own.compared, own.convergences[0].is_at_floor, strict=True)
            if own.order == order and not is_at_floor
        ]
        if len({step for step, _ in clear}) > 1:
            step, error = min(clear, key=lambda point: point[1])
            ends = np.array([step, min(3 * step, max(clear)[0])])
            x, y = panel.x.convert(ends), error / 2.5 * (ends / step) ** order
            panel.axes.plot(x, y, **GUIDE)
            panel.axes.annotate(
                rf" $\tau^{order}$", (np.sqrt(x.prod()), np.sqrt(y.prod())), va="top"
            )
