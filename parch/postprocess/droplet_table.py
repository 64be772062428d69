"""droplets.csv: every droplet of each analysed field, with its identity. All ranks write it."""

from functools import partial

import numpy as np
from mpi4py import MPI

from parch.diagnostics.droplets import Droplets
from parch.diagnostics.quantities import EMERGED
from parch.diagnostics.tracking import Tracker, Tracks
from parch.io.files import write_text
from parch.io.folder import RunFolder
from parch.io.tables import append_together
from parch.spectral.blocks import chunks
from parch.spectral.grid import AXES
from parch.support.parallel import on_root, together
from parch.support.routing import in_order

SAMPLED = 5000  # about this many droplets of each time go into the sample, which the report reads
RARE = 0.01  # of the box: a phase that fills less consists of nuclei, and not of noise
_GOLDEN = (5**0.5 - 1) / 2  # the fractional parts of its multiples are evenly spread


class DropletTable:
    """One field's table. A time's rows are written once the next time has told their fate."""

    def __init__(self, comm: MPI.Intracomm, folder: RunFolder, field: str, ndim: int) -> None:
        self._comm, self._tracker = comm, Tracker()
        self._paths = folder.droplets(field), folder.droplet_sample(field)
        self._waiting: tuple[float, dict[str, np.ndarray], Tracks] | None = None
        header = ",".join(["time", "volume", "radius", *AXES[:ndim], *Tracks._fields]) + "\n"
        for path in self._paths:
            on_root(comm, partial(write_text, path, header), f"write {path}")

    def wants(self, scalars: dict[str, float]) -> bool:
        """Whether to list a field with these statistics. Early noise has a speck in ten points."""
        if np.isnan(rarer := min(scalars["fraction_lower"], scalars["fraction_upper"])):
            return False
        return bool(self._waiting) or rarer < RARE or not scalars["separation"] < EMERGED

    def add(self, time: float, droplets: Droplets) -> None:
        tracks = self._tracker.follow(time, droplets)
        self._write_waiting()
        self._waiting = time, droplets.columns, tracks

    def finish(self) -> None:
        def drop_needless_sample() -> None:
            whole, sample = self._paths
            if sample.stat().st_size == whole.stat().st_size:
                sample.unlink()

        self._write_waiting()
        on_root(self._comm, drop_needless_sample, f"remove {self._paths[1]}")

    def _write_waiting(self) -> None:
        if not self._waiting:
            return
        comm, (time, columns, tracks) = self._comm, self._waiting
        rows = np.column_stack([*columns.values(), *tracks])
        rows = in_order(comm, rows, -columns["volume"], tracks.id)
        # A droplet that is in the sample stays there, as long as the count does not rise.
        is_sampled = rows[:, len(columns)] * _GOLDEN % 1 * comm.allreduce(len(rows)) < SAMPLED
        pattern = str(time) + ",%.12g" * rows.shape[1] + "\n"
        for path, own in zip(self._paths, (rows, rows[is_sampled]), strict=True):
            text = bytearray()
            with together(comm, f"write {path}"):
                for batch in chunks(own.shape):
                    text += "".join(pattern % tuple(row) for row in own[batch].tolist()).encode()
            append_together(comm, path, text)
