"""The statistics of stored fields: a run's snapshots, or other programs' files.

They go into a folder that looks like a run's, so that the report and `open_run` take it.
"""

import shutil
import warnings
from bisect import bisect
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from functools import partial
from math import isclose
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple

from mpi4py import MPI

from parch.case.case import Case
from parch.case.fields import Initial
from parch.case.keys import FIELD, KEYS
from parch.case.loading import load_case
from parch.case.source import override
from parch.io.files import sync, write_text
from parch.io.folder import ANALYSIS_HEADER, RunFolder
from parch.io.importing.contents import contents_of
from parch.io.importing.inspection import naming_file
from parch.io.importing.keeping import keeping_open
from parch.io.reader import Run
from parch.postprocess.droplet_table import DropletTable
from parch.run.analysts import measured_field
from parch.run.assembly import allocate, integrate
from parch.run.clock import Clock
from parch.run.outputs import Outputs
from parch.run.starting_field import load_initial_field
from parch.spectral.grid import AXES
from parch.stepping.integrator import Integrator
from parch.support.errors import InputError, ParchWarning, naming, shown, warn
from parch.support.parallel import on_root
from parch.support.progress import done, task

DRAFT = ".unfinished"  # the hidden folder that holds an analysis until it is complete
_READING = ("dataset", "axes", "range", "frame")  # the keys of [initial] that apply to each file


class Source(NamedTuple):
    time: float
    file: str
    frame: int | None = None


def analyse(
    comm: MPI.Intracomm, paths: Sequence[Path], overrides: Mapping[str, Any], out: Path | None
) -> tuple[Path, int]:
    """Measure a run's snapshots or some files. Return the results' folder and their number."""
    is_run = on_root(comm, lambda: len(paths) == 1 and paths[0].is_dir())
    find, folder = _of_run if is_run else _of_files, RunFolder(paths[0] if is_run else Path())
    case, sources = on_root(comm, lambda: _scheduled(*find(paths, override({}, overrides))))
    folder, doing = RunFolder(out or folder.analysis), f"write in {out or folder.analysis}"
    with ExitStack() as stack:
        on_root(comm, lambda: _require_no_run(folder), doing)
        on_root(comm, folder.lock, doing)
        stack.callback(folder.unlock)
        draft = RunFolder(folder.path / DRAFT)
        draft.claim = folder.claim
        if comm.rank == 0:
            stack.callback(shutil.rmtree, draft.path, ignore_errors=True)
        scheme = stack.enter_context(closing(allocate(case, comm)))
        stack.enter_context(task(f"Measuring {len(sources)} fields"))
        open_file = stack.enter_context(ExitStack())
        for number, source in enumerate(sources):
            done(number / len(sources))
            if not number or source.file != sources[number - 1].file:
                open_file.close()
                open_file.enter_context(keeping_open())
            load_initial_field(_starting_with(case, source, is_run), *scheme.buffers)
            if not number:
                integrator = integrate(case, scheme)
                case = case.with_phase_for(integrator.diagnostics.mean)
                on_root(comm, partial(_begin, draft), doing)
                tables = [DropletTable(comm, draft, name, case.grid.ndim) for name in case.measured]
                outputs = Outputs(case, draft, integrator, None)
            else:
                scheme.adopt()
                integrator.state.time = source.time
                integrator.start()
            _measure(case, integrator, outputs, tables)
        for table in tables:
            table.finish()
        on_root(comm, partial(_publish, case, draft, folder), doing)
    if not is_run and comm.rank == 0:
        _doubt_the_phases(case, integrator)
    return folder.path, len(sources)


def _of_run(paths: Sequence[Path], changes: dict[str, Any]) -> tuple[Case, list[Source]]:
    run = Run(paths[0])
    if others := [key for key in changes if not key.startswith(("analysis.", "grid.ranks"))]:
        raise InputError(f"{others[0]}: a run is measured by its own case; set only analysis.…")
    sources = [Source(snapshot.time, str(snapshot.path)) for snapshot in run.snapshots]
    if not sources:
        raise InputError(f"{run.path} has no snapshots; ask for some with output.snapshots")
    stored, ages = [source.time for source in sources], run.settings.get("analysis.ages", [])
    if "analysis.ages" not in changes and (lacking := [age for age in ages if age not in stored]):
        warn(f"the ages {shown(lacking)} have no snapshot, and are left out")
    own = {"analysis.times": stored, "analysis.ages": [age for age in ages if age in stored]}
    return _quietly(RunFolder(run.path).case, own | {"grid.ranks": None} | changes), sources


