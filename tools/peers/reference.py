"""Each task's start, and the converged fields that follow from it."""

from functools import cache
from pathlib import Path
from zlib import crc32

import numpy as np
import peer_parch
from problem import CHECKOUT, TASKS, TIMES, Field, Task, noise

TOLERANCE = 1e-4  # of drift, so that leapfrog does not judge itself; see `compare.py check`
STORE = CHECKOUT / "runs/peers"


def converge(phi: Field, times: list[int]) -> list[Field]:
    path = STORE / f"{crc32(phi.tobytes()):08x}-{times[0]}-{TOLERANCE}.npy"
    if not path.exists():
        STORE.mkdir(parents=True, exist_ok=True)
        np.save(
            path,
            peer_parch.integrate(
                phi, times, {"method.name": "drift", "time.tolerance": TOLERANCE}
            ).fields,
        )
    return list(np.load(path))


@cache
def converged(task: Task, start: str) -> list[Field]:
    """The fields at the task's times. `start` is a seed, or a file with the task's first field."""
    if start.isdigit():
        end = max(other.end for other in TASKS.values() if other.shape == task.shape)
        fields = converge(noise(int(start), task.shape), [time for time in TIMES if time <= end])
        return [fields[TIMES.index(time)] for time in task.times]
    stored = np.load(start)
    phi = stored["phi"] if Path(start).suffix == ".npz" else stored
    return converge(phi.astype(float), task.times)
