"""What to do with a folder that may already hold a run."""

from collections.abc import Mapping
from functools import partial
from math import dist, hypot, inf
from pathlib import Path
from typing import Any

from parch.case.analysis import redefinitions
from parch.case.case import PHASE, Case, differing_keys
from parch.case.written import HEADER
from parch.io.checkpoints import Checkpoint, checkpoint_paths
from parch.io.damage import Damaged, Unreadable
from parch.io.folder import RunFolder
from parch.io.offsets import short_of_offsets
from parch.io.tables import read_table
from parch.run.origin import initial_file_digest
from parch.stepping.schemes.scheme import Scheme
from parch.support.errors import InputError, ParchError, another_out, overwrite_option, shown, warn
from parch.support.parallel import on_root


def _ways_out() -> str:
    return f"choose {another_out()}, or add {overwrite_option()} to discard it"


def inspect(
    case: Case, folder: RunFolder, overwrite: bool
) -> tuple[dict[str, Any], dict[str, Any], list[Path]]:
    """The settings, the summary and the checkpoints of the run to continue, if there is one."""
    results = folder.results()
    if not results:
        return {}, {}, []
    if overwrite:
        if any(str(path.resolve()) in case.initial_files for path in results):
            raise InputError(
                f"{overwrite_option()} would delete initial.file; choose {another_out()}"
            )
        return {}, {}, []
    summary, checkpoints = folder.read_summary(), checkpoint_paths(folder.checkpoints)
    barely_begun = results == [folder.case] and folder.case.read_bytes().startswith(HEADER.encode())
    if not (folder.case.exists() and (summary or checkpoints or barely_begun)):
        raise InputError(f"{results[0]} is in the way, and is of no run to resume; {_ways_out()}")
    # The summary knows better than case.toml, which its user may have edited.
    stored = summary.get("settings") or folder.read_settings()
    case = case.continuing(stored)
    digest = summary.get("initial_file_digest")
    found = initial_file_digest(case) if digest else None
    _require_same_run(case, stored, folder, files_may_move=found is not None and found == digest)
    if found not in (digest, None):
        raise _changed_start(case, folder)
    if not checkpoints and summary.get("steps") and not is_finished(case, summary):
        raise InputError(f"{folder.path} holds a run, but no checkpoint to resume; {_ways_out()}")
    if not is_finished(case, summary) and folder.history.exists():
        _require_later_end(case, folder, summary)
        if not checkpoints:
            warn(f"the run in {folder.path} ended before its first checkpoint, and starts again")
    return stored, summary, checkpoints


def _require_later_end(case: Case, folder: RunFolder, summary: Mapping[str, Any]) -> None:
    """Output past the checkpoint is dropped, which is no loss only if it is made again."""
    if case.time.end < summary.get("settings", {}).get("time.end", inf):
        reached = read_table(folder.history, most_rows=10)["time"].max(initial=0)
        if reached > case.time.end:
            raise InputError(
                f"time.end = {case['time.end']:g}: the run in {folder.path} has already reached "
                f"t = {reached:g}; choose a later end, or {another_out()}"
            )


def is_finished(case: Case, summary: Mapping[str, Any]) -> bool:
    return summary.get("status") == "finished" and summary["time"] >= case.time.end


def changes_analysis(case: Case, stored: Mapping[str, Any]) -> bool:
    asked = (key for key in case.given or () if key.startswith("analysis."))
    return any(case.settings.get(key) != stored.get(key) for key in asked)


def _without_files(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The settings without the paths of the starting files."""
    return {
        key: _without_files(value) if isinstance(value, Mapping) else value
        for key, value in settings.items()
        if key not in ("initial.file", "file")
    }


def _require_same_run(
    case: Case, stored: Mapping[str, Any], folder: RunFolder, *, files_may_move: bool
) -> None:
    wanted = case.plain_settings
    if files_may_move:
        stored, wanted = _without_files(stored), _without_files(wanted)
    changes = [
        f"{key} is {shown(stored.get(key))} there and {shown(wanted.get(key))} here"
        for key in differing_keys(stored, wanted)
    ]
    if PHASE in stored and stored[PHASE] != wanted.get(PHASE, stored[PHASE]):
        changes.append(f"its statistics are of the {stored[PHASE]} phase (see parch analyse)")
    changes += redefinitions(stored, wanted)
    before, now = stored.get("output.views", {}), wanted.get("output.views", {})
    changes += [
        f"the view {name} has other points or another precision there"
        for name in before.keys() & now.keys()
        if before[name] | {"times": None} != now[name] | {"times": None}
    ]
    if changes:
        raise InputError(f"{folder.path} holds another run: {'; '.join(changes)}; {_ways_out()}")


def _require_same_components(case: Case, checkpoint: Checkpoint) -> None:
    """A checkpoint holds components. Where those are nearly degenerate, round-off chooses them."""
    for name, row in checkpoint.state.get("mixing", {}).items():
        if dist(row, case.mixing[name]) > 1e-6 * hypot(*row):
            raise InputError(
                f"{checkpoint.path} holds other combinations of the fields than parch forms here. "
                f"Nothing was changed; go on from it in {another_out()}, with "
                'initial.kind = "file"'
            )


def _changed_start(case: Case, folder: RunFolder) -> InputError:
    return InputError(
        f"initial.file = {' or '.join(map(repr, case.initial_files))} has changed since the "
        f"run in {folder.path} began from it. To resume that run, restore the file or move it "
        f"away; to start from the new one, choose {another_out()}, or add {overwrite_option()}"
    )


def _require_outputs(folder: RunFolder, checkpoint: Checkpoint) -> None:
    if broken := short_of_offsets(folder, checkpoint.state["offsets"]):
        raise InputError(
            f"{broken[0]} was removed or edited, so the run cannot go on without a gap; "
            f"restore it, or start a new folder from {checkpoint.path} with "
            'initial.kind = "file"'
        )


def load_newest(case: Case, folder: RunFolder, paths: list[Path], scheme: Scheme) -> dict[str, Any]:
    """Fill the scheme from the newest checkpoint that is whole, and return its state."""
    transform, comm = scheme.transform, scheme.transform.comm
    damaged: dict[Path, str] = {}

    def set_aside() -> None:
        for bad, message in damaged.items():
            warn(f"{message}; resuming from the earlier {path.name}")
            bad.replace(bad.with_suffix(".damaged"))

    for path in paths:
        try:
            checkpoint = on_root(comm, partial(Checkpoint.open, path))
            _require_same_run(case, checkpoint.state["settings"], folder, files_may_move=True)
            _require_same_components(case, checkpoint)
            for name, spectrum in scheme.spectra.items():
                checkpoint.read(comm, case.grid.spectrum_shape, transform.modes, spectrum, name)
        except Unreadable as error:
            raise ParchError(
                f"{error}. Nothing was changed, so try again; if the error stays, move that file "
                "away to resume from the checkpoint before it"
            ) from None
        except Damaged as error:
            damaged[path] = f"the checkpoint {error}"
            continue
        on_root(comm, partial(_require_outputs, folder, checkpoint), f"read {folder.path}")
        on_root(comm, set_aside, f"write in {folder.checkpoints}")
        return checkpoint.state
    raise InputError(
        f"{'; '.join(damaged.values())}. None is left to resume from; restore one, {_ways_out()}"
    )
