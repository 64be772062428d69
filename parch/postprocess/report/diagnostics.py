"""The report's numerical diagnostics: errors, energy, step size, mass, pinning and wall time."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

import numpy as np

from parch.diagnostics.quantities import of_field
from parch.io.folder import RunFolder
from parch.physics.pinning import DELAY, HARMFUL
from parch.postprocess.plots.chart import Chart
from parch.postprocess.plots.fields import FIELD_COLOURS, quantity_of
from parch.postprocess.plots.look import TIME, Quantity, number
from parch.postprocess.plots.style import GUIDE, literal
from parch.postprocess.report.groups import Group
from parch.postprocess.report.parts import Illustration, Parts, Table, Text

ENERGY = Quantity("energy", "energy per volume $E/V$", energy=1)
STEP = Quantity("step", r"step size $\tau$", time=1)
DRIFT = Quantity("drift", r"drift of the mean $\bar\phi$")
PINNING = Quantity("pinning", r"$R/R_\mathrm{pin}$")
MOST_TIMED = 24  # the most runs in the bar chart of wall time


def convergence_section(groups: Sequence[Group]) -> Parts:
    """The errors that `parch converge` has measured for the runs, if any."""
    runs = (member for group in groups for run in group.runs for member in run.segments)
    checks = {str(run.path): RunFolder(run.path).read_convergence() for run in runs}
    checks = {name: found for name, found in checks.items() if found}
    rows = [
        [
            name,
            f"{TIME.text(part['start'])} to {TIME.text(part['end'])}",
            *(_percent(part.get(f"{kind}_error")) for kind in ("time", "grid", "field")),
        ]
        for name, found in checks.items()
        for part in found.get("stretches", [found])  # an older file describes one stretch
    ]
    if rows:
        yield Table(["run", "times", "error of the steps", "of the grid", "of the field"], rows)
        for name, found in checks.items():
            words = f"{name}: {found['verdict']}"
            yield Text(words, "warning") if "That matters" in words else Text(words)
        yield Text(
            "The errors of the steps and of the grid are fractions of the change in the energy, or "
            "in a field's mean or deviation, during those times. That of the field is the root "
            "mean square in the worst snapshot, as a fraction of the field's deviation.",
            "note",
        )
    else:
        yield Text("To measure the errors of the steps and of the grid: parch converge RUN", "note")


def _percent(fraction: float | None) -> str:
    return "" if fraction is None else f"{100 * fraction:.2f} %"


def numerics_section(groups: Sequence[Group]) -> Parts:
    caption = "The energy and the step size. Steps shorten for sudden events and output times."
    yield Illustration("energy", caption, energy_figure(groups))
    caption = "The change in ∫φ over the volume of the box. Only a source term can cause one."
    yield Illustration("volume", caption, volume_figure(groups))
    caption = (
        "The interfaces' radius of curvature over that at which the grid would hold them. Above "
        f"the dashes, the grid slows coarsening by more than {HARMFUL:.0%}."
    )
    yield Illustration("pinning", caption, pinning_figure(groups))
    yield Illustration("timing", "Where the time went, on the slowest rank.", timing_figure(groups))


def _histories(groups: Sequence[Group]) -> Iterator[tuple[str, float, dict, dict[str, Any]]]:
    """The name, box volume, history and line style of each run that has taken a step."""
    for group in groups:
        volume = prod(group.settings["grid.length"])
        for run, history in zip(group.runs, group.histories, strict=True):
            if len(history["time"]) > 1:
                style = group.style | {"label": group.legend, "marker": "", "linewidth": 1.0}
                yield str(run.path), volume, history, style


def _finish(chart: Chart, groups: Sequence[Group]) -> Chart | None:
    """Set the time axes and add the legend. None if no run has taken a step."""
    times = [history["time"] for _, _, history, _ in _histories(groups)]
    if not times:
        return None
    first, last = min(time[1] for time in times), max(time[-1] for time in times)
    for panel in chart.panels:
        panel.axes.set_xlim(TIME.convert([max(first, 1e-6 * last) / 1.2, 1.2 * last]))
    if len(groups) > 1:
        chart.add_legend()
    return chart


def energy_figure(groups: Sequence[Group]) -> Chart | None:
    chart = Chart((TIME, ENERGY, "x"), (TIME, STEP, "xy"))
    energy, steps = chart.panels
    for name, volume, history, style in _histories(groups):
        energy.plot(name, history["time"][1:], history["energy"][1:] / volume, **style)
        taken = history["dt"] > 0
        steps.plot(name, history["time"][taken], history["dt"][taken], **style)
    return _finish(chart, groups)


def volume_figure(groups: Sequence[Group]) -> Chart | None:
    """The drift (∫φ(t) − ∫φ(0))/V of the mean of each conserved field."""
    chart = Chart((TIME, DRIFT, "x"), shape=0.5)
    (panel,) = chart.panels
    largest, run = 0.0, groups[0].runs[0]
    conserved = [field for field in run.fields if groups[0].is_conserved(field)]
    for name, volume, history, style in _histories(groups):
        for field in ["", *conserved]:
            if (column := of_field("volume", field)) not in history:
                continue
            if field and len(groups) == 1:
                colour = FIELD_COLOURS[[*run.fields].index(field)]
                style |= {"color": colour, "label": quantity_of(field).shown_label}
            drift = (history[column] - history[column][0]) / volume
            series = name if column == "volume" else f"{name} {column}"
            panel.plot(series, history["time"][1:], drift[1:], **style)
            largest = max(largest, np.abs(drift).max())
    if conserved and len(groups) == 1 and panel.axes.lines:
        chart.add_legend()
    reach = max(1.2 * largest, 1e-15)
    panel.axes.set_ylim(-reach, reach)
    panel.axes.set_title(f"largest drift: {number(largest, 2)}", loc="right")
    return _finish(chart, groups)


def pinning_figure(groups: Sequence[Group]) -> Chart | None:
    """R/R_pin: the interfaces' radius of curvature over the radius at which the grid pins them."""
    margins = [(group, group.statistic("pinning").mean(axis=0)) for group in groups]
    if not (margins := [(group, ratio) for group, ratio in margins if (ratio > 0).any()]):
        return None
    chart = Chart((TIME, PINNING, "xy"), shape=0.5)
    (panel,) = chart.panels
    for group, ratio in margins:
        style = group.style | {"label": group.legend}
        panel.plot(group.label, group.time[ratio > 0], ratio[ratio > 0], **style)
    harmful, ratios = (HARMFUL / DELAY) ** 0.5, np.concatenate([r[r > 0] for _, r in margins])
    panel.axes.axhline(harmful, **GUIDE)
    panel.axes.set_ylim(min(ratios.min(), harmful) / 2, max(ratios.max(), harmful) * 2)
    if len(groups) > 1:
        chart.add_legend()
    return chart


