"""What a run will need, worked out without allocating its grid."""

from __future__ import annotations

import shutil
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, inf, log2, prod
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import psutil

from parch.case.case import Case
from parch.diagnostics.quantities import PATTERN
from parch.io.checkpoints import KEPT
from parch.physics.pinning import HARMFUL, Pinning
from parch.physics.stability import interface_width
from parch.spectral import sharing
from parch.spectral.decomposition import Decomposition, decompose
from parch.support.errors import InputError, warn
from parch.support.parallel import together

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

INTERPRETER_BYTES = 220 * 2**20  # Python, NumPy, numba and MPI
WORKSPACE_BYTES = 12 * 2**20  # whatever the grid: a piece of a file, tiles, NumPy's temporaries
ANALYSIS_BYTES_PER_POINT = 3  # the tables that label and link droplets, in a field of noise
LEAST_POINTS_ACROSS_INTERFACE = 2.0
NEEDLESSLY_FINE = 1.5  # the safe spacing over the grid's


def in_units(size: float) -> str:
    power = min(int(log2(max(size, 1)) / 10), 6)
    return f"{size / 1024**power:.4g} {('B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB')[power]}"


@dataclass(frozen=True)
class Plan:
    case: Case
    decomposition: Decomposition
    per_buffer: int = 1  # the number of consecutive ranks that share a transfer buffer

    @classmethod
    def of(cls, case: Case, ranks: int, per_node: int = 1) -> Plan:
        wanted = None if case["grid.ranks"] == "auto" else case["grid.ranks"]
        per_buffer = per_node if sharing.is_wanted() else 1
        return cls(case, decompose(case.grid, ranks, wanted, per_node), per_buffer)

    @property
    def layers(self) -> int:
        """The number of fields."""
        return len(self.case.fields)

    @property
    def array_bytes(self) -> int:
        """The peak on the most loaded rank, beside the interpreter and its workspace."""
        case, decomposition, real = self.case, self.decomposition, self.case.dtype.itemsize
        grid, traits, blocks = case.grid, case.equation.traits, decomposition.largest_blocks()
        # The reals in an array of modes, in one of values, and in the transfer buffer.
        modes = points = buffer = 2 * max(blocks)
        if grid.is_truncated:
            modes, points = 2 * blocks[-1], decomposition.points
            buffer = 2 * max(blocks[1:]) if decomposition.inner == 1 else buffer
        slots = self.layers * case.method.stored_fields * modes
        if grid.is_truncated:  # the values of one field for output, or of all at the start
            slots = max(slots + points, self.layers * (modes + points))
        reals: float = (
            slots + (traits.fields - traits.at_points) * modes + traits.at_points * points
        )
        reals += (self.layers + traits.buffers) * self._buffers * buffer
        tables = decomposition.columns * (
            real + np.dtype(float).itemsize
        )  # each one's k² and multiplicity
        # The analysis and the copy of a view's points take turns.
        passing = [ANALYSIS_BYTES_PER_POINT if case.analysis_times else 0.0]
        passing += [real / what.stride**2 for what, _ in case.series.values() if what.stride > 1]
        ages = self.layers * len(case.ages) * blocks[-1] * PATTERN.itemsize
        return int(reals * real + points * max(passing)) + tables + ages

    @property
    def _buffers(self) -> float:
        """The size of the transfer buffer, in blocks. What stays on a node is stored only once."""
        grid, outer = self.case.grid, self.decomposition.outer
        if self.decomposition.inner > 1:
            return 2.0
        plane = 1 / ceil(grid.shape[-1] / outer) if grid.ndim == 3 else 0.0
        return 2 - self.decomposition.neighbours(self.per_buffer)[0] / outer + plane

    @property
    def memory_per_rank(self) -> int:
        return self.array_bytes + WORKSPACE_BYTES + INTERPRETER_BYTES

    @property
    def checkpoint_bytes(self) -> int:
        spectra = self.layers * (1 + len(self.case.method.kept))
        return 2 * spectra * prod(self.case.grid.spectrum_shape) * self.case.dtype.itemsize

    @property
    def snapshot_bytes(self) -> int:
        """The size of all snapshots and views together."""
        series = self.case.series.values()
        return self.layers * sum(
            len(times) * prod(what.shape) * what.dtype.itemsize for what, times in series
        )

    @property
    def age_bytes(self) -> int:
        return (
            self.layers
            * len(self.case.ages)
            * prod(self.case.grid.spectrum_shape)
            * PATTERN.itemsize
        )

    @property
    def disk_bytes(self) -> int:
        """A new checkpoint is complete before the oldest goes."""
        return self.snapshot_bytes + self.age_bytes + (KEPT + 1) * self.checkpoint_bytes

    @property
    def points_across_interface(self) -> float | None:
        mean = self.case.starting_mean
        with np.errstate(all="ignore"):
            widths = [
                *filter(None, (interface_width(now, mean) for now in self.case.moments.values()))
            ]
        return min(widths) / max(self.case.grid.spacing) if widths else None

    @property
    def resolution_warning(self) -> str | None:
        points = self.points_across_interface
        if points is None or points >= LEAST_POINTS_ACROSS_INTERFACE:
            return None
        advice = ""
        if self._final_pattern:
            pinning, radius = self._final_pattern
            advice = f". Up to time.end, set {pinning.advice(pinning.safe_spacing(radius))}"
        return (
            f"the grid does not resolve the interface, which is only {points:.2g} points wide and "
            "will stick to the grid; use more points, a smaller box or a larger model.epsilon, "
            f"for at least {LEAST_POINTS_ACROSS_INTERFACE:g}{advice}"
        )

    @cached_property
    def _final_pattern(self) -> tuple[Pinning, float] | None:
        """The grid's hold at the end, and the radius that coarsening will have reached.

        A file's mean is not known, so it is taken to give droplets, which the grid harms more.
        """
        case = self.case
        equation, mean = [*case.moments.values()][-1], case.starting_mean
        if case.initial.file and (phases := equation.phases(mean)):
            mean = phases.lower + 0.3 * phases.gap
        if equation.traits.is_random or not (pinning := equation.pinning(case.grid, mean)):
            return None
        return pinning, pinning.radius_after(
            equation.mobility.between(pinning.phases) * case.time.end
        )

    @property
    def pins(self) -> bool:
        if not self._final_pattern:
            return False
        pinning, radius = self._final_pattern
        return pinning.delay(radius, pinning.spacing) > HARMFUL

    @property
    def spacing_advice(self) -> str | None:
        if not self._final_pattern:
            return None
        pinning, radius = self._final_pattern
        spacing, safe = pinning.spacing, pinning.safe_spacing(radius)
        facts = f"{spacing:.3g}, where up to {safe:.3g} is safe until time.end"
        if self.pins:
            return f"{facts}. This grid would pin the interfaces; set {pinning.advice(safe)}"
        if safe > NEEDLESSLY_FINE * spacing:
            return f"{facts}. This grid is needlessly fine; {pinning.advice(safe)} would do"
        return facts if spacing <= safe else f"{spacing:.3g}, which is just safe until time.end"

    @property
    def round_trips(self) -> int:
        """Pairs of transforms in a stage."""
        return self.layers + self.case.equation.traits.round_trips

    @property
    def traffic(self) -> tuple[int, int]:
        """The messages and the bytes of a stage."""
        messages, size = self.decomposition.traffic(self.case.dtype.itemsize, self.per_buffer)
        return messages * (1 + self.case.equation.traits.round_trips), size * self.round_trips

    def seconds_per_step(self, per_point: float, bandwidth: float, latency: float) -> list[float]:
        """An estimate, as [computing, transfers], for ranks that each have this much network."""
        ranks, stages = self.decomposition.ranks, self.case.method.implicit_stages
        (messages, size), per_point = self.traffic, per_point * self.round_trips
        computing = per_point * self.case.grid.points / ranks / self.decomposition.balance
        transfers = (messages * latency + size / bandwidth) / ranks
        return [stages * computing, stages * transfers + 2 * latency * log2(ranks)]


