"""Which parts of a run are repeated, and what is stored of the findings."""

import warnings
from contextlib import suppress
from dataclasses import asdict
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from parch.case.case import Case
from parch.case.loading import load_case
from parch.io.folder import RunFolder
from parch.io.reader import Run
from parch.postprocess.converge.repeats import Errors
from parch.postprocess.converge.stretch import Stretch, judge_stretch, stretch_from
from parch.postprocess.converge.verdict import verdict, vouched_times
from parch.postprocess.converge.whole import Record, judge_from_start, spread
from parch.run.branching import branch_of
from parch.run.seeded_droplets import seeds_in_tiles
from parch.support.errors import InputError, ParchWarning
from parch.support.parallel import on_root

# The repeats from the start may take this many evaluations of one point, which is about half a
# minute on one core, or else this fraction of the run's own work.
CHEAP, AFFORDABLE = 2e9, 0.5
OVERHEAD = 1e4  # Python's part of an evaluation, in points
MOST_STRETCHES = 3
SAME_PATTERN = 0.1  # a smaller error of the field leaves no room for a harmful delay
NEGLIGIBLE = 1e-4  # of the energy's change in the whole run


def check_convergence(
    comm: MPI.Intracomm, folder: Path, time: float | None = None, *, whole: bool = False
) -> dict[str, Any]:
    """Judge the run, or only the stretch after the snapshot at `time`. All ranks call this.

    With `whole`, all of the run is repeated whatever that costs. The findings also go into the
    run's folder.
    """
    reading = f"read {folder}"
    case, record, cost = on_root(comm, lambda: _read(folder, from_start=time is None), reading)
    if time is None:
        points = case.grid.points * len(case.fields) + OVERHEAD
        budget = inf if whole else max(CHEAP / points, AFFORDABLE * cost)
        parts = [judge_from_start(comm, case, record, budget)]
        stretches = on_root(comm, lambda: _later_stretches(folder, record, parts[0]), reading)
        negligible = NEGLIGIBLE * float(np.ptp(record.curves[0][1]))
        parts += [judge_stretch(comm, stretch, negligible) for stretch in stretches]
    else:
        stretch = on_root(comm, lambda: stretch_from(folder, time), reading)
        parts = [judge_stretch(comm, stretch, None)]
    found = _findings(parts) | {"cost": sum(part.work for part in parts) / cost}
    found["vouches_for"] = vouched_times(parts)
    found["verdict"] = verdict(case, parts, *record.times[[0, -1]].tolist())
    on_root(comm, lambda: RunFolder(folder).write_convergence(found), f"write in {folder}")
    return found


def _read(folder: Path, *, from_start: bool) -> tuple[Case, Record, int]:
    """The run's case, what it has stored, and its number of evaluations."""
    run = Run(folder)
    start, end = run.settings["time.start"], run.settings["time.end"]
    with warnings.catch_warnings(action="ignore", category=ParchWarning):
        case = load_case(RunFolder(folder).case, {"grid.ranks": "auto"})
        # Files may have moved since, and an earlier release seeded many droplets otherwise.
        is_stored = from_start and any(s.time == start for s in run.snapshots)
        if is_stored and (case.initial_files or seeds_in_tiles(case)):
            case = branch_of(folder, start, {"time.end": end})
    if case.equation.traits.is_random:
        raise InputError(
            "a run with noise has no one course to converge to, and its fluctuations grow on a "
            "finer grid; compare the statistics of some seeds, with --vary time.dt=…"
        )
    record = Record.of(run, case)
    if len(record.times) < 2:
        raise InputError(f"{folder} has taken no step yet")
    cost = run.summary.get("evaluations") or len(record.times) * case.method.implicit_stages
    return case, record, cost


def _later_stretches(folder: Path, record: Record, opening: Errors) -> list[Stretch]:
    """The stretches that add to the repeat from the start.

    Late in coarsening the energy has so little left to lose that it hides a delay. So even a whole
    repeat gets the last stretch, unless a late snapshot still agrees with it point by point.
    """
    is_whole, half = opening.end == record.times[-1], (opening.end - opening.start) / 2
    is_late = max(record.snapshots, default=opening.start) > opening.start + half
    if is_whole and is_late and (opening.field_error or 0.0) < SAME_PATTERN:
        return []
    later: list[float | None] = [s.time for s in Run(folder).snapshots if s.time > opening.end]
    stretches = []
    for time in [later[n] for n in spread(len(later), MOST_STRETCHES)] or [None]:
        with suppress(InputError):  # a run need not have stored any field
            stretches.append(stretch_from(folder, time))
    return [own for own in stretches if not is_whole or own.steps * own.usual_dt < half]


def _findings(parts: list[Errors]) -> dict[str, Any]:
    """The worst of each error, and each part's own."""
    return {
        "time_error": max(part.time_error for part in parts),
        "grid_error": max(part.grid_error for part in parts),
        "field_error": parts[0].field_error,
        "start": parts[0].start,
        "end": max(part.end for part in parts),
        "finer_shape": max(part.finer_shape for part in parts),
        "stretches": [asdict(part) for part in parts],
    }
