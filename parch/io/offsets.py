"""A checkpoint's offsets: how far each file of the folder had come, and whether it still has."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from parch.diagnostics.quantities import are_scalars
from parch.io.folder import RunFolder
from parch.io.tables import columns_of, has_rows, size_of_rows

Offsets = Mapping[str, Any]


def no_offsets() -> dict[str, Any]:
    return {"history": 0, "statistics": 0, "curves": 0, "series": {}, "tables": {}, "ages": []}


def short_of_offsets(folder: RunFolder, offsets: Offsets) -> list[Path]:
    """The files that a run cannot go on with, since they were removed or edited."""
    whole = {
        folder.history: has_rows(folder.history, offsets["history"]),
        folder.statistics: not offsets["curves"] or _has_statistics(folder.statistics, offsets),
        folder.curves: not offsets["curves"] or folder.curves.exists(),
    }
    return [path for path, is_whole in whole.items() if not is_whole]


def checksum_at_offset(path: Path, offsets: Offsets) -> int | None:
    """Of a table's bytes up to its mark. None in format 1, or if it has gained columns since."""
    known = offsets["tables"].get(path.stem)
    columns = columns_of(path) if known else []
    if not known or (set(known["columns"]) < set(columns) and are_scalars(columns)):
        return None
    return known["checksum"]


def _has_statistics(path: Path, offsets: Offsets) -> bool:
    """By rows and not by bytes, as a later release may have added columns."""
    if not (path.is_file() and are_scalars(columns_of(path))):
        return False
    size = size_of_rows(path, offsets["curves"])
    return size is not None and (
        size == offsets["statistics"] or not checksum_at_offset(path, offsets)
    )
