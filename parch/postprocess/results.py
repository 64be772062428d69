"""The objects that `open_run` returns: a run's files, with methods to fit and plot them.

Nothing here starts MPI. The fits and matplotlib are imported on first use, so that opening a run
stays fast.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from math import nan
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from parch.io import reader, snapshots
from parch.support.errors import InputError, suggestion

if TYPE_CHECKING:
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

    def plot(self, out: File = None) -> Figure:
        """Draw the field, or in 3D its middle plane, as `parch plot` does; save it to `out`."""
        from parch.postprocess.plots.fields import Picture, fields_figure

        return _draw_and_save(lambda: fields_figure([Picture.of(self)]), out)


class Run(reader.Run):
    """A run's folder, with the report's fit and figure of the growth law."""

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

    def plot(self, out: File = None, window: Window = None, power: int | None = None) -> Figure:
        """Draw the report's figure of the growth law, and save it to `out` if that is given."""
        from parch.postprocess.ensembles import FitOptions
        from parch.postprocess.report.coarsening import growth_figure
        from parch.postprocess.report.groups import group_runs

        return _draw_and_save(
            lambda: growth_figure(
                group_runs([self.path], FitOptions(window, power), (), self._own_field)
            ),
            out,
        )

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


def _draw_and_save(draw: Callable[[], Figure | None], out: File) -> Figure:
    from parch.postprocess.plots.style import save, styled

    with styled():
        if (figure := draw()) is None:
            raise InputError("there is no growth to plot: the phases have not formed")
        if out is not None:
            save(figure, Path(out))
    return figure
