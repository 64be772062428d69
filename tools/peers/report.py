"""The tables and the work-precision diagram.

Counts and errors come from the scan, and do not depend on the load of the machine. The time per
evaluation comes from the timings, which are interleaved so that they share the same load.
"""

from dataclasses import dataclass
from itertools import pairwise, product
from math import log
from pathlib import Path
from statistics import geometric_mean, median

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from problem import TARGET, TASKS
from results import Run, Timing
from settings import DEFAULT, SOLVERS

# Okabe and Ito's colours. The solvers of a package share one, and differ in their markers.
COLOURS = {"parch": "#000000", "numpy": "#0072B2", "exponax": "#D55E00", "dedalus": "#009E73"}
MARKERS = "*XoPsDv^<"


@dataclass(frozen=True)
class Entry:
    """One solver on one task."""

    runs: list[Run]
    seconds_each: float  # for an evaluation

    def groups(self) -> list[list[Run]]:
        """The runs with each control, from the coarsest to the finest."""
        controls = sorted({run.control for run in self.runs}, reverse=True)
        return [[run for run in self.runs if run.control == control] for control in controls]

    def levels(self) -> list[tuple[float, float]]:
        """For each control, the evaluations and the error: geometric means over the starts."""
        return [
            (geometric_mean(run.evaluations for run in group), mean_error(group))
            for group in self.groups()
        ]

    def work(self) -> float | None:
        """The evaluations at which the mean error first falls to the target, if it ever does.

        A power law joins that level to the one before. A solver that is not tuned has a single
        level, which counts whatever its error.
        """
        levels = self.levels()
        if len(levels) == 1 or levels[0][1] <= TARGET:
            return levels[0][0]
        for (fewer, larger), (more, smaller) in pairwise(levels):
            if smaller <= TARGET:
                return more * (fewer / more) ** (log(TARGET / smaller) / log(larger / smaller))
        return None

    def judged_runs(self) -> list[Run]:
        """The runs of the first level that is on target, or else of the finest."""
        groups = self.groups()
        return next((group for group in groups if mean_error(group) <= TARGET), groups[-1])


def mean_error(runs: list[Run]) -> float:
    return geometric_mean(abs(run.error) for run in runs)


def entries(scan: list[Run], timings: list[Timing]) -> dict[str, dict[str, Entry]]:
    """By task and solver."""
    found: dict[str, dict[str, Entry]] = {}
    for key in product(TASKS, SOLVERS):
        runs, timed = (
            [row for row in rows if (row.task, row.solver) == key] for rows in (scan, timings)
        )
        if runs and timed:
            task, name = key
            each = median(row.seconds / row.evaluations for row in timed)
            found.setdefault(task, {})[name] = Entry(runs, each)
    return found


def table(solvers: dict[str, Entry]) -> str:
    default = solvers[DEFAULT].work() * solvers[DEFAULT].seconds_each
    lines = [
        "| solver | points/modes | evaluations | ms each | seconds | ratio | errors, % (time) |",
        "|---|---|---|---|---|---|---|",
    ]
    for name, entry in solvers.items():
        bound, work = ("", entry.work()) if entry.work() else ("> ", entry.levels()[-1][0])
        seconds = work * entry.seconds_each
        cells = (
            name,
            ", ".join(sorted({run.grid for run in entry.runs})),
            f"{bound}{work:.0f}",
            f"{1e3 * entry.seconds_each:.2f}",
            f"{bound}{seconds:.2f}",
            f"{bound}{seconds / default:.2f}",
            ", ".join(f"{100 * run.error:+.1f} ({run.when})" for run in entry.judged_runs()),
        )
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def tables(tasks: dict[str, dict[str, Entry]]) -> str:
    return "\n\n".join(f"## {TASKS[task].title}\n\n{table(tasks[task])}" for task in tasks)


def draw(tasks: dict[str, dict[str, Entry]], path: Path) -> None:
    figure = Figure(figsize=(13, 4.2), layout="constrained")
    panels = figure.subplots(1, len(tasks), sharey=True, squeeze=False)[0]
    markers = dict(zip(SOLVERS, MARKERS, strict=True))
    for axes, (task, solvers) in zip(panels, tasks.items(), strict=True):
        for name, entry in solvers.items():
            colour = COLOURS[SOLVERS[name].package]
            scale = entry.seconds_each, 100
            means = np.multiply(entry.levels(), scale).T
            line = "-" if len(entry.levels()) > 1 else "none"
            stress = {"markersize": 15, "mfc": "gold", "zorder": 3} if name == DEFAULT else {}
            axes.loglog(*means, color=colour, marker=markers[name], ls=line, label=name, **stress)
        axes.axhline(100 * TARGET, color="grey", linestyle="--", linewidth=1, zorder=0)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.25)
        axes.set(title=TASKS[task].title, xlabel="seconds on one core")
    panels[0].set_ylabel("mean error, %")
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(path, dpi=100)
