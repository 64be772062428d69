"""The objects that `open_run` returns: a run's files, with methods to fit and plot them.

Nothing here starts MPI. The fits and matplotlib are imported on first use, so that opening a run
stays fast.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from math import isclose, nan
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from parch.io import reader, snapshots
from parch.support.errors import InputError, suggestion

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap
    from matplotlib.figure import Figure

File = str | os.PathLike[str] | None
Window = tuple[float, float] | None
LENGTHS = "length_k1", "length_energy", "length_correlation", "droplet_radius"


class Growth(NamedTuple):
    """The fits L ∝ t^exponent and L^power = L₀^power + rate·t, and the times that they span.

    A law that could not be fitted has the value NaN and the window None.
    """

    exponent: float
    rate: float
    exponent_window: Window
    rate_window: Window


class Snapshot(snapshots.Snapshot):
    """A stored field that can also plot itself."""

    def __repr__(self) -> str:
        with suppress(InputError):  # a resumed run may have removed the file
            names = self.field or ", ".join(self.spans) or "phi"
            cuts = "".join(f" and {axis} = {place:g}" for axis, place in self.plane.items())
            what = f"{names} at t = {self.time:g}{cuts}, on {_points(self.shape[::-1])}"
            return f"<snapshot {self.path}: {what}>"
        return f"<snapshot {self.path}: unreadable>"

    def plot(
        self,
        out: File = None,
        *,
        ax: Axes | None = None,
        colour_map: str | Colormap | None = None,
        limits: tuple[float, float] | None = None,
    ) -> Figure:
        """Draw the field, or in 3D its middle plane, as `parch plot` does; save it to `out`."""
        from parch.postprocess.plots.fields import Picture, draw_into, fields_figure
        from parch.postprocess.plots.look import Look
        from parch.postprocess.plots.style import choosing, styled

        if limits is not None and not (np.shape(limits) == (2,) and limits[0] < limits[1]):
            raise InputError(f"limits = {limits}: give two numbers, the lower one first")
        ends = None if limits is None else (limits[0], limits[1])
        look = Look(colour_map=colour_map or Look.colour_map, limits=ends)
        if ax is None:
            with styled(look):
                return _saved(fields_figure([Picture.of(self)]), out)
        with choosing(look):
            draw_into(ax, Picture.of(self))
        return _saved(ax.figure.figure, out)


class Run(reader.Run):
    """A run's folder, with the report's fit and figure of the growth law."""

    def __repr__(self) -> str:
        with suppress(InputError, OSError):
            names = self.field or ", ".join(self.fields) or "phi"
            what = f"{names} on {_points(self.settings['grid.shape'])}"
            return f"<run {self.path}: {what}, {progress_of(self)}>"
        return f"<run {self.path}: unreadable>"

    def snapshot(self, time: float) -> snapshots.Snapshot:
        """The snapshot of this time, which may be rounded to five digits."""
        if not (series := sorted(self.snapshots, key=lambda own: abs(own.time - time))):
            raise InputError(f"{self.path} has no snapshots; ask for some with output.snapshots")
        if not isclose(series[0].time, time, rel_tol=1e-4):
            nearest = " and ".join(f"{t:g}" for t in sorted(own.time for own in series[:2]))
            raise InputError(f"{self.path} has no snapshot at t = {time:g}; nearest: {nearest}")
        return series[0]

    def growth(
        self, length: str = "length_k1", window: Window = None, power: int | None = None
    ) -> Growth:
        """Fit the growth laws as the report does, including any runs that this one continues."""
        from parch.postprocess.ensembles import FitOptions, ensembles_of

        if length not in LENGTHS:
            raise InputError(f"there is no length {length!r}; {suggestion(length, LENGTHS)}")
        (own,) = ensembles_of([self.path], FitOptions(window, power), self._own_field)
        fit, law = own.fit(length), own.rate(length)
        first, second = ((float(one.start), float(one.end)) if one else None for one in (fit, law))
        return Growth(fit.exponent if fit else nan, law.rate if law else nan, first, second)

    def plot(
        self,
        out: File = None,
        window: Window = None,
        power: int | None = None,
        *,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the report's figure of the growth law, and save it to `out` if that is given.

        `ax` gets only length_k1 and its fit, in a new colour, so that several runs can share it.
        """
        from parch.postprocess.ensembles import FitOptions
        from parch.postprocess.plots.style import styled
        from parch.postprocess.report.coarsening import draw_growth_into, growth_figure
        from parch.postprocess.report.groups import group_runs

        groups = group_runs([self.path], FitOptions(window, power), (), self._own_field)
        if ax is None:
            with styled():
                if figure := growth_figure(groups):
                    return _saved(figure, out)
        elif draw_growth_into(ax, groups[0]):
            return _saved(ax.figure.figure, out)
        raise InputError("there is no growth to plot: the phases have not formed")

    @property
    def _own_field(self) -> str:
        """The field chosen with run[name], or else the run's only field."""
        if not self.field and len(self.fields) > 1:
            raise InputError(f"choose one of the fields {', '.join(self.fields)}, as in run[name]")
        return self.field or "".join(self.fields)

    def _series(self, view: str | None) -> list[snapshots.Snapshot]:
        return [Snapshot(own.path, own.field, own.derived) for own in super()._series(view)]


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Open a run's folder, finished or not."""
    return Run(Path(folder))


def progress_of(run: reader.Run) -> str:
    """Such as "stopped at t = 40 of 100"."""
    if "time" not in (summary := run.summary):
        return "just begun"
    status = summary.get("status", "unknown")
    goal = "" if status == "finished" else f" of {run.settings['time.end']:g}"
    return f"{status} at t = {summary['time']:g}{goal}"


def _points(shape: Sequence[int]) -> str:
    return f"{'×'.join(map(str, shape))} points"


def _saved(figure: Figure, out: File) -> Figure:
    from parch.postprocess.plots.style import save

    if out is not None:
        save(figure, Path(out))
    return figure
