"""What a run will need, worked out without allocating its grid."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, inf, log2, prod
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import psutil

from parch.case.automatic_grid import DROPLET_FRACTION
from parch.case.case import Case
from parch.diagnostics.quantities import PATTERN
from parch.io.checkpoints import KEPT
from parch.physics.phase_diagram import is_mobile
from parch.physics.pinning import HARMFUL, Pinning
from parch.physics.stability import interface_width
from parch.spectral import sharing
from parch.spectral.decomposition import Decomposition, decompose
from parch.spectral.grid import Grid
from parch.support.errors import InputError, warn
from parch.support.parallel import together

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

INTERPRETER_BYTES = 220 * 2**20  # Python, NumPy, numba and MPI
WORKSPACE_BYTES = 12 * 2**20  # whatever the grid: a piece of a file, tiles, NumPy's temporaries
ANALYSIS_BYTES_PER_POINT = 3  # the tables that label and link droplets, in a field of noise
LEAST_POINTS_ACROSS_INTERFACE = 2.0
# Spacings h_m of the modes across an interface. With fewer, its tension is over 2 % too high.
LEAST_MODES_ACROSS_INTERFACE = 1.25
PACKED_BLOCK = 128  # the reals that share a scale, as in a kernel that planning must not import
WORTH_TELLING = 1.15  # a gain in the speed of a step


def in_units(size: float) -> str:
    power = min(int(log2(max(size, 1)) / 10), 6)
    return f"{size / 1024**power:.4g} {('B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB', 'EiB')[power]}"


def described(grid: Grid) -> str:
    """Such as "384×384 points with grid.dealias = 0.67"."""
    cut_off = f" with grid.dealias = {grid.dealias:.3g}" if grid.dealias < 1 else ""
    return f"{'×'.join(map(str, grid.shape))} points{cut_off}"


def grid_remedy(case: Case, cures: Callable[[Grid], bool] = lambda _: True) -> str:
    """The advice for a grid that is too coarse: the automatic grid, if that `cures` the problem."""
    better = case.on_automatic_grid
    if better and better.grid != case.grid and cures(better.grid):
        return f"{_automatic_keys(case)} in a new run, which chooses {described(better.grid)}"
    has_spare_points = case.grid.dealias < 2 / 3  # so that more modes would alias little
    return "use more points" + (", or a larger grid.dealias" if has_spare_points else "")


def _automatic_keys(case: Case) -> str:
    lengths = ", ".join(f"{length:.12g}" for length in case.grid.length)
    return f'set grid.shape = "auto" with grid.length = [{lengths}]'


def work_of(grid: Grid) -> float:
    """The cost of an evaluation, in points. Each sweep skips the lines of dropped modes."""
    return grid.points * sum(grid.dealias**axis for axis in range(grid.ndim)) / grid.ndim


@dataclass(frozen=True)
class Plan:
    case: Case
    decomposition: Decomposition
    per_buffer: int = 1  # the number of consecutive ranks that share a transfer buffer

    @classmethod
    def of(cls, case: Case, ranks: int, per_node: int = 1) -> Plan:
        wanted = None if case["grid.ranks"] == "auto" else case["grid.ranks"]
        per_buffer = per_node if sharing.is_wanted() else 1
        if ranks > per_node and ranks % per_node:  # a run does not fit its pencils to unequal nodes
            per_node = 1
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
        if case.derived:  # it is computed from the values of all components, and then transformed
            slots += (self.layers - 1) * points if grid.is_truncated else modes * (self.layers == 1)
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
    def knows_phases(self) -> bool:
        """Those of a mixture follow from its means, which a file hides and a source moves."""
        case, equation = self.case, self.case.equation
        has_lasting_means = not (case.initial_files or equation.traits.does_work)
        return bool(equation.theory) or (has_lasting_means and is_mobile(equation, case.means))

    @cached_property
    def points_across_interface(self) -> float | None:
        """Unless the plan `knows_phases`, this is a lower bound."""
        case = self.case
        means = case.starting_mean, case.starting_composition if self.knows_phases else None
        with np.errstate(all="ignore"):
            widths = [
                *filter(None, (interface_width(now, *means) for now in case.moments.values()))
            ]
        return min(widths) / max(case.grid.spacing) if widths else None

    @property
    def resolution_warning(self) -> str | None:
        grid, points = self.case.grid, self.points_across_interface
        if points is None:
            return None
        if not self.knows_phases and points > LEAST_POINTS_ACROSS_INTERFACE / 2:
            return None  # the width can be twice its bound, and the run's spectral tail will tell
        # An axis of two points only removes a dimension, and needs no modes.
        mode_spacing = max((axis.mode_spacing for axis in grid.axes if axis.size > 2), default=0.0)
        if points < LEAST_POINTS_ACROSS_INTERFACE:
            problem = (
                f"which is only {points:.2g} points wide and will stick to the grid. It needs at "
                f"least {LEAST_POINTS_ACROSS_INTERFACE:g}"
            )
        elif points * max(grid.spacing) < LEAST_MODES_ACROSS_INTERFACE * mode_spacing:
            problem = (
                f"since grid.dealias = {grid.dealias:.3g} keeps too few modes. That raises the "
                "tension and leaves ripples"
            )
        else:
            return None
        return f"the grid does not resolve the interface, {problem}; {grid_remedy(self.case)}"

    @cached_property
    def _final_pattern(self) -> tuple[Pinning, float] | None:
        """The pinning at the end, and the radius that coarsening will have reached.

        A file's mean is not known, so it is taken to give droplets, which the grid harms more.
        """
        case = self.case
        equation, mean = [*case.moments.values()][-1], case.starting_mean
        if case.initial.file and (phases := equation.phases(mean)):
            mean = phases.lower + DROPLET_FRACTION * phases.gap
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
        return pinning.delay(radius) > HARMFUL

    @property
    def grid_advice(self) -> str | None:
        """What the user would gain by leaving the shape to parch."""
        case = self.case
        if case.chooses_grid:
            return None
        if self.pins:
            return f"this grid would pin the interfaces; {grid_remedy(case)}"
        better = case.on_automatic_grid
        if not better or (speed := work_of(case.grid) / work_of(better.grid)) < WORTH_TELLING:
            return None
        now, then = (Plan.of(load, 1).array_bytes for load in (case, better))
        return (
            f"{_automatic_keys(case)}, which chooses {described(better.grid)}. A step would be "
            f"about {speed:.2g} times as fast, and the arrays {then / now:.2g} times as large"
        )

    @property
    def round_trips(self) -> int:
        """Pairs of transforms in a stage."""
        return self.layers + self.case.equation.traits.round_trips

    @property
    def traffic(self) -> tuple[int, int]:
        """The messages and the bytes of a stage."""
        return self.traffic_between(self.per_buffer)

    def traffic_between(self, group: int) -> tuple[int, int]:
        """What passes in a stage between groups of so many consecutive ranks."""
        real, sent = self.case.dtype.itemsize, self.case.transfer_bits // 8
        messages, size = self.decomposition.traffic(real, group)
        if sent < real:  # each block of numbers brings its scale
            size = size * (sent * PACKED_BLOCK + real) // (real * PACKED_BLOCK)
        passes = 1 + self.case.equation.traits.passes
        return messages * passes, size * self.layers * passes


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
