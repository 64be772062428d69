"""The table and the work-precision diagram.

Counts and errors come from the scan and do not depend on the load of the machine. Time per
evaluation comes from the finalists, which are interleaved so that they share the same load.
"""

from itertools import cycle
from pathlib import Path
from statistics import median

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from problem import POINTS, TARGET, TIMES
from results import Result, best

# Okabe and Ito's colours and a grey, each with a marker of its own.
COLOURS = ("#000000", "#777777", "#0072B2", "#56B4E9", "#D55E00", "#E69F00", "#009E73", "#CC79A7")
MARKERS = "ohsDv^PX"


def seconds_per_evaluation(finals: list[Result]) -> dict[str, float]:
    return {
        solver: median(run.seconds / run.evaluations for run in finals if run.solver == solver)
        for solver in {run.solver for run in finals}
    }


def table(scan: list[Result], finals: list[Result]) -> str:
    cost, winners = seconds_per_evaluation(finals), best(scan)
    timed_until = {run.solver: run.until for run in finals}
    total = {name: run.evaluations * cost[name] for name, run in winners.items() if name in cost}
    ours = [total[name] for name in total if name.startswith("parch") and winners[name].on_target]
    lines = [
        f"| solver | best setting | error | evaluations | ms each | seconds to {TARGET:.0%} "
        "| ratio to parch | timed on |",
        "|---" * 8 + "|",
    ]
    for name in sorted(total, key=lambda name: (not winners[name].on_target, total[name])):
        run = winners[name]
        cells = (
            name,
            run.setting,
            f"{'' if run.complete else '≥ '}{run.error:.2%}",
            str(run.evaluations),
            f"{1e3 * cost[name]:.2f}",
            f"{total[name]:.1f}" if run.on_target else f"not reached ({total[name]:.0f} a run)",
            f"{total[name] / min(ours):.1f}" if ours and run.on_target else "-",
            "whole run" if timed_until[name] == TIMES[-1] else f"t ≤ {timed_until[name]}, scaled",
        )
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def draw(scan: list[Result], finals: list[Result], path: Path) -> None:
    cost = seconds_per_evaluation(finals)
    figure = Figure(figsize=(8, 5), layout="constrained")
    axes = figure.subplots()
    solvers = sorted(cost, key=lambda name: (not name.startswith("parch"), name.lower()))
    for name, colour, marker in zip(solvers, cycle(COLOURS), cycle(MARKERS)):
        runs = [run for run in scan if run.solver == name and run.error < 1]  # omits blow-ups
        runs.sort(key=lambda run: run.evaluations)
        seconds = [run.evaluations * cost[name] for run in runs]
        percent = [100 * run.error for run in runs]
        axes.loglog(seconds, percent, color=colour)
        axes.plot([], [], color=colour, marker=marker, label=name)
        for run, x, y in zip(runs, seconds, percent, strict=True):
            axes.plot(x, y, color=colour, marker=marker, mfc=colour if run.complete else "white")
    axes.axhline(100 * TARGET, color="grey", linestyle="--", linewidth=1, zorder=0)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
    axes.set_title(f"Coarsening on {POINTS}² to t = {TIMES[-1]}, one core, double precision")
    axes.set_xlabel("seconds (evaluations × median time per evaluation at the best setting)")
    axes.set_ylabel("largest relative error of E(t), %")
    figure.legend(loc="outside right center", frameon=False)
    figure.supxlabel("Open markers: stopped early, so the error is at least this.", size="small")
    figure.savefig(path, dpi=130)
