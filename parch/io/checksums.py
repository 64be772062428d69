"""Checksums that any number of ranks can share.

An array's bytes are cut into records of one length. Its checksum is the sum of the records'
CRC-32, each started from the record's number, so the parts add up in any order.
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
    """Of consecutive records, numbered from `first`. The last may be short."""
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
        """Each rank reads its share, a piece at a time."""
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
        """Fill equal parts of a contiguous array from these bytes of the stored one."""
        with self.path.open("rb") as stream:
            for start, part in zip(starts, out.reshape(len(starts), -1), strict=True):
                stream.seek(self.offset + start)
                if stream.readinto(part.data) != part.nbytes:
                    raise Damaged.of(self.path, "the file is too short")

    def compare(self, found: int) -> None:
        if self.checksum not in (None, found):
            raise Damaged.of(self.path, "wrong checksum")
