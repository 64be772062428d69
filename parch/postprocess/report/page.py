"""One self-contained HTML page about some runs, with its figures beside it as PNG, PDF and CSV."""

import base64
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from parch.case.keys import SEED
from parch.io.files import write_text
from parch.postprocess.ensembles import FitOptions, fields_of
from parch.postprocess.plots.chart import is_figure_csv
from parch.postprocess.plots.look import Look
from parch.postprocess.plots.style import save, styled
from parch.postprocess.report import (
    ageing,
    branches,
    coarsening,
    diagnostics,
    directions,
    droplets,
    errors,
    gallery,
    morphology,
    sweeps,
)
from parch.postprocess.report.groups import Group, group_runs, pictured_groups
from parch.postprocess.report.parts import Illustration, Parts, Table
from parch.support.progress import done, task
from parch.support.versions import __version__

# The sections, in the order of the page. One that yields nothing is left out. Each is repeated for
# every field, except those in FOR_ALL_FIELDS.
SECTIONS: dict[str, Callable[[Sequence[Group]], Parts]] = {
    "Errors": errors.errors_section,
    "Fields": gallery.fields_section,
    "Growth law": coarsening.growth_section,
    "Branches": branches.branches_section,
    "Sweep": sweeps.sweep_section,
    "Droplets": droplets.droplets_section,
    "Dynamic scaling": coarsening.scaling_section,
    "Directions": directions.directions_section,
    "Morphology": morphology.morphology_section,
    "Ageing": ageing.ageing_section,
    "Convergence": diagnostics.convergence_section,
    "Numerics": diagnostics.numerics_section,
}
FOR_ALL_FIELDS = "Fields", "Branches", "Convergence", "Numerics"


def write_report(
    folders: Sequence[Path],
    out: Path,
    look: Look | None = None,
    fit_options: FitOptions | None = None,
    by: Sequence[str] = (),
) -> Path:
    """Write report.html and its figures into the folder `out`, and return the page's path.

    `by` names the keys by which the runs are compared first.
    """
    by_field = {name: group_runs(folders, fit_options, by, name) for name in fields_of(folders)}
    groups, path, sections = next(iter(by_field.values())), out / "report.html", {}
    with styled(look), task("Drawing the report"):
        out.mkdir(parents=True, exist_ok=True)
        for number, (title, parts) in enumerate(SECTIONS.items()):
            done(number / len(SECTIONS))
            for name, own in ({"": groups} if title in FOR_ALL_FIELDS else by_field).items():
                heading, suffix = (f"{title}: {name}", f"-{name}") if name else (title, "")
                sections[heading] = list(_save_figures(parts(own), out, suffix))
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        title=_title(groups),
        groups=groups,
        pictured=[group.label for group, _ in pictured_groups(groups)],
        sections=sections,
        settings=_settings(groups),
        version=__version__,
    )
    earlier = _figures_in(path.read_text("utf-8", "replace")) if path.exists() else set()
    write_text(path, page)
    for name in earlier - _figures_in(page):
        _remove_figure(out / name)
    return path


def _save_figures(parts: Parts, out: Path, suffix: str) -> Iterator[Any]:
    """Save each figure, and yield the parts in the form that the page's template takes.

    Only one figure is in memory at a time.
    """
    for part in parts:
        if not isinstance(part, Illustration):
            yield part
        elif part.figure is not None:
            figure, picture = part.figure, out / f"{part.name}{suffix}.png"
            save(figure, picture)
            with matplotlib.rc_context({"figure.constrained_layout.use": False}):
                figure.set_layout_engine(None)  # reuse the PNG's layout, which was half of the work
            save(figure, picture.with_suffix(".pdf"))
            figure.save_numbers(picture.with_suffix(".csv"))
            yield {
                "name": picture.stem,
                "caption": part.caption,
                "image": base64.b64encode(picture.read_bytes()).decode(),
                "inches": figure.get_figwidth(),
            }


def _figures_in(page: str) -> set[str]:
    """The names of the figures that a report's HTML refers to."""
    return set(re.findall(r'<span class="file">([\w-]+)\.png', page))


def _remove_figure(stem: Path) -> None:
    """Remove the files of an earlier report's figure, which would pass for part of this one."""
    for suffix in (".png", ".pdf"):
        stem.with_suffix(suffix).unlink(missing_ok=True)
    if (numbers := stem.with_suffix(".csv")).exists() and is_figure_csv(numbers):
        numbers.unlink()


def _title(groups: list[Group]) -> str:
    if not groups[0].varied:
        return "; ".join(group.label for group in groups)
    count = sum(len(group.runs) + len(group.lagging) for group in groups)
    return f"{count} runs, by {', '.join(key.key for key in groups[0].varied)}"


def _settings(groups: list[Group]) -> list[Table]:
    """Tables of the settings: those that differ between the ensembles, then the common ones."""
    keys = dict.fromkeys(key for group in groups for key in group.settings)
    table = {key: [str(group.settings.get(key, "")) for group in groups] for key in keys}
    if SEED in table:
        table[SEED] = [", ".join(str(s) for s in group.seeds if s is not None) for group in groups]
    differing = [key for key, values in table.items() if len(set(values)) > 1]
    rows = [[g.label, *(table[key][n] for key in differing)] for n, g in enumerate(groups)]
    common = [(key, values[0]) for key, values in table.items() if key not in differing]
    return [Table(["runs", *differing], rows)] * bool(differing) + [Table(("key", "value"), common)]
