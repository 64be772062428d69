"""The values that a field spans: finding them, mapping them, and holding it within them."""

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

MAX_CORRECTIONS = 20  # a push squares what is left of a point's way to a level


@dataclass(frozen=True)
class Levels:
    low: float
    high: float
    is_mask: bool  # it has both 0 and 1, and nothing else


def survey(comm: MPI.Intracomm, field: Held, origin: str) -> Levels:
    """The levels of the whole field. One that is not finite is refused, naming its `origin`."""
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
    """With its least value at ends[0], and its largest at ends[1]."""
    if levels.low == levels.high:
        raise InputError(
            f"initial.range = {list(ends)}: all the file's values are {levels.low:g}; remove it"
        )

    def read(part: tuple[slice, ...]) -> np.ndarray:
        fraction = (np.asarray(field.read(part), float) - levels.low) / (levels.high - levels.low)
        return (1 - fraction) * ends[0] + fraction * ends[1]

    return Held(field.block, read)


def confine(comm: MPI.Intracomm, field: np.ndarray, low: float, high: float) -> None:
    """Cut a field off at two levels, and restore its sum by moving the points between them.

    A push adds θ(φ − low)(high − φ)/(high − low), which for |θ| ≤ 1 passes neither level.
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