def timing_figure(groups: Sequence[Group]) -> Chart | None:
    """A bar for each run, which divides its wall time among the phases of the work."""
    timed = [
        (run.path.resolve().name, run.summary.get("seconds", {}))
        for group in groups
        for run in group.runs
    ]
    timed = [(name, seconds) for name, seconds in timed if any(seconds.values())][:MOST_TIMED]
    if not timed:
        return None
    names = [name for name, _ in timed]
    spent = {key: np.array([seconds.get(key, 0.0) for _, seconds in timed]) for key in timed[0][1]}
    # Communication is counted within the time of the steps, except a few transfers for output.
    communication = np.minimum(spent.pop("transfers") + spent.pop("reductions"), spent["stepping"])
    steps = {"steps: computing": spent.pop("stepping") - communication}
    chart = Chart((Quantity("seconds", "wall time (s)"), Quantity("run", ""), ""))
    chart.set_figheight(0.75 + 0.22 * len(timed))
    axes, left = chart.panels[0].axes, np.zeros(len(timed))
    for label, widths in (steps | {"steps: communication": communication} | spent).items():
        axes.barh(range(len(timed)), widths, left=left, label=label, height=0.7)
        chart.record(label, {"run": names, "seconds": widths})
        left += widths
    axes.set_yticks(range(len(timed)), map(literal, names))
    axes.set(xlim=(0, 1.02 * left.max()), ylim=(len(timed) - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
    chart.add_legend()
    return chart
