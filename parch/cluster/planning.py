"""What a run will need, worked out without allocating its grid."""

from __future__ import annotations

import shutil
from contextlib import suppress
from dataclasses import dataclass
from math import log2, prod
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import psutil

from parch.case.case import Case
from parch.errors import InputError, warn
from parch.parallel import together
from parch.spectral.decomposition import Decomposition, decompose
from parch.storage.checkpoints import KEPT

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

INTERPRETER_BYTES = 220 * 2**20  # Python, NumPy, numba and MPI
LEAST_POINTS_ACROSS_INTERFACE = 2.0


def in_units(size: float) -> str:
    power = min(int(log2(max(size, 1)) / 10), 6)
    return f"{size / 1024**power:.4g} {('B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB')[power]}"


@dataclass(frozen=True)
class Plan:
    case: Case
    decomposition: Decomposition

    @classmethod
    def of(cls, case: Case, ranks: int) -> Plan:
        wanted = None if case["grid.ranks"] == "auto" else case["grid.ranks"]
        return cls(case, decompose(case.grid, ranks, wanted))

    @property
    def array_bytes(self) -> int:
        """The peak on the most loaded rank, beside the interpreter's own."""
        case, outer = self.case, self.decomposition.outer
        numbers = max(self.decomposition.largest_blocks())
        buffers = 2 if self.decomposition.inner > 1 else 2 - 1 / outer
        fields = case.method.stored_fields + buffers
        if "model.source" in case.settings:
            fields += 2 + buffers
        analysis = 2 * 3 if case["analysis.times"] else 0  # a mask, and the droplets' tables
        return int(numbers * (fields * 2 * case.dtype.itemsize + analysis))

    @property
    def memory_per_rank(self) -> int:
        return self.array_bytes + INTERPRETER_BYTES

    @property
    def checkpoint_bytes(self) -> int:
        spectra = 1 + self.case.method.drifts
        return 2 * spectra * prod(self.case.grid.spectrum_shape) * self.case.dtype.itemsize

    @property
    def snapshot_bytes(self) -> int:
        """Of all snapshots and views together."""
        series = self.case.series.values()
        return sum(len(times) * prod(what.shape) * what.dtype.itemsize for what, times in series)

    @property
    def disk_bytes(self) -> int:
        """A new checkpoint is complete before the oldest goes."""
        return self.snapshot_bytes + (KEPT + 1) * self.checkpoint_bytes

    @property
    def points_across_interface(self) -> float | None:
        potential = self.case.potential
        mean = self.case.settings.get("initial.mean", float(np.median(potential.samples)))
        with np.errstate(all="ignore"):
            phases = self.case.equation.phases(mean)
        return phases.width / max(self.case.grid.spacing) if phases else None

    @property
    def resolution_warning(self) -> str | None:
        points = self.points_across_interface
        if points is None or points >= LEAST_POINTS_ACROSS_INTERFACE:
            return None
        return (
            f"the grid does not resolve the interface, which is only {points:.2g} points wide and "
            "will stick to the grid; use more points, a smaller box or a larger model.epsilon, "
            f"for at least {LEAST_POINTS_ACROSS_INTERFACE:g}"
        )

    def seconds_per_step(self, per_point: float, bandwidth: float, latency: float) -> list[float]:
        """An estimate, as [computing, transfers], for ranks that each have this much network."""
        ranks, stages = self.decomposition.ranks, self.case.method.implicit_stages
        messages, size = self.decomposition.traffic(self.case.dtype.itemsize)
        computing = per_point * self.case.grid.points / ranks / self.decomposition.balance
        transfers = (messages * latency + size / bandwidth) / ranks
        return [stages * computing, stages * transfers + 2 * latency * log2(ranks)]


def check_feasible(case: Case, comm: Intracomm) -> Decomposition:
    """Refuse a run that cannot fit on these ranks, and warn of an unresolved interface."""
    from mpi4py import MPI

    plan = Plan.of(case, comm.size)
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    ranks_here = node.size
    node.Free()
    with together(comm):
        needed, memory = plan.array_bytes * ranks_here, memory_limit()
        if needed > memory:
            raise InputError(
                f"grid.shape = {case['grid.shape']}: the {ranks_here} rank(s) on a node need "
                f"{in_units(needed)} of memory, but may use {in_units(memory)}; use more nodes, "
                'a smaller grid or grid.precision = "single" (see parch plan)'
            )
    if comm.rank == 0 and plan.resolution_warning:
        warn(plan.resolution_warning)
    return plan.decomposition


def check_disk(plan: Plan, folder: Path) -> None:
    free = shutil.disk_usage(folder).free
    if plan.disk_bytes > free:
        warn(f"the run will store {in_units(plan.disk_bytes)}, but {in_units(free)} are free")


def memory_limit() -> int:
    """This node's available memory, or the limit of a job's or a container's control group."""
    limits = [psutil.virtual_memory().available]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for level in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    limits.append(
                        int(Path(f"/sys/fs/cgroup/{controllers}{level}/{name}").read_text())
                    )
    return min(limits)
