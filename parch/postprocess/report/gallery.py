"""The report's pictures of the fields: planes and isosurfaces."""

from collections.abc import Sequence
from dataclasses import replace

from parch.case.keys import CONSTANT, DERIVED
from parch.io.reader import Run
from parch.postprocess.lineage import Lineage
from parch.postprocess.plots.fields import Picture, fields_figure
from parch.postprocess.plots.isosurface.figure import Isosurface
from parch.postprocess.plots.isosurface.levels import has_domains
from parch.postprocess.plots.look import number
from parch.postprocess.report import triangle
from parch.postprocess.report.groups import Group, evenly_spaced, pictured_groups
from parch.postprocess.report.parts import Illustration, Parts, Text

MOST_FIELDS, MOST_SURFACES = 6, 3


def fields_section(groups: Sequence[Group]) -> Parts:
    for group, suffix in pictured_groups(groups):
        run = group.runs[0]
        series = max([run.snapshots, *run.views.values()], key=lambda s: min(len(s), MOST_FIELDS))
        chosen = evenly_spaced(len(series), MOST_FIELDS)
        pictures = [Picture.of(replace(series[n], field="")) for n in chosen]
        caption = f"{', '.join(run.fields) or 'φ'} in {run.path.resolve().name}."
        yield Illustration(f"fields{suffix}", caption, fields_figure(pictures) if series else None)
        if series:
            figure = triangle.triangle_figure(group, pictures[-1], series[-1].time)
            yield Illustration(f"triangle{suffix}", triangle.CAPTION, figure)
        for field in run.derived if series else ():
            formula = run.settings[DERIVED][field]["formula"]
            formula = run.settings.get(CONSTANT + formula, formula)
            figure = fields_figure([Picture.of(series[n][field]) for n in chosen])
            caption = f"{field} = {formula} in {run.path.resolve().name}."
            yield Illustration(f"derived-{field}{suffix}", caption, figure)
        for field in [*(run.fields or [""]), *run.derived]:
            name = f"isosurface-{field}" if field else "isosurface"
            yield from _isosurfaces(Lineage(run.path, field), name + suffix)


def _isosurfaces(run: Run, name: str) -> Parts:
    """Isosurfaces from the 3D snapshots or view that ends latest; in a tie, from the finest."""
    in_3d = [s for s in (run.snapshots, *run.views.values()) if s and len(s[-1].shape) == 3]
    if not in_3d:
        return
    series = max(in_3d, key=lambda s: (s[-1].time, s[-1].shape))
    series = [snapshot for snapshot in series if has_domains(snapshot)]
    if not series:
        of = f" of {run.field}" if run.field else ""
        yield Text(f"{run.path} has stored no 3D field in which domains{of} have formed.", "note")
        return
    series = [series[n] for n in evenly_spaced(len(series), MOST_SURFACES)]
    surface = Isosurface.of(series)
    phi = run.field or "φ"
    caption = (
        f"The region {phi} {surface.condition} in {run.path.resolve().name}, bounded by the "
        f"surface {phi} = {number(surface.level, 4)}. The flat faces are where the box cuts it."
    )
    yield Illustration(name, caption, surface.figure(series))