def check_feasible(case: Case, comm: Intracomm) -> Decomposition:
    """Refuse a run that cannot fit on these ranks, and warn of an unresolved interface."""
    from parch.spectral.node import obstacle_to_sharing

    ranks_here, per_node = _node_sizes(comm)
    can_share = not obstacle_to_sharing(comm)
    plan = replace(Plan.of(case, comm.size, per_node), per_buffer=per_node if can_share else 1)
    with together(comm):
        # The interpreters are loaded: they have left what is available, but count in a group.
        needs = (plan.array_bytes, _available_memory()), (plan.memory_per_rank, _group_limit())
        for each, memory in needs:
            if (needed := each * ranks_here) > memory:
                raise InputError(
                    f"grid.shape = {case['grid.shape']}: the {ranks_here} rank(s) on a node need "
                    f"{in_units(needed)} of memory, but may use {in_units(memory)}; use more "
                    'nodes, a smaller grid or grid.precision = "single" (see parch plan)'
                )
    if comm.rank == 0 and plan.resolution_warning:
        warn(plan.resolution_warning)
    return plan.decomposition


def _node_sizes(comm: Intracomm) -> tuple[int, int]:
    """The ranks on this node; and those on any node, or 1 unless all have as many in a row."""
    from mpi4py import MPI

    node = comm.Split_type(MPI.COMM_TYPE_SHARED, key=comm.rank)
    here, in_a_row = node.size, node.bcast(comm.rank) + node.rank == comm.rank
    node.Free()
    least = comm.allreduce(here if in_a_row else 1, MPI.MIN)
    return here, least if least == comm.allreduce(here, MPI.MAX) else 1


def check_disk(plan: Plan, folder: Path) -> None:
    free = shutil.disk_usage(folder).free
    if plan.disk_bytes > free:
        warn(f"the run will store {in_units(plan.disk_bytes)}, but {in_units(free)} are free")


def memory_limit() -> float:
    return min(_available_memory(), _group_limit())


def _available_memory() -> float:
    return psutil.virtual_memory().available


def _group_limit() -> float:
    """The memory limit of a job's or a container's control group."""
    limits = [inf]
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
