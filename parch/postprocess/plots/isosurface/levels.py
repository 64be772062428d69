"""The level of a snapshot's isosurface: the value of φ that separates the two phases."""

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

# Domains have formed once φ spans this fraction of the distance between the phases.
LEAST_CONTRAST = 0.6


def run_of(snapshot: Snapshot) -> Run | None:
    """The run to whose snapshots or views the file belongs, if it lies in a run's folder."""
    for folder in snapshot.path.absolute().parents[1:3]:
        if snapshot.path.absolute().parent in (
            RunFolder(folder).series(view)[0] for view in (None, *RunFolder(folder).views())
        ):
            with suppress(InputError):
                return Run(folder)
    return None


def level_between_phases(run: Run | None, values: np.ndarray) -> float:
    """The midpoint of the two phases, which is also the threshold of the statistics.

    If the potential is unknown or has only one well, it is the middle of the range of `values`.
    """
    if phases := _phases(run, values):
        lower, upper = phases
        # Remove the round-off that would print 0 as 10⁻¹⁷, or as −0.
        return round((lower + upper) / 2, 9 - floor(log10(upper - lower))) + 0.0
    return (float(values.min()) + float(values.max())) / 2


def has_domains(snapshot: Snapshot) -> bool:
    """Whether φ varies enough to have domains. The isosurface of faint noise only mimics them."""
    values = np.concatenate(sample(snapshot), axis=None)
    if snapshot.field in snapshot.derived:  # it has a pattern once a field in its formula has
        used = filter(snapshot.derived[snapshot.field].formula.uses, snapshot.spans or ["phi"])
        return 0 < np.ptp(values) < np.inf and any(has_domains(snapshot[name]) for name in used)
    if snapshot.spans:  # a field's span may be far wider than the distance between its phases
        return np.ptp(values) > LEAST_CONTRAST / 2 * np.ptp(snapshot.span)
    phases = _phases(run_of(snapshot), values)
    return not phases or np.ptp(values) > LEAST_CONTRAST * (phases[1] - phases[0])


def _phases(run: Run | None, values: np.ndarray) -> tuple[float, float] | None:
    """The lower and upper phase, as stored with the statistics or else computed from the case."""
    if run and "lower" in (stored := run.phases):
        return stored["lower"], stored["upper"]
    if run:
        with suppress(InputError), warnings.catch_warnings(action="ignore", category=ParchWarning):
            equation = load_case(RunFolder(run.path).case).equation
            if phases := equation.phases(float(values.mean())):
                return phases.lower, phases.upper
    return None
