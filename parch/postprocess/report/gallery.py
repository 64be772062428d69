"""The report's pictures of the field."""

from collections.abc import Sequence
from dataclasses import replace

from parch.io.reader import Run
from parch.postprocess.plots.fields import Picture, fields_figure
from parch.postprocess.plots.isosurface.figure import Isosurface
from parch.postprocess.plots.isosurface.levels import has_domains
from parch.postprocess.plots.look import number
from parch.postprocess.report.groups import Group, evenly_spaced, one_by_one
from parch.postprocess.report.parts import Illustration, Parts, Text
from parch.postprocess.report.triangle import triangle_figure

MOST_FIELDS, MOST_SURFACES = 6, 3


def fields_section(groups: Sequence[Group]) -> Parts:
    for group, suffix in one_by_one(groups):
        run = group.runs[0]
        series = max([run.snapshots, *run.views.values()], key=lambda s: min(len(s), MOST_FIELDS))
        chosen = evenly_spaced(len(series), MOST_FIELDS)
        pictures = [Picture.of(replace(series[n], field="")) for n in chosen]
        caption = f"{', '.join(run.fields) or 'φ'} in {run.path.resolve().name}."
        yield Illustration(f"fields{suffix}", caption, fields_figure(pictures) if series else None)
        caption = "The compositions at the points of the last picture, in Gibbs's triangle."
        yield Illustration(f"triangle{suffix}", caption, triangle_figure(group, pictures[-1:]))
        for field in run.fields:
            yield from _isosurfaces(Run(run.path, field), f"isosurface-{field}{suffix}")
        if not run.fields:
            yield from _isosurfaces(run, f"isosurface{suffix}")


def _isosurfaces(run: Run, name: str) -> Parts:
    """Of the 3D series that reaches furthest, and the finest such."""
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
