"""The figure of single droplets: their radii over time, and their growth against their radius."""

import numpy as np

from parch.io.folder import RunFolder
from parch.io.reader import Run, is_analysis_of
from parch.io.tables import columns_of, read_table
from parch.postprocess.plots.chart import Chart, Panel
from parch.postprocess.plots.look import TIME, Quantity
from parch.postprocess.plots.style import COLOURS, MARKERS, ZERO_LINE, time_colours
from parch.postprocess.report.groups import Group, evenly_spaced
from parch.postprocess.report.parts import Illustration, Parts, Text

MOST_TRACKS, MOST_INTERVALS, MOST_POINTS = 36, 3, 300
RADIUS = Quantity("radius", "radius $R$", length=1)
GROWTH_RATE = Quantity("growth_rate", r"growth rate $\mathrm{d}R/\mathrm{d}t$", length=1, time=-1)
Table = dict[str, np.ndarray]


def tracks_of(group: Group, suffix: str) -> Parts:
    """The figure for the first seed that `parch analyse` has measured, or else how to get it."""
    for run in group.runs:
        if (table := _table_of(run)) and np.isfinite(table["goes_to"]).any():
            caption = (
                f"Single droplets of {run.path}, followed through its snapshots. (a) The radii of "
                f"up to {MOST_TRACKS} of them; a mark shows where one was last seen. (b) The rate "
                "of growth from one snapshot to the next, against the radius half-way, for "
                "droplets that neither merge, split nor vanish in between."
            )
            yield Illustration(f"tracks{suffix}", caption, tracks_figure(table))
            return
    yield Text(
        "To follow single droplets, store frequent snapshots, measure them with parch analyse "
        f"{group.runs[0].path}, and make the report again.",
        "note",
    )


def _table_of(run: Run) -> Table | None:
    """The run's droplets with their ids, or their sample, which has a bounded size."""
    own = RunFolder(run.path)
    folder = own if own.is_analysis else RunFolder(own.analysis)
    paths = folder.droplet_sample(run.field), folder.droplets(run.field)
    if not (path := next((path for path in paths if path.exists()), None)):
        return None
    is_of_this_run = is_analysis_of(folder.read_settings(), own.read_settings())
    return read_table(path) if is_of_this_run and "id" in columns_of(path) else None


def tracks_figure(table: Table) -> Chart:
    times = np.unique(table["time"])
    is_wide = np.median(times) < times[-1] / 4  # as for snapshots at so many per decade
    chart = Chart((TIME, RADIUS, "x" if is_wide else ""), (RADIUS, GROWTH_RATE, ""))
    shown = table["time"] > 0 if is_wide else slice(None)
    _plot_radii(chart.panels[0], {name: column[shown] for name, column in table.items()})
    _plot_rates(chart.panels[1], table, times)
    chart.add_legend()
    return chart


def _plot_radii(panel: Panel, table: Table) -> None:
    """Droplets of all lifetimes are chosen, since most of a random choice would be short-lived."""
    ids, lifetimes = np.unique(table["id"], return_counts=True)
    order = np.argsort(lifetimes, kind="stable")
    marks = np.linspace(1, lifetimes.sum(), MOST_TRACKS)
    chosen = order[np.unique(np.searchsorted(np.cumsum(lifetimes[order]), marks))]
    fates = {"lasts": (COLOURS[0], ""), "dissolves": (COLOURS[1], "x"), "merges": (COLOURS[2], "o")}
    for number in np.sort(ids if len(ids) <= MOST_TRACKS else ids[chosen]):
        own = table["id"] == number
        heir = table["goes_to"][own][-1]
        fate = "dissolves" if heir == 0 else "merges" if heir > 0 and heir != number else "lasts"
        colour, marker = fates[fate]
        series, course = f"droplet {number:.0f}", (table["time"][own], table["radius"][own])
        panel.plot(series, *course, color=colour, marker=marker, markevery=[-1], lw=0.8, label=fate)
    panel.axes.set(ylim=(0, None))


def _plot_rates(panel: Panel, table: Table, times: np.ndarray) -> None:
    has_rate = np.isfinite(table["growth_rate"])
    starts = np.intersect1d(table["time"][has_rate], times[:-1])
    starts = starts[len(starts) // 2 :]  # the fast early growth would flatten all the rest
    starts = starts[evenly_spaced(len(starts), MOST_INTERVALS)]
    for start, shade, marker in zip(starts, time_colours(len(starts)), MARKERS, strict=False):
        end, rows = times[times > start][0], np.flatnonzero(has_rate & (table["time"] == start))
        rows = rows[evenly_spaced(len(rows), MOST_POINTS)]
        rates = table["growth_rate"][rows]
        radii = table["radius"][rows] + rates * (end - start) / 2
        span = f"{TIME.text(start, 3)} to {TIME.text(end, 3)}"
        style = {"color": shade, "marker": marker, "markersize": 2.5, "linestyle": "none"}
        panel.plot(f"t = {span}", radii, rates, label=f"$t$ = {span}", **style)
    panel.axes.axhline(0, **ZERO_LINE)
