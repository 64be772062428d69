"""The report's section on branches: runs that continue another, often with changed settings."""

from collections.abc import Sequence

import numpy as np

from parch.diagnostics.quantities import of_field
from parch.io.reader import Run
from parch.postprocess.lineage import Lineage
from parch.postprocess.plots.chart import Chart
from parch.postprocess.plots.look import TIME, Quantity
from parch.postprocess.plots.style import GUIDE
from parch.postprocess.report.coarsening import LENGTH
from parch.postprocess.report.diagnostics import ENERGY
from parch.postprocess.report.groups import Group
from parch.postprocess.report.parts import Illustration, Parts, Text
from parch.postprocess.report.variation import all_differing

SINCE = Quantity("time_since", "time since the branch", time=1)


def branches_section(groups: Sequence[Group]) -> Parts:
    branches = [group for group in groups if len(group.runs[0].segments) > 1]
    for group in branches:
        parent, own = group.runs[0].segments[-2:]
        keys = all_differing([parent.settings, own.settings])
        changed = [key for key in keys if "initial." not in key and key != "time.start"]
        words = f"{own.path} goes on from {parent.path} at t = {TIME.text(_start(own))}"
        words += f", and differs in {', '.join(changed)}." if changed else "."
        words += " The figures and the fits join them."
        if any(key.startswith(("model.", "constants.", "fields.")) for key in changed):
            words += " To fit one side of the change, give --window."
        yield Text(words)
    if branches:
        length = of_field("length_k1", branches[0].field_name)
        caption = f"The response, with L = {length}. Dashes are the parent, as far as it went on."
        yield Illustration("response", caption, response_figure(branches))


def response_figure(groups: Sequence[Group]) -> Chart | None:
    """The energy and the length of each branch and its parent, against the time since they part."""
    chart = Chart((SINCE, ENERGY, "x"), (SINCE, LENGTH, "x"))
    for group in groups:
        parent, own = group.runs[0].segments[-2:]
        for run, style in ((parent, GUIDE), (own, group.style | {"label": group.legend})):
            history, statistics = Lineage(run.path).history, run.statistics
            energies = history["time"], history["energy"] / np.prod(run.settings["grid.length"])
            curves = energies, (statistics["time"], statistics["length_k1"])
            for panel, (time, values) in zip(chart.panels, curves, strict=True):
                since, span = time - _start(own), own.settings["time.end"] - _start(own)
                if (shown := (since > 1e-4 * span) & (since <= 1.001 * span)).any():
                    bare = {"marker": ""} if panel is chart.panels[0] else {}
                    panel.plot(str(run.path), since[shown], values[shown], **style | bare)
    if len(groups) > 1:
        chart.add_legend()
    return chart if chart.panels[0].axes.lines else None


def _start(run: Run) -> float:
    return run.settings["time.start"]
