"""A case that goes on from a field that a run has stored."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from math import isclose
from pathlib import Path
from typing import Any

from parch.case.automatic_grid import needs_all_modes
from parch.case.case import METHOD_KEYS, Case
from parch.case.constants import read_constants
from parch.case.fields import fields_of, names_of
from parch.case.keys import FIELD, KEYS, plain_key
from parch.case.loading import load_case
from parch.case.source import override, read_file
from parch.expressions.values import number
from parch.io.checkpoints import Checkpoint, checkpoint_paths
from parch.io.files import digest_of
from parch.io.folder import RunFolder
from parch.io.reader import Run
from parch.physics.terms.kernel import ELASTICITY
from parch.support.errors import InputError, ParchWarning, naming, shown, warn

_GRID_KEYS = {"grid.shape", "grid.dealias"}
_STEP_KEYS = (*METHOD_KEYS, "method.kappa", "time.control", "time.tolerance", "time.dt")


def stored_state(folder: Path, time: float | None) -> tuple[float, Path]:
    """The snapshot of this time, or the last. Without one past the start, a checkpoint serves."""
    run = Run(folder)
    found = {snapshot.time: snapshot.path for snapshot in run.snapshots}
    if max(found, default=0.0) <= run.settings["time.start"]:
        for path in checkpoint_paths(RunFolder(folder).checkpoints)[:1]:
            found.setdefault(Checkpoint.open(path).state["time"], path)
    if not found:
        raise InputError(f"{folder} has stored no field; ask for some with output.snapshots")
    nearest = max(found) if time is None else min(found, key=lambda other: abs(other - time))
    if time is not None and not isclose(nearest, time, rel_tol=1e-3):
        times = [float(f"{other:.5g}") for other in sorted(found, key=lambda t: abs(t - time))]
        raise InputError(f"--at {time:g}: {folder} has snapshots at {shown(sorted(times[:6]))}")
    return nearest, found[nearest].resolve()


def _earlier_start(folder: Path, time: float | None, branch: Path) -> tuple[float, Path] | None:
    """The time and the file from which `branch` began, if it is a branch of `folder` at `time`.

    Since then the folders may have moved, and the parent may have stored later snapshots, or have
    deleted that checkpoint.
    """
    summary = RunFolder(branch).read_summary() if branch.is_dir() else {}
    settings = summary.get("settings", {})
    files = [Path(field.initial.file) for field in fields_of(settings)] if settings else []
    if not files or files[0].parent.name not in ("snapshots", "checkpoints"):
        return None
    start, recorded = settings["time.start"], files[0]
    if time is not None and not isclose(start, time, rel_tol=1e-3):
        return None
    now = folder.resolve().joinpath(*recorded.parts[-2:])
    if now.exists():
        is_same = (summary.get("initial_file_digest") or "").startswith(str(digest_of(now)))
        return (start, now) if is_same else None
    is_superseded = recorded.parent.name == "checkpoints" and now.parts[-3] == recorded.parts[-3]
    return (start, recorded) if is_superseded else None


def branch_of(
    folder: Path, time: float | None, overrides: Mapping[str, Any], resumed: Iterable[Path] = ()
) -> Case:
    """A case with the run's settings, box and time. Its statistics follow the time since then.

    If one of the folders `resumed` holds such a branch already, the case starts where that did.
    """
    earlier = (_earlier_start(folder, time, branch) for branch in resumed)
    start, file = next(filter(None, earlier), None) or stored_state(folder, time)
    numbers = RunFolder(folder).read_settings()
    # These are missing from the stored case if they are defaults that follow a formula.
    inherited = {key: numbers[key] for key in ("grid.length", "output.snapshots") if key in numbers}
    given = _without_defaults(inherited | read_file(RunFolder(folder).case))
    kept = {key: value for key, value in given.items() if not key.startswith("initial.")}
    kept |= {key: given[key] for key in {"initial.seed"} & set(given)}
    for key in (key for key in kept if key.startswith(FIELD)):
        del kept[key]["initial"]
    kept |= {"grid.ranks": "auto", "initial.kind": "file", "initial.file": str(file)}
    kept["time.start"] = start
    changed, own_names = override({}, overrides), names_of(given) or ("phi",)
    for key in (FIELD + name for name in own_names):
        if isinstance(changed.get(key), dict) and "initial" in changed[key]:
            raise InputError(f"{key}.initial: a branch starts from its parent's fields; remove it")
    if set(names_of(changed)) - set(names_of(given)):
        kept, overrides = _with_more_fields(kept, changed, overrides)
    if "grid.shape" in changed:  # the parent's cut-off belongs to the parent's shape
        kept.pop("grid.dealias", None)
    constants = read_constants(override(kept, overrides))[1]

    def evaluated(time: Any) -> float:
        with constants.in_scope(), naming("a time", time):
            return number(time)

    if "time.end" not in changed and evaluated(given["time.end"]) <= start:
        raise InputError(f"{folder} ends at t = {start:g}; go on with --set time.end=…")
    with warnings.catch_warnings(action="ignore", category=ParchWarning):
        branch = load_case(kept, overrides)
        inherits_cut_off = branch.grid.dealias < 1 and not changed.keys() & _GRID_KEYS
        is_unverified = inherits_cut_off and needs_all_modes(branch)
        is_unverified = is_unverified and not needs_all_modes(load_case(given))
    if is_unverified:
        warn(
            f"the branch inherits grid.dealias = {branch.grid.dealias:.3g}, but parch would keep "
            "all modes for its equation; set grid.shape, or set grid.dealias to confirm the cut-off"
        )
    end = branch.time.end

    def within(times: Any, *added: float) -> Any:
        if not (isinstance(times, list) and times):
            return times
        return [time for time in (*times, *added) if start <= evaluated(time) <= end]

    rule, written_end = kept["analysis.times"], override(kept, overrides)["time.end"]
    kept["analysis.times"] = (
        rule | {"after": start} if "per_decade" in rule else within(rule, start)
    )
    kept["output.snapshots"] = within(kept["output.snapshots"], start, written_end)
    kept["analysis.ages"] = within(kept.get("analysis.ages")) or None
    for view in kept.get("output.views", {}).values():
        view["times"] = within(view["times"])
    return load_case(kept, overrides)


def _with_more_fields(
    kept: dict[str, Any], changed: Mapping[str, Any], overrides: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Settings and overrides by which the parent's fields alone start from its file."""
    if not names_of(kept):
        if FIELD + "phi" not in changed:
            raise InputError(
                "beside a new field, the parent's field needs a section too; add its range, as in "
                "--set 'fields.phi.span=[-1,1]', and give model.free_energy in all the fields"
            )
        # These keys describe F as a function of phi alone.
        kept = {k: x for k, x in kept.items() if k != "model.potential" and not _is_of_potential(k)}
        kept[FIELD + "phi"] = {}
    if len(names := names_of(kept)) == 1:  # what the model says of its only field stays with that
        inherited = kept.keys() - map(plain_key, overrides)
        keys = (key for key in ("source", "kernel") if f"model.{key}" in inherited)
        kept[FIELD + names[0]] |= {key: kept.pop(f"model.{key}") for key in keys}
        if ELASTICITY in kept:
            kept[ELASTICITY] = {"field": names[0]} | kept[ELASTICITY]
    start = {"kind": kept.pop("initial.kind"), "file": kept.pop("initial.file")}
    starts = {f"{FIELD}{name}.initial": start | {"dataset": name} for name in names_of(kept)}
    return kept, {**overrides, **starts}


def _is_of_potential(key: str) -> bool:
    return key.startswith("model.") and bool(KEYS[key].only_for) and key != "model.free_energy"


def _without_defaults(stored: dict[str, Any]) -> dict[str, Any]:
    """A method that nobody chose must give way to what the branch adds, such as noise."""
    bare = {key: value for key, value in stored.items() if key not in _STEP_KEYS}
    with suppress(InputError), warnings.catch_warnings(action="ignore", category=ParchWarning):
        defaults = load_case(bare).settings
        if all(defaults.get(key) == stored.get(key) for key in _STEP_KEYS):
            return bare
    return stored
