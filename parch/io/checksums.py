"""Checksums of distributed arrays that do not depend on the number of ranks.

An array's bytes are cut into records of equal length, and its checksum is Σₙ crc32(recordₙ, n). The
terms can be added in any order, and starting each CRC from n reveals swapped records.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from parch.io.damage import Damaged, reading
from parch.io.pieces import PIECE_BYTES
from parch.spectral.decomposition import block_range
from parch.support.parallel import together

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def checksum(values: np.ndarray, record_bytes: int, first: int = 0) -> int:
    """The sum over consecutive records, numbered from `first`. The last record may be short."""
    data = values.reshape(-1).view(np.uint8).data
    starts = enumerate(range(0, len(data), record_bytes), first)
    return sum(zlib.crc32(data[start : start + record_bytes], number) for number, start in starts)


@dataclass(frozen=True)
class StoredArray:
    """Where an array's bytes lie in a file, and their checksum if the file has one."""

    path: Path
    offset: int
    size: int
    record_bytes: int
    checksum: int | None

    def verify(self, comm: Intracomm) -> None:
        """Raise `Damaged` if the checksum is wrong. Each rank reads a range of the records."""
        records = block_range(-(-self.size // self.record_bytes), comm.size, comm.rank)
        step, total = max(1, PIECE_BYTES // self.record_bytes), 0
        with together(comm), reading(self.path):
            for first in range(records.start, records.stop, step):
                start = first * self.record_bytes
                end = min(min(first + step, records.stop) * self.record_bytes, self.size)
                piece = np.empty(end - start, np.uint8)
                self.read_into(piece, start)
                total += checksum(piece, self.record_bytes, first)
        self.compare(comm.allreduce(total))

    def read_into(self, out: np.ndarray, *starts: int) -> None:
        """Split `out` into one equal part for each of `starts`, and read each from that byte on."""
        with self.path.open("rb") as stream:
            for start, part in zip(starts, out.reshape(len(starts), -1), strict=True):
                stream.seek(self.offset + start)
                if stream.readinto(part.data) != part.nbytes:
                    raise Damaged.of(self.path, "the file is too short")

    def compare(self, found: int) -> None:
        """Raise `Damaged` if the file has a checksum, and it differs from `found`."""
        if self.checksum not in (None, found):
            raise Damaged.of(self.path, "wrong checksum")
