"""One self-contained HTML page about some runs, with its figures beside it as PNG and PDF."""

import base64
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure

import parch
from parch.analysis import growth
from parch.plots import coarsening, diagnostics
from parch.plots.ensembles import Ensemble, group_runs
from parch.plots.fields import Picture, fields_figure
from parch.plots.style import save, styled
from parch.storage.files import write_text

MOST_FIELDS = 6


def write_report(folders: Sequence[Path], out: Path) -> Path:
    """Returns the page's path."""
    groups = group_runs(folders)
    out.mkdir(parents=True, exist_ok=True)
    sections: dict[str, list[dict[str, str]]] = {}
    with styled():
        for section, name, caption, figure in _figures(groups):
            paths = [out / f"{name}.{suffix}" for suffix in ("png", "pdf")]
            if figure is None:
                for stale in paths:
                    stale.unlink(missing_ok=True)
                continue
            for path in paths:
                save(figure, path)
            image = base64.b64encode(paths[0].read_bytes()).decode()
            entry = {"name": name, "caption": caption, "image": image}
            sections.setdefault(section, []).append(entry)
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        groups=groups,
        sections=sections,
        fits=[(group, _fits(group)) for group in groups],
        settings=_settings(groups),
        criteria=growth,
        version=parch.__version__,
    )
    write_text(out / "report.html", page)
    return out / "report.html"


def _figures(groups: list[Ensemble]) -> Iterator[tuple[str, str, str, Figure | None]]:
    """(section, file name, caption, figure), one at a time."""
    suffixes = [f"-{n + 1}" if len(groups) > 1 else "" for n in range(len(groups))]
    for group, suffix in zip(groups, suffixes, strict=True):
        run = group.runs[0]
        series = max([run.snapshots, *run.views.values()], key=lambda s: min(len(s), MOST_FIELDS))
        chosen = np.linspace(0, len(series) - 1, min(len(series), MOST_FIELDS)).round().astype(int)
        figure = fields_figure([Picture.of(series[n]) for n in chosen]) if series else None
        yield "fields", f"fields{suffix}", f"φ in {run.path.resolve().name}.", figure
    caption = "The domain length and its local slope, once the phases have formed."
    if any(len(group.runs) > 1 for group in groups):
        caption += " Bands are 95 % intervals of the mean over seeds."
    yield "growth", "growth", caption, coarsening.growth_figure(groups)
    for group, suffix in zip(groups, suffixes, strict=True):
        caption = (
            f"The structure factor and the pair correlation of {group.label}, scaled by L = "
            "length_k1. Porod's law holds between the scales of the domains and the interfaces."
        )
        yield "scaling", f"scaling{suffix}", caption, coarsening.scaling_figure(group)
    caption = "The energy and the step size. Steps shorten for sudden events and output times."
    yield "numerics", "energy", caption, diagnostics.energy_figure(groups)
    caption = "The change in ∫φ over the volume of the box. Only a source term can cause one."
    yield "numerics", "volume", caption, diagnostics.volume_figure(groups)
    caption = "Where the time went, on the slowest rank."
    yield "numerics", "timing", caption, diagnostics.timing_figure(groups)


def _fits(group: Ensemble) -> list[tuple[str, str, growth.GrowthFit]]:
    fits = {name: group.fit(name) for name in coarsening.LENGTHS}
    return [(name, coarsening.describe_exponent(fit), fit) for name, fit in fits.items() if fit]


def _settings(groups: list[Ensemble]) -> dict[str, list[Any]]:
    keys = dict.fromkeys(key for group in groups for key in group.settings)
    table = {key: [group.settings.get(key, "") for group in groups] for key in keys}
    if "initial.seed" in table:
        table["initial.seed"] = [
            ", ".join(str(seed) for seed in group.seeds if seed is not None) for group in groups
        ]
    return table