def _of_files(paths: Sequence[Path], changes: dict[str, Any]) -> tuple[Case, list[Source]]:
    """The first file gives the grid. Fields with no time of their own are numbered from 0."""
    reading = {}
    for name in (name for name in _READING if f"initial.{name}" in changes):
        with naming(key := f"initial.{name}", changes[key]):
            reading[name] = KEYS[key].read(changes[key])
    of_grid = {key: value for key, value in changes.items() if key.startswith("grid.")}
    grid = load_case(of_grid | {"time.end": 0}).grid if "grid.shape" in changes else None
    found, boxes = [], []
    for path in paths:
        with naming_file(str(path)), warnings.catch_warnings(action="ignore"):
            box, times = contents_of(Initial("file", file=str(path), **reading), grid)
        boxes.append({} if grid and list(grid.shape) != box["grid.shape"] else box)
        found += [(time, str(path), frame) for frame, time in times.items()]
    own_times = {time for time, _, _ in found}
    is_timed = None not in own_times and len(own_times) == len(found) and min(own_times) >= 0
    sources = sorted(
        Source(float(time if is_timed else number), file, frame)
        for number, (time, file, frame) in enumerate(found)
    )
    if "grid.origin" in (box := boxes[0]):  # a wall lies half a cell before the first point
        sides = zip(AXES, box["grid.origin"], box["grid.length"], box["grid.shape"], strict=False)
        walls = str(changes.get("grid.walls", ""))
        box["grid.origin"] = [at - (name in walls) * side / n / 2 for name, at, side, n in sides]
    own = {"initial.kind": "file", "initial.file": sources[0].file, "time.end": sources[-1].time}
    own["analysis.times"] = [source.time for source in sources]
    return _quietly(box | own | changes, {}), sources


def _scheduled(case: Case, sources: list[Source]) -> tuple[Case, list[Source]]:
    """The case with the stored times that are asked for as its only output, and those fields."""

    def stored(key: str) -> list[float]:
        asked, times = case.settings.get(key, []), [source.time for source in sources]
        for one in asked if isinstance(asked, list) else ():
            if not isclose(one, _nearest(times, one), rel_tol=1e-3):
                raise InputError(f"{key}: no field has the time {one:g}, but {shown(times)} do")
        return sorted({_nearest(times, one) for one in case.times(asked)})

    ages = stored("analysis.ages")
    times = sorted({*stored("analysis.times"), *ages})
    if not times:
        raise InputError("analysis.times is empty, so there is nothing to measure")
    changes = {"analysis.times": times, "analysis.ages": ages or None, "time.start": times[0]}
    changes |= {"output.snapshots": [], "output.views": None}
    chosen = set(times)
    return _quietly(case, changes), [source for source in sources if source.time in chosen]


def _nearest(times: Sequence[float], wanted: float) -> float:
    """The nearest of some times in increasing order."""
    place = bisect(times, wanted)
    return min(times[max(place - 1, 0) : place + 1], key=lambda time: abs(time - wanted))


def _quietly(*arguments: Any) -> Case:
    """Load a case without its warnings, which are about running it."""
    with warnings.catch_warnings(action="ignore", category=ParchWarning):
        return load_case(*arguments)


def _starting_with(case: Case, source: Source, is_run: bool) -> Case:
    kept = [] if is_run else [f"initial.{name}" for name in _READING]
    settings = {k: v for k, v in case.settings.items() if k in kept or not k.startswith("initial.")}
    settings |= {FIELD + name: case[FIELD + name] | {"initial": None} for name in case.names}
    settings |= {"initial.kind": "file", "initial.file": source.file, "time.start": source.time}
    return replace(case, settings=settings | {"initial.frame": source.frame})


def _require_no_run(folder: RunFolder) -> None:
    if folder.summary.exists() or (folder.results() and not folder.is_analysis):
        raise InputError(f"{folder.path} holds a run, which stays as it is; choose another --out")


def _begin(draft: RunFolder) -> None:
    shutil.rmtree(draft.path, ignore_errors=True)  # that of a job that was killed
    draft.path.mkdir()


def _publish(case: Case, draft: RunFolder, folder: RunFolder) -> None:
    """Replace the earlier analysis by the complete draft.

    No reader accepts a folder without history.csv, so that file goes first and comes last.
    """
    folder.claim.confirm()
    earlier = [folder.history, *folder.results()]
    with suppress(InputError):
        earlier += folder.droplet_tables()
    for path in earlier:
        if path != folder.case:
            path.unlink(missing_ok=True)
    write_text(folder.case, ANALYSIS_HEADER + case.to_toml().partition("\n")[2])
    files = (path for path in draft.path.rglob("*") if path.is_file())
    for path in sorted(files, key=lambda path: path == draft.history):
        target = folder.path / path.relative_to(draft.path)
        target.parent.mkdir(exist_ok=True)
        sync(path)
        path.replace(target)


def _measure(
    case: Case, integrator: Integrator, outputs: Outputs, tables: list[DropletTable]
) -> None:
    found = outputs.record(Clock(case, integrator.scheme.transform.comm, monotonic()))
    for n, statistics in enumerate(found):
        if tables[n].wants(statistics.scalars):
            droplets = outputs.analysts[n].droplets(*measured_field(case, integrator, n))
            tables[n].add(integrator.state.time, droplets)


def _doubt_the_phases(case: Case, integrator: Integrator) -> None:
    now, phases = integrator.diagnostics, case.equation.phases(integrator.diagnostics.mean)
    if phases and abs(phases.midpoint - (now.low + now.high) / 2) > 0.3 * (now.high - now.low):
        warn(
            f"the last field spans {now.low:.3g} to {now.high:.3g}, but was measured as a mixture "
            f"of {phases.lower:.3g} and {phases.upper:.3g}; name its phases, as in "
            "--set 'model.minima=[0,1]'"
        )
