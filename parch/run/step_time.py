"""A model of the time of a step on a cluster, and of what other counts of nodes would gain.

A stage computes, and sends what must leave each node through the link that the node's ranks share.
The model knows nothing of congestion, or of ranks that compete for a node's memory.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from math import log2
from time import process_time
from typing import NamedTuple

import numpy as np

from parch.case.case import Case
from parch.case.transfer import fewest_safe_bits
from parch.run.planning import Plan, work_of
from parch.support.errors import InputError

# An evaluation with its share of the statistics, over SciPy's round trip; and Python's part of it
OVER_ROUND_TRIP, OVERHEAD_SECONDS = 0.65, 1e-4
PHYSICAL_SWEEP = 0.5  # its part of the computing. Transfers overlap all but one section of it.
PACKING = 0.1  # packing and unpacking a real, over a plain evaluation's time for a point
NOISE = 1.8  # the random numbers of one field, in plain evaluations
WORTHWHILE = 1.2  # a gain in speed that is worth more nodes, or fewer bits
MOST_DOUBLINGS = 12


class StepTime(NamedTuple):
    """In seconds. `transfers` is what the computing does not hide."""

    computing: float
    transfers: float

    @property
    def total(self) -> float:
        return self.computing + self.transfers


@dataclass(frozen=True)
class Cluster:
    per_node: int  # ranks
    per_point: float  # the seconds of one rank, for a stage of the plain equation with all modes
    bandwidth: float  # the bytes that a node can send in a second, while all others do
    latency: float  # the seconds for a message

    def step_time(self, plan: Plan) -> StepTime:
        case, ranks = plan.case, plan.decomposition.ranks
        evaluations = plan.round_trips + NOISE * plan.layers * case.equation.traits.is_random
        points = work_of(case.grid) / ranks / plan.decomposition.balance
        computing = OVERHEAD_SECONDS + self.per_point * evaluations * points
        if case.transfer_bits < 8 * case.dtype.itemsize:
            reals = plan.traffic[1] * 8 / case.transfer_bits / ranks
            computing += PACKING * self.per_point * reals
        # Ranks that share no buffer send more messages, but no more bytes leave their node.
        size = plan.traffic_between(self.per_node)[1] * self.per_node / ranks
        sending = size / self.bandwidth
        sections = plan.decomposition.sections(case.dtype.itemsize, plan.per_buffer)
        hidden = min(sending, PHYSICAL_SWEEP * computing) * (1 - 1 / sections)
        transfers = sending - hidden + plan.traffic[0] / ranks * self.latency
        stages, reductions = case.method.implicit_stages, 2 * log2(ranks) * self.latency
        return StepTime(stages * computing, stages * transfers + reductions)

    def gain_from_fewer_bits(self, plan: Plan) -> tuple[int, float] | None:
        """The fewest safe `grid.transfer_bits` and their gain in speed, if that is worthwhile."""
        case, bits = plan.case, fewest_safe_bits(plan.case)
        packed = replace(case, settings={**case.settings, "grid.transfer_bits": bits})
        gain = self.step_time(plan).total / self.step_time(replace(plan, case=packed)).total
        return (bits, gain) if gain >= WORTHWHILE else None

    def plans(self, case: Case, nodes: int) -> dict[int, Plan]:
        """By the count of whole nodes: one, and this count halved and doubled while it fits."""
        counts = {int(nodes * 2.0**n) for n in range(-nodes.bit_length(), MOST_DOUBLINGS + 1)}
        plans = {}
        for count in sorted(counts - {0}):
            with suppress(InputError):
                plans[count] = Plan.of(case, count * self.per_node, self.per_node)
        return plans


def next_faster(seconds: Mapping[int, float], nodes: int) -> int | None:
    """The least larger count of nodes that is worth it, given the time of a step on each count."""
    faster = (n for n in seconds if n > nodes and WORTHWHILE * seconds[n] <= seconds[nodes])
    return min(faster, default=None)


def fewest_as_fast(seconds: Mapping[int, float], nodes: int) -> int:
    """The least count of nodes over which these gain nothing worthwhile."""
    return min(n for n in seconds if seconds[n] < WORTHWHILE * seconds[nodes])


def seconds_per_point(case: Case) -> float:
    """The time of an evaluation here, judged by SciPy's transforms, which need no compiler."""
    from scipy import fft

    side, times = 512, []
    # In place, since fresh pages can cost more than the transforms. It is as large as a real field.
    field = np.ones((side // 2, side), np.result_type(case.dtype, np.complex64))
    for _ in range(15):
        start = process_time()
        fft.ifft2(fft.fft2(field, overwrite_x=True), overwrite_x=True)
        times.append(process_time() - start)
    growth = log2(max(case.grid.points, side**2)) / log2(side**2)
    return OVER_ROUND_TRIP * growth * float(np.median(times)) / side**2
