"""The noise is drawn mode by mode, so that it needs no transform and no memory."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy import uint64

from parch.physics.terms.term import Evaluator, Stage, stiffness_of
from parch.spectral.copies import Tile
from parch.spectral.kernels import Squares
from parch.support.compiler.jit import inlined, subroutine

if TYPE_CHECKING:
    from parch.physics.terms.noise import Noise
    from parch.spectral.transform import Transform

# A direction is one of these, which leaves all moments of an order below their number exact.
DIRECTIONS = np.exp(2j * np.pi * (np.arange(1024) + 0.5) / 1024)


class Thermostat(Evaluator):
    """The white field of a step depends on the seed, the run's origin, the step and the mode."""

    def __init__(self, transform: Transform, seed: int) -> None:
        self._seed, self._grid, self._steps = seed, transform.grid, 0
        self._origin: list[int] = []
        self.forget()
        self._new = self._last
        places = [np.arange(part.start, part.stop) for part in transform.modes[:-1]]
        shape, (kx, *ky) = self._grid.spectrum_shape[:-1], np.ix_(*places)
        self._columns = np.ravel_multi_index((kx, *ky), shape).ravel()
        opposite = (self._grid.axes[1].conjugates[k] for k in ky)
        mirrors = np.ravel_multi_index((kx, *opposite), shape).ravel()
        self._mirrors = np.where(transform.multiplicity == 1, mirrors, -1)
        self._layout = self._grid.axes[-1].conjugates, transform.q

    def link(self, workers: list[Evaluator]) -> None:
        self._stiffness = stiffness_of(workers)

    def begin(self, origin: list[int]) -> None:
        self._origin = origin

    def forget(self) -> None:
        self._last = [0.0] * 4

    def share(self, term: Noise, stage: Stage) -> Kicks:
        diffusion = stage.dt * stage.equation.diffusion.level * self._grid.largest_k2
        self._new = [term.level / self._grid.volume, diffusion, stage.bending, stage.stabiliser]
        last, new = (
            Draw(self._key(self._steps + n), *map(float, factors))
            for n, factors in enumerate((self._last, self._new))
        )
        return Kicks(last, new, self._columns, self._mirrors, *self._layout, self._stiffness)

    def accept(self) -> None:
        self._steps, self._last = self._steps + 1, self._new

    def to_checkpoint(self) -> dict[str, Any]:
        return {"noise": {"steps": self._steps, "last": self._last, "origin": self._origin}}

    def restore(self, state: dict[str, Any]) -> None:
        self._steps, self._last, self._origin = map(state["noise"].get, ("steps", "last", "origin"))

    def _key(self, step: int) -> np.uint64:
        return np.random.SeedSequence(self._seed, spawn_key=(step, *self._origin)).generate_state(
            1, np.uint64
        )[0]


class Draw(NamedTuple):
    """A step's white field ξ, and the factors of q in its h = diffusion·q/(1 − z/2)."""

    key: np.uint64
    variance: float  # T/V
    diffusion: float
    bending: float
    stabiliser: float


class Kicks(NamedTuple):
    last: Draw
    new: Draw
    columns: np.ndarray  # each one's number in the whole spectrum
    mirrors: np.ndarray  # that of the column which holds its complex conjugates, or -1
    conjugates: np.ndarray  # likewise within a column
    q: Squares
    stiffness: np.ndarray | None

    def close_column(self, tile: Tile, column: int) -> None:
        _add_noise(tile.line, column, self, self.stiffness)


@inlined
def _scrambled(word: np.uint64) -> np.uint64:
    """The mixing function of Steele, Lea and Flood's SplitMix64."""
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))


@inlined
def _gaussian(key: np.uint64, mode: np.uint64) -> complex:
    """With a mean square of 1, by Box and Muller's method."""
    word = _scrambled(key ^ _scrambled(mode * uint64(0x9E3779B97F4A7C15)))
    uniform = (np.int64(word >> uint64(12)) + 0.5) * 2.0**-52
    return np.sqrt(-np.log(uniform)) * DIRECTIONS[word % uint64(len(DIRECTIONS))]


@inlined
def _weight(draw: Draw, q: float, stiffness: float) -> tuple[float, float]:
    """hT/(2V), and the share of a mode that the step leaves if F″ = κ."""
    s = q * (max(draw.bending * q + draw.diffusion * stiffness, 0.0) + draw.stabiliser) / 2
    damping = 1 / (1 + s)
    return draw.variance * draw.diffusion * q * damping / 2, (1 - s) * damping


@inlined
def _factors(noise: Kicks, q: float, stiffness: float) -> tuple[float, float]:
    (c2, _), (beta2, r) = _weight(noise.last, q, stiffness), _weight(noise.new, q, stiffness)
    return np.sqrt(max(r * r * c2 + (1 + 2 * r) * beta2, 0.0)) - r * np.sqrt(c2), np.sqrt(beta2)


@subroutine
def _add_noise(line: np.ndarray, column: int, noise: Kicks, stiffness: np.ndarray | None) -> None:
    """Add α·ξₙ + β·ξₙ₊₁ to a column of the new field, with β² = hT/(2V).

    Between equal steps α = β. That is Leimkuhler and Matthews's average, under which every linear
    mode has its exact variance. The field holds ξₙ with the weight c of the last step's β, and
    otherwise α follows from asking for the same: r²(T/Va − c²) + (rc + α)² + β² = T/Va, where a
    is the mode's stiffness and r = 1 − ha.
    """
    size, mirror, (q_across, q_along, split) = len(line), noise.mirrors[column], noise.q
    for j in range(size):
        first = second = 0.0
        if stiffness is not None:
            first, second = stiffness[column, 2 * j], stiffness[column, 2 * j + 1]
        alpha, beta = _factors(noise, np.float64(q_across[column] + q_along[2 * j]), first)
        own = noise.columns[column] * size + j
        twin = mirror * size + noise.conjugates[j] if mirror >= 0 else own + 1
        mode = uint64(min(own, twin))
        last, new = _gaussian(noise.last.key, mode), _gaussian(noise.new.key, mode)
        kick = alpha * last + beta * new
        if len(split):  # the imaginary part is a mode of its own
            alpha, beta = _factors(noise, np.float64(q_across[column] + q_along[2 * j + 1]), second)
            kick = complex(kick.real, alpha * last.imag + beta * new.imag)
        if twin == own:
            line[j] += np.sqrt(2.0) * kick.real
        else:
            line[j] += kick if own < twin else kick.conjugate()
