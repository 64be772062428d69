"""CSV files that grow row by row, and that a restart cuts back to a checkpoint."""

from __future__ import annotations

import os
import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from parch.io.files import write_text
from parch.io.pieces import PIECE_BYTES, gathered_pieces
from parch.spectral.decomposition import block_range
from parch.support.errors import InputError
from parch.support.parallel import on_root, together

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

BATCH_ROWS = 20_000  # are parsed at a time


class Table:
    """A CSV file that is open for appending. Rows are kept in memory until `flush`.

    An existing file is cut to `size` bytes; with `size=0` a new one is started. The attributes
    `size` and `checksum` are the length and the CRC-32 of what has been flushed.
    """

    def __init__(
        self, path: Path, columns: Sequence[str], size: int = 0, checksum: int | None = None
    ) -> None:
        self.path, self.columns, self._waiting = path, list(columns), list[str]()
        if size:
            os.truncate(path, size)
        else:
            write_text(path, ",".join(columns) + "\n")
        self.size = path.stat().st_size
        self.checksum = checksum if size and checksum else checksum_of(path, self.size)

    def add(self, row: Iterable[float]) -> None:
        self._waiting.append(",".join(map(str, row)) + "\n")

    def flush(self) -> None:
        if not self._waiting:
            return
        data = "".join(self._waiting).encode()
        try:
            with self.path.open("ab") as stream:
                stream.write(data)
        except OSError:
            os.truncate(self.path, self.size)  # leave no partial row
            raise
        self.size, self.checksum = self.size + len(data), zlib.crc32(data, self.checksum)
        self._waiting.clear()


def append_together(comm: Intracomm, path: Path, text: bytes | bytearray) -> None:
    """Append each rank's text to a file, in the order of the ranks.

    The file's last, incomplete piece is written again, so that no two ranks write to one page.
    """
    doing, added = f"write {path}", comm.allreduce(len(text))

    def make_room() -> int:
        nonlocal text
        with path.open("r+b") as stream:
            start = stream.seek(path.stat().st_size // PIECE_BYTES * PIECE_BYTES)
            text = (tail := stream.read()) + text
            stream.truncate(start + len(tail) + added)
        return start

    if not added:
        return
    start = on_root(comm, make_room, doing)
    end, total, private = comm.scan(len(text)), comm.allreduce(len(text)), comm.Dup()
    block, data = [slice(end - len(text), end)], np.frombuffer(text, np.uint8)
    try:
        for offset, piece in gathered_pieces(private, [total], block, data, PIECE_BYTES):
            with together(comm, doing):
                if piece.size:
                    with path.open("r+b") as stream:
                        stream.seek(start + offset)
                        stream.write(piece.data)
                        stream.flush()
                        os.fsync(stream.fileno())
    finally:
        private.Free()


def has_rows(path: Path, size: int) -> bool:
    """Whether a row of the table ends after `size` bytes, as it did at a checkpoint."""
    if not (size and path.is_file()):
        return not size
    with path.open("rb") as stream:
        stream.seek(size - 1)
        return stream.read(1) == b"\n"


def checksum_of(path: Path, size: int) -> int:
    """The CRC-32 of the first `size` bytes."""
    checksum = 0
    with path.open("rb") as stream:
        for start in range(0, size, PIECE_BYTES):
            checksum = zlib.crc32(stream.read(min(PIECE_BYTES, size - start)), checksum)
    return checksum


def columns_of(path: Path) -> list[str]:
    with path.open(errors="replace") as stream:
        return stream.readline().strip().split(",")


def size_of_rows(path: Path, rows: int) -> int | None:
    """The size in bytes of the header and the first `rows` rows, or None if there are fewer."""
    with path.open("rb") as stream:
        sizes = [len(line) for line in islice(stream, rows + 1) if line.endswith(b"\n")]
    return sum(sizes) if len(sizes) > rows else None


def widen(path: Path, columns: Sequence[str], rows: int) -> None:
    """Rewrite a table's first `rows` rows with these columns. Those that it lacks are NaN."""
    with path.open() as stream:
        old, *lines = (line.strip().split(",") for line in islice(stream, rows + 1))
    known = (dict(zip(old, line, strict=False)) for line in lines)
    table = [columns, *([row.get(name, "nan") for name in columns] for row in known)]
    write_text(path, "".join(",".join(row) + "\n" for row in table))


def read_table(path: Path, most_rows: int | None = None) -> dict[str, np.ndarray]:
    """Columns by name, without a row that is still being written.

    With `most_rows` a long table is thinned, densely at its start and always with its last row.
    """
    with path.open() as stream:
        names = stream.readline().strip().split(",")
        rows: Iterable[str] = (line for line in stream if line.endswith("\n"))
        if most_rows is not None:
            rows = _thinned(rows, most_rows)
        parts = [np.empty((0, len(names))), *_parsed(path, rows, len(names))]
        return dict(zip(names, np.concatenate(parts).T, strict=True))


def verify_rows(comm: Intracomm, path: Path) -> None:
    """Refuse a table that `read_table` would refuse. Each rank reads a range of its bytes."""

    def rows_from(start: int, stop: int) -> Iterator[str]:
        with path.open("rb") as stream:
            stream.seek(start)
            stream.readline()  # the header, or a row that the rank before reads
            while stream.tell() <= stop and (row := stream.readline()).endswith(b"\n"):
                yield row.decode(errors="replace")

    doing = f"read {path}"
    size, columns = on_root(comm, lambda: (path.stat().st_size, columns_of(path)), doing)
    own = block_range(size, comm.size, comm.rank)
    with together(comm, doing):
        for _ in _parsed(path, rows_from(own.start, own.stop), len(columns)):
            pass


def _parsed(path: Path, rows: Iterable[str], columns: int) -> Iterator[np.ndarray]:
    try:
        while batch := list(islice(rows, BATCH_ROWS)):
            values = np.loadtxt(batch, delimiter=",", ndmin=2)
            if values.shape[1] != columns:
                raise ValueError(f"rows have {values.shape[1]} values for {columns} columns")
            yield values
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _thinned(rows: Iterable[str], most: int) -> Iterable[str]:
    """Keep rows evenly spaced in log(row number), about `most`/4 a decade, and the last row."""
    next_kept, skipped = 0.0, None
    for number, row in enumerate(rows):
        skipped = row
        if number >= next_kept:
            next_kept, skipped = number * (1 + 10 / most), None
            yield row
    if skipped is not None:
        yield skipped


def history_columns(of_fields: Iterable[str]) -> list[str]:
    """Those of history.csv. A case that names no fields keeps the columns of the first release."""
    if named := list(of_fields):
        return ["step", "time", "dt", "energy", "rate", "kappa", *named]
    return ["step", "time", "dt", "energy", "volume", "rate", "kappa", "phi_min", "phi_max"]
