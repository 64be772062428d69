"""Drive a peer: through a task, or for a moment to time it."""

import importlib
import time
from typing import Protocol

from fourier import Field, Grid
from problem import Outcome
from schedule import Stretch


class Peer(Protocol):
    """What `build` in a module peer_*.py makes of a field, the length of its box and a grid."""

    stages: int  # evaluations in a step

    def prepare(self, step: float, kappa: float) -> None: ...

    def advance(self, count: int) -> None: ...

    def field(self) -> Field: ...


def build(package: str, phi: Field, grid: Grid) -> Peer:
    """A peer that starts from phi, whose spacing is 1."""
    return importlib.import_module(f"peer_{package}").build(phi, len(phi), grid)


def timed(peer: Peer, count: int) -> float:
    started = time.perf_counter()
    peer.advance(count)
    return time.perf_counter() - started


def integrate(package: str, phi: Field, grid: Grid, legs: list[list[Stretch]]) -> Outcome:
    peer, fields, seconds = build(package, phi, grid), [phi], 0.0
    for leg in legs:
        for step, count, kappa in leg:
            peer.prepare(step, kappa)
            seconds += timed(peer, count)
        fields.append(peer.field())
    steps = sum(stretch.count for leg in legs for stretch in leg)
    return Outcome(fields, grid, peer.stages * steps, seconds)
