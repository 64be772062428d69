"""The range of a distributed field's values: measuring it, rescaling it, and clipping to it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf, isfinite

import numpy as np
from mpi4py import MPI

from parch.spectral.blocks import pieces
from parch.spectral.decomposition import extents
from parch.spectral.handover import DOING, Held
from parch.support.errors import InputError
from parch.support.parallel import together

MAX_CORRECTIONS = 20  # each full correction squares a point's relative distance from a bound


@dataclass(frozen=True)
class Levels:
    """The minimum and the maximum of a field."""

    low: float
    high: float
    is_mask: bool  # whether the field takes both the values 0 and 1, and no others


def survey(comm: MPI.Intracomm, field: Held, origin: str) -> Levels:
    """The extremes over all ranks. A non-finite field is refused in a message about `origin`."""
    low, high, others = inf, -inf, 0
    with together(comm, "check the starting field"):
        for part in pieces(extents(field.block)):
            values = field.read(part)
            least, most = float(values.min()), float(values.max())
            if not isfinite(most - least):
                raise InputError(
                    f"{origin}: the field is not finite at every point of the grid; "
                    "look for NaN, a division by zero, an overflow or a negative root"
                )
            low, high = min(low, least), max(high, most)
            others = others or int(((values != 0) & (values != 1)).any())
    low, high = comm.allreduce(low, MPI.MIN), comm.allreduce(high, MPI.MAX)
    return Levels(low, high, comm.allreduce(others) == 0 and low < high)


def mapped(field: Held, levels: Levels, ends: Sequence[float]) -> Held:
    """The field mapped linearly, so that its minimum is ends[0] and its maximum is ends[1]."""
    if levels.low == levels.high:
        raise InputError(
            f"initial.range = {list(ends)}: all the file's values are {levels.low:g}; remove it"
        )

    def read(part: tuple[slice, ...]) -> np.ndarray:
        fraction = (np.asarray(field.read(part), float) - levels.low) / (levels.high - levels.low)
        return (1 - fraction) * ends[0] + fraction * ends[1]

    return Held(field.block, read)


def confine(comm: MPI.Intracomm, field: np.ndarray, low: float, high: float) -> None:
    """Clip a field to [low, high] in place, and restore its sum by moving the values in between.

    A correction adds θ(φ − low)(high − φ)/(high − low), which stays within the bounds if |θ| ≤ 1.
    It is repeated while the sum would need a larger |θ|.
    """

    def total(of: Callable[[np.ndarray], np.ndarray]) -> float:
        with together(comm, DOING):
            mine = sum(float(of(field[part]).sum(dtype=float)) for part in pieces(field.shape))
        return comm.allreduce(mine)

    def weight(phi: np.ndarray) -> np.ndarray:
        return (phi - low) * (high - phi) / (high - low)

    wanted = total(np.asarray)
    field.clip(low, high, out=field)
    for _ in range(MAX_CORRECTIONS):
        missing, available = wanted - total(np.asarray), total(weight)
        theta = min(max(missing / available, -1), 1) if available > 0 else 0
        with together(comm, DOING):
            for part in pieces(field.shape):
                field[part] = (field[part] + theta * weight(field[part])).clip(low, high)
        if abs(theta) < 1:
            return
