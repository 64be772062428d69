"""Each task's start, and the converged energies that follow from it."""

from functools import cache
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

import numpy as np
import peer_parch
from fourier import Field, Grid, resample
from problem import CHECKOUT, TASKS, TIMES, Task, relaxed_energy

# The converged run is parch's, and `compare.py check` tests it against another solver.
TOLERANCE = 1e-5
SPACING = 0.8  # on the spacing 1, the grid already holds back the largest domains
STORE = CHECKOUT / "runs/peers"


class Reference(NamedTuple):
    start: Field  # on the spacing 1
    energies: list[float]  # at the task's times


def converge(phi: Field, times: list[int]) -> list[Field]:
    """The fields at the times, resampled to the spacing 1."""
    path = STORE / f"{crc32(phi.tobytes()):08x}-{times[0]}-{TOLERANCE}.npy"
    if not path.exists():
        points = round(len(phi) / SPACING)
        fields = peer_parch.integrate(phi, times, Grid(points, points), TOLERANCE).fields
        STORE.mkdir(parents=True, exist_ok=True)
        np.save(path, [phi, *(resample(field, len(phi)) for field in fields[1:])])
    return list(np.load(path))


@cache
def converged(task: Task, start: str) -> Reference:
    """`start` is a seed, or a file with the task's first field."""
    if start.isdigit():
        end = max(other.end for other in TASKS.values() if other.dimensions == task.dimensions)
        whole = converge(task.noise(int(start)), [time for time in TIMES if time <= end])
        fields = [whole[TIMES.index(time)] for time in task.times]
    else:
        stored = np.load(start)
        phi = stored["phi"] if Path(start).suffix == ".npz" else stored
        fields = converge(resample(phi.astype(float), task.length), task.times)
    return Reference(fields[0], [relaxed_energy(phi, task.length) for phi in fields])
