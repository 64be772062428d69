"""Reading back everything that a run has stored, on any number of ranks."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING
from xml.parsers import expat

from parch.io.checkpoints import Checkpoint, checkpoint_path, checkpoint_paths
from parch.io.curves import verify_curves
from parch.io.damage import Damaged, reading, with_retries
from parch.io.folder import RunFolder
from parch.io.offsets import Offsets, checksum_at_offset, no_offsets, short_of_offsets
from parch.io.snapshots import snapshot_path, stored_fields
from parch.io.tables import checksum_of, read_table, verify_rows
from parch.support.errors import InputError, ParchError
from parch.support.parallel import on_root

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

LEAST_SHARED_BYTES = 2**26  # all ranks read a larger file together; one rank reads a smaller one


@dataclass(frozen=True)
class Findings:
    """The result of `verify_run`."""

    verified: int  # files that match their checksums
    only_read: Counter[str]  # readable files that have no checksums, counted by kind
    faults: list[str]


def verify_run(comm: Intracomm, path: Path) -> Findings:
    """Check every file of a run, and return the same findings on all ranks.

    Nothing is changed, so the run may still be going.
    """
    from mpi4py import MPI

    folder = RunFolder(path)
    small, large, offsets = on_root(comm, partial(_inventory, folder), f"read {path}")
    verified, only_read, faults = 0, Counter[str](), []
    for group, files in ((MPI.COMM_SELF, small[comm.rank :: comm.size]), (comm, large)):
        for file in files:
            try:
                has_checksums = with_retries(partial(_verify, group, folder, file, offsets))
            except ParchError as error:
                if group.rank == 0 and not _was_superseded(folder, file):
                    faults.append(str(error))
                continue
            if group.rank == 0 and has_checksums:
                verified += 1
            elif group.rank == 0:
                only_read["snapshots" if file.name.startswith("phi_") else file.name] += 1
    return Findings(*map(comm.allreduce, (verified, only_read, faults)))


def _was_superseded(folder: RunFolder, path: Path) -> bool:
    """Whether the file is an old checkpoint that a running job has deleted in the meantime."""
    with suppress(OSError):
        kept = checkpoint_paths(folder.checkpoints)
        return path.parent == folder.checkpoints and path not in kept and path < max([path, *kept])
    return False


def _inventory(folder: RunFolder) -> tuple[list[Path], list[Path], Offsets]:
    """The small and the large files that exist or should, and the newest checkpoint's offsets."""
    summary, offsets = folder.read_summary(), no_offsets()
    folder.require_known_format()
    checkpoints = checkpoint_paths(folder.checkpoints)
    if not (folder.summary.exists() or folder.history.exists() or checkpoints):
        raise InputError(f"{folder.path} is no run folder")
    for path in checkpoints:
        with suppress(ParchError):  # a damaged checkpoint is reported when it is verified
            offsets = Checkpoint.open(path).state["offsets"]
            break
    expected = [folder.summary]
    if folder.is_analysis:
        settings, expected = folder.read_settings(), folder.droplet_tables()
        offsets["curves"] = len(settings["analysis.times"])
        offsets["ages"] = settings.get("analysis.ages", [])
    files = {*folder.results(), folder.case, *expected, *short_of_offsets(folder, offsets)}
    for view, times in offsets["series"].items():
        files |= {snapshot_path(folder.series(view or None)[0], n) for n in range(len(times))}
    files |= {folder.pattern(number) for number in range(len(offsets["ages"]))}
    if summary.get("steps"):
        files.add(checkpoint_path(folder.checkpoints, summary["steps"]))
    large = {path for path in files if path.exists() and path.stat().st_size >= LEAST_SHARED_BYTES}
    return sorted(files - large), sorted(large), offsets


def _verify(comm: Intracomm, folder: RunFolder, path: Path, offsets: Offsets) -> bool:
    """Raise if the file is missing or damaged. Return whether it had checksums to compare with."""
    alone: Callable = partial(on_root, comm, doing=f"read {path}")
    if not alone(path.exists):
        raise ParchError(f"{path} is missing")
    if path.parent in (folder.checkpoints, folder.ages):
        arrays = list(alone(partial(Checkpoint.open, path)).spectra.values())
    elif path.name.startswith("phi_"):
        arrays = alone(partial(stored_fields, path))
    elif path.name.startswith("droplets"):
        verify_rows(comm, path)
        return False
    else:
        return alone(partial(_verify_alone, folder, path, offsets))
    for array in arrays:
        array.verify(comm)
    return all(array.checksum is not None for array in arrays)


def _verify_alone(folder: RunFolder, path: Path, offsets: Offsets) -> bool:
    """Like `_verify`, for a file without fields, which one rank reads."""
    if path == folder.curves:
        return verify_curves(path, offsets["curves"])
    with reading(path):
        if path.suffix == ".csv":
            return _verify_table(folder, path, offsets)
        if path == folder.case:
            folder.read_settings()
        elif path.suffix == ".json":
            json.loads(path.read_bytes())
        else:
            with path.open("rb") as stream:
                expat.ParserCreate().ParseFile(stream)
    return False


def _verify_table(folder: RunFolder, path: Path, offsets: Offsets) -> bool:
    if path in short_of_offsets(folder, offsets):
        counting = "the analysis" if folder.is_analysis else "the checkpoint"
        raise Damaged.of(path, f"it lacks rows that {counting} counts on")
    expected = checksum_at_offset(path, offsets)
    if expected is not None and expected != checksum_of(path, offsets[path.stem]):
        raise Damaged.of(path, "wrong checksum")
    read_table(path)
    return expected is not None
