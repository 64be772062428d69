"""The all-to-all transfer that turns a rank's rows of a matrix into its columns, and back."""

from time import perf_counter

import numpy as np
from mpi4py import MPI

LARGEST_COUNT = 2**31 - 1  # MPI's counts and offsets are C ints, and so are some libraries' bytes


class Exchange:
    """Where each peer's segment lies in the buffer before and after the transfer.

    Each rank of `comm` has the `rows` of all columns on the one side, and the `columns` of all
    rows on the other, `depth` times over. Segments are contiguous, so MPI packs nothing. With
    `in_place` a rank's own segment serves both sides, and is never copied.
    """

    def __init__(
        self, comm: MPI.Intracomm, rows: slice, columns: slice, depth: int, *, in_place: bool
    ) -> None:
        self._comm, self._in_place = comm, in_place
        blocks = comm.allgather(
            (rows.start, rows.stop - rows.start, columns.start, columns.stop - columns.start)
        )
        first_row, row_count, first_column, column_count = np.array(blocks, np.int64).T
        row_side = depth * row_count[comm.rank] * column_count
        column_side = depth * column_count[comm.rank] * row_count
        if in_place:
            column_side[comm.rank] = 0
        self.row_side_size, self.column_side_size = int(row_side.sum()), int(column_side.sum())
        self._offsets = [np.cumsum(sizes) - sizes for sizes in (row_side, column_side)]
        if in_place:
            row_side[comm.rank] = 0
        self._counts = [row_side, column_side]
        self.row_segments = np.column_stack([self._offsets[0], first_column, column_count])
        self.column_segments = np.column_stack([self._offsets[1], first_row, row_count])
        self.seconds = 0.0
        # Of any rank, as all must transfer in the same way.
        self._largest_segment = depth * int(row_count.max()) * int(column_count.max())

    def attach(self, buffer: np.ndarray, split: int) -> None:
        """Put the row side in buffer[:split], and the column side after it."""
        counts = self._largest_segment * self._comm.size, self._largest_segment * buffer.itemsize
        self._fits_one_call = max(counts) <= LARGEST_COUNT
        self.column_segments[:, 0] += split
        if self._in_place:
            self.column_segments[self._comm.rank, 0] = self.row_segments[self._comm.rank, 0]
        self._row_side, self._column_side = (
            [half, (counts.tolist(), offsets.tolist())]
            for half, counts, offsets in zip(
                (buffer[:split], buffer[split:]), self._counts, self._offsets, strict=True
            )
        )

    def to_columns(self) -> None:
        self._transfer(self._row_side, self._column_side)

    def to_rows(self) -> None:
        self._transfer(self._column_side, self._row_side)

    def _transfer(self, source: list, target: list) -> None:
        if self.column_side_size:
            start = perf_counter()
            if self._fits_one_call:
                self._comm.Alltoallv(source, target)
            else:
                self._transfer_in_parts(source, target)
            self.seconds += perf_counter() - start

    def _transfer_in_parts(self, source: list, target: list) -> None:
        def parts(side: list, peer: int) -> list[np.ndarray]:
            half, (counts, offsets) = side
            segment, step = half[offsets[peer] :][: counts[peer]], LARGEST_COUNT // half.itemsize
            return [segment[start : start + step] for start in range(0, len(segment), step)]

        comm = self._comm
        for shift in range(comm.size):
            ahead, behind = (comm.rank + shift) % comm.size, (comm.rank - shift) % comm.size
            requests = [comm.Irecv(part, behind) for part in parts(target, behind)]
            requests += [comm.Isend(part, ahead) for part in parts(source, ahead)]
            MPI.Request.Waitall(requests)
