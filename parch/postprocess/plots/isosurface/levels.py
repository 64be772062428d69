"""The value of φ that parts the two phases of a snapshot."""

import warnings
from contextlib import suppress
from math import floor, log10

import numpy as np

from parch.case.loading import load_case
from parch.io.folder import RunFolder
from parch.io.reader import Run
from parch.io.snapshots import Snapshot
from parch.postprocess.plots.isosurface.regions import sample
from parch.support.errors import InputError, ParchWarning

LEAST_CONTRAST = 0.6  # a range of φ, over the distance between the phases


def run_of(snapshot: Snapshot) -> Run | None:
    """The run whose folder holds it, among the snapshots or in a view."""
    for folder in snapshot.path.absolute().parents[1:3]:
        if snapshot.path.absolute().parent in (
            RunFolder(folder).series(view)[0] for view in (None, *RunFolder(folder).views())
        ):
            with suppress(InputError):
                return Run(folder)
    return None


def level_between_phases(run: Run | None, values: np.ndarray) -> float:
    """As in the statistics. If the potential is unknown or has one well, the middle of `values`."""
    if phases := _phases(run, values):
        lower, upper = phases
        # Remove the round-off that would print 0 as 10⁻¹⁷, or as −0.
        return round((lower + upper) / 2, 9 - floor(log10(upper - lower))) + 0.0
    return (float(values.min()) + float(values.max())) / 2


def has_domains(snapshot: Snapshot) -> bool:
    """Faint noise crosses the level too, and its isosurface would look like domains."""
    values = np.concatenate(sample(snapshot), axis=None)
    if snapshot.spans:  # which may be far wider than its phases lie
        return np.ptp(values) > LEAST_CONTRAST / 2 * np.ptp(snapshot.spans[snapshot.dataset])
    phases = _phases(run_of(snapshot), values)
    return not phases or np.ptp(values) > LEAST_CONTRAST * (phases[1] - phases[0])


def _phases(run: Run | None, values: np.ndarray) -> tuple[float, float] | None:
    if run and "lower" in (stored := run.phases):
        return stored["lower"], stored["upper"]
    if run:
        with suppress(InputError), warnings.catch_warnings(action="ignore", category=ParchWarning):
            equation = load_case(RunFolder(run.path).case).equation
            if phases := equation.phases(float(values.mean())):
                return phases.lower, phases.upper
    return None
