"""Output offsets: how much of each output file had been written at a checkpoint.

A restart cuts the files back to these offsets. `history` and `statistics` are the tables' sizes in
bytes, `curves` is the number of analysis times, `series` and `ages` list the times of the snapshots
and reference ages, and `tables` holds each table's columns and checksum.
"""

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
    """The files that no longer reach their offsets, because they were removed or edited."""
    whole = {
        folder.history: has_rows(folder.history, offsets["history"]),
        folder.statistics: not offsets["curves"] or _has_statistics(folder.statistics, offsets),
        folder.curves: not offsets["curves"] or folder.curves.exists(),
    }
    return [path for path, is_whole in whole.items() if not is_whole]


def checksum_at_offset(path: Path, offsets: Offsets) -> int | None:
    """The recorded CRC-32 of a table up to its offset.

    It is None in format 1, which recorded none, and if the table has gained columns since.
    """
    known = offsets["tables"].get(path.stem)
    columns = columns_of(path) if known else []
    if not known or (set(known["columns"]) < set(columns) and are_scalars(columns)):
        return None
    return known["checksum"]


def _has_statistics(path: Path, offsets: Offsets) -> bool:
    """Whether statistics.csv has all its rows. A resume may have added columns to them."""
    if not (path.is_file() and are_scalars(columns_of(path))):
        return False
    size = size_of_rows(path, offsets["curves"])
    return size is not None and (
        size == offsets["statistics"] or not checksum_at_offset(path, offsets)
    )
