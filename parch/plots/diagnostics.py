"""Figures of how a run went: energy, steps, volume and wall time."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from parch.plots.ensembles import Ensemble
from parch.plots.style import colour, literal, panels


def _histories(groups: Sequence[Ensemble]) -> Iterator[tuple[Ensemble, dict, dict[str, Any]]]:
    """Each run that has taken a step, with the style of its ensemble."""
    for number, group in enumerate(groups):
        for member, history in enumerate(group.histories):
            if len(history["time"]) > 1:
                label = None if member else literal(group.label)
                yield group, history, {"color": colour(number), "label": label, "linewidth": 1.0}


def _finish(figure: Figure, groups: Sequence[Ensemble]) -> Figure | None:
    if not figure.axes[0].lines:
        return None
    last = max(history["time"][-1] for _, history, _ in _histories(groups))
    first = min(history["time"][1] for _, history, _ in _histories(groups))
    for axes in figure.axes:
        axes.set(xscale="log", xlabel="time $t$", xlim=(max(first, 1e-6 * last) / 1.2, 1.2 * last))
    if len(groups) > 1:
        handles = figure.axes[0].get_legend_handles_labels()
        figure.legend(*handles, loc="outside lower center", ncols=min(3, len(groups)))
    return figure


def energy_figure(groups: Sequence[Ensemble]) -> Figure | None:
    figure, (energy, steps) = panels(1, 2, 3.0)
    for group, history, style in _histories(groups):
        density = history["energy"] / prod(group.settings["grid.length"])
        energy.plot(history["time"][1:], density[1:], **style)
        steps.semilogy(history["time"][1:], history["dt"][1:], **style)
    energy.set_ylabel("energy per volume $E/V$")
    steps.set_ylabel(r"step size $\tau$")
    return _finish(figure, groups)


def volume_figure(groups: Sequence[Ensemble]) -> Figure | None:
    figure, (axes,) = panels(1, 1, 2.2)
    largest = 0.0
    for group, history, style in _histories(groups):
        drift = (history["volume"] - history["volume"][0]) / prod(group.settings["grid.length"])
        axes.plot(history["time"][1:], drift[1:], **style)
        largest = max(largest, np.abs(drift).max())
    reach = max(1.2 * largest, 1e-15)
    axes.set(ylim=(-reach, reach), ylabel=r"drift of the mean $\bar\phi$")
    axes.set_title(f"largest drift: {largest:.2g}", loc="right")
    return _finish(figure, groups)


def timing_figure(groups: Sequence[Ensemble]) -> Figure | None:
    timed = [
        (literal(run.path.resolve().name), run.summary.get("seconds", {}))
        for group in groups
        for run in group.runs
    ]
    timed = [(name, seconds) for name, seconds in timed if any(seconds.values())][:24]
    if not timed:
        return None
    spent = {key: np.array([seconds[key] for _, seconds in timed]) for key in timed[0][1]}
    # Those are part of the steps, but for the few transfers that output needs.
    communication = np.minimum(spent.pop("transfers") + spent.pop("reductions"), spent["stepping"])
    steps = {"steps: computing": spent.pop("stepping") - communication}
    figure, (axes,) = panels(1, 1, 1.25 + 0.25 * len(timed))
    left = np.zeros(len(timed))
    for label, widths in (steps | {"steps: communication": communication} | spent).items():
        axes.barh(range(len(timed)), widths, left=left, label=label, height=0.7)
        left += widths
    axes.set_yticks(range(len(timed)), [name for name, _ in timed])
    axes.set(xlabel="wall time (s)", xlim=(0, 1.02 * left.max()), ylim=(len(timed) - 0.4, -0.6))
    axes.tick_params(axis="y", length=0)
    figure.legend(loc="outside upper center", ncols=3)
    return figure
