"""The tables and the work-precision diagram.

Counts and errors come from the scan, and do not depend on the load of the machine. The time per
evaluation comes from the timings, which are interleaved so that they share the same load.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from problem import TARGET, TASKS
from results import Run, Timing
from settings import PARCH, SOLVERS

# Okabe and Ito's colours, each with a marker of its own.
COLOURS = ("#000000", "#0072B2", "#56B4E9", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
MARKERS = "osDv^PX"


@dataclass(frozen=True)
class Entry:
    """One solver on one task."""

    runs: list[Run]
    seconds_each: float  # for an evaluation
    defaults: list[Timing]  # parch's alone: from each start, a run with the median time

    def levels(self) -> list[tuple[float, float]]:
        """For each control, the evaluations and the error: geometric means over the starts."""
        controls = dict.fromkeys(run.control for run in self.runs)
        groups = ([run for run in self.runs if run.control == control] for control in controls)
        return sorted(
            (
                geometric_mean(run.evaluations for run in group),
                geometric_mean(run.error for run in group),
            )
            for group in groups
        )

    def work_to_target(self) -> dict[str, float] | None:
        """For each start, the evaluations at which a power law through the runs meets the target.

        The starts share the exponent. There is no answer if the finest runs are off target.
        """
        whole = [run for run in self.runs if run.until == TASKS[run.task].end]
        if self.levels()[-1][1] > TARGET or len({run.control for run in whole}) < 2:
            return None
        starts = list(dict.fromkeys(run.start for run in whole))
        design = [[np.log(run.evaluations), *(run.start == s for s in starts)] for run in whole]
        logs = [np.log(run.error / TARGET) for run in whole]
        exponent, *offsets = np.linalg.lstsq(design, logs)[0]
        return dict(zip(starts, np.exp(-np.array(offsets) / exponent).tolist(), strict=True))


def entries(scan: list[Run], timings: list[Timing]) -> dict[str, dict[str, Entry]]:
    """By task and solver."""
    found: dict[str, dict[str, Entry]] = {}
    for task in (task for task in TASKS if any(row.task == task for row in timings)):
        for name, solver in SOLVERS.items():
            runs = [run for run in scan if (run.task, run.series) == (task, solver.series_in(task))]
            # A peer's step costs the same in all tasks on one grid.
            alike = [other for other in TASKS if TASKS[other].shape == TASKS[task].shape]
            pooled = [task] if name == PARCH else alike
            timed = [row for row in timings if row.solver == name and row.task in pooled]
            defaults = []
            for start in dict.fromkeys(row.start for row in timed if row.start):
                rounds = sorted(
                    (row for row in timed if row.start == start), key=lambda row: row.seconds
                )
                defaults.append(rounds[len(rounds) // 2])
            if runs and timed:
                each = median(row.seconds / row.evaluations for row in timed)
                found.setdefault(task, {})[name] = Entry(runs, each, defaults)
    return found


def spread(values: Iterable[float], style: str) -> str:
    """The geometric mean over the starts, and their range."""
    values = list(values)
    return f"{geometric_mean(values):{style}} ({min(values):{style}} to {max(values):{style}})"


def table(solvers: dict[str, Entry]) -> str:
    ours = solvers[PARCH]
    default = {row.start: row.seconds for row in ours.defaults}
    seconds = geometric_mean(default.values())
    counts = spread((row.evaluations for row in ours.defaults), ".0f")
    rows = [("**parch, default**", counts, ours.seconds_each, f"{seconds:.2f}", "1")]
    for name, entry in sorted(solvers.items(), key=lambda item: item[0] != PARCH):
        each = entry.seconds_each
        if work := entry.work_to_target():
            ratios = spread((work[start] * each / default[start] for start in default), ".2f")
            total = f"{geometric_mean(work.values()) * each:.2f}"
            rows.append((name, spread(work.values(), ".0f"), each, total, ratios))
        else:
            least = entry.levels()[-1][0]
            total = least * each
            rows.append(
                (name, f"> {least:.0f}", each, f"> {total:.0f}", f"> {total / seconds:.0f}")
            )
    errors = ", ".join(f"{100 * row.error:.2f}" for row in ours.defaults)
    return "\n".join(
        [
            "| solver | evaluations | ms each | seconds | over parch's default |",
            "|---|---|---|---|---|",
            *(f"| {a} | {b} | {1e3 * each:.2f} | {c} | {d} |" for a, b, each, c, d in rows),
            f"\nThe default's errors are {errors} %.",
        ]
    )


def tables(tasks: dict[str, dict[str, Entry]]) -> str:
    return "\n\n".join(f"## {TASKS[task].title}\n\n{table(tasks[task])}" for task in tasks)


def draw(tasks: dict[str, dict[str, Entry]], path: Path) -> None:
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    panels = figure.subplots(1, len(tasks), sharey=True, squeeze=False)[0]
    styles = dict(zip(SOLVERS, zip(COLOURS, MARKERS, strict=True), strict=True))
    for axes, (task, solvers) in zip(panels, tasks.items(), strict=True):
        for name, entry in solvers.items():
            if len(entry.levels()) > 1:
                colour, marker = styles[name]
                scale = entry.seconds_each, 100
                means = np.multiply(entry.levels(), scale).T
                axes.loglog(*means, color=colour, marker=marker, markersize=5, label=name)
                single = np.multiply([(run.evaluations, run.error) for run in entry.runs], scale).T
                axes.plot(*single, ".", color=colour, alpha=0.35)
        default = np.array([(row.seconds, 100 * row.error) for row in solvers[PARCH].defaults]).T
        axes.plot(*default, "k*", markersize=11, mfc="gold", label="parch's default")
        axes.axhline(100 * TARGET, color="grey", linestyle="--", linewidth=1, zorder=0)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.25)
        axes.set(title=TASKS[task].title, xlabel="seconds on one core")
    panels[0].set_ylabel("error, %")
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=len(handles[0]), frameon=False)
    figure.savefig(path, dpi=100)
