"""Thermal noise is drawn mode by mode, so that it needs no transform and no memory."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from parch.physics.terms.noise import Noise
from parch.spectral.copies import Tile
from parch.spectral.kernels import Squares
from parch.stepping.store import stored_name
from parch.stepping.term_kernels import TermKernel
from parch.stepping.terms.evaluator import Context, Evaluator, Stage
from parch.support.compiler.jit import inlined, subroutine

# A random phase is one of these. All moments of an order below their number are then exact.
DIRECTIONS = np.exp(2j * np.pi * (np.arange(1024) + 0.5) / 1024)
Coupling = tuple[np.ndarray, np.ndarray]  # the kernels' tables, and their factors in z


class NoiseEvaluator(Evaluator):
    """The white field of a step is a hash of the seed, the run's origin, the step and the mode.

    Each component has a field of its own.
    """

    def __init__(self, context: Context, term: Noise) -> None:
        super().__init__(context, term)
        transform, self._grid = self._transform, self._transform.grid
        places = [np.arange(part.start, part.stop) for part in transform.modes[:-1]]
        shape, (kx, *ky) = self._grid.spectrum_shape[:-1], np.ix_(*places)
        self._columns = np.ravel_multi_index((kx, *ky), shape).ravel()
        opposite = (self._grid.axes[1].conjugates[k] for k in ky)
        mirrors = np.ravel_multi_index((kx, *opposite), shape).ravel()
        self._mirrors = np.where(transform.multiplicity == 1, mirrors, -1)
        self._layout = self._grid.axes[-1].conjugates, transform.q

    def spectral_kernel(self, term: Noise, stage: Stage) -> TermKernel:
        context, number, k2_max = self._context, stage.component, self._grid.largest_k2
        if not stage.mobility:
            return ()
        diffusion, name = stage.dt * stage.mobility * k2_max, stored_name("noise", number)
        factors = [term.value / self._grid.volume, diffusion, stage.gradient, stage.stabiliser]
        context.pending[name], earlier = factors, context.memory.get(name, [0.0] * 4)
        last = Draw(self._key(term.seed, context.step, number), *map(float, earlier))
        new = Draw(self._key(term.seed, context.step + 1, number), *map(float, factors))
        local = None if context.equation.components.conserved[number] else 1 / k2_max
        kernels = context.kernels
        coupling = kernels and (kernels.tables, kernels.bounds(number))
        modes = self._columns, self._mirrors, *self._layout
        return NoiseKernel(last, new, *modes, local, context.stiffness, coupling)

    def _key(self, seed: int, step: int, component: int) -> np.uint64:
        sequence = np.random.SeedSequence(seed, spawn_key=(step, *self._context.origin))
        return sequence.generate_state(component + 1, np.uint64)[component]


class Draw(NamedTuple):
    """A step's white field ξ, and the factors in h = diffusion·q/(1 − z/2)."""

    key: np.uint64
    variance: float  # T/V
    diffusion: float
    gradient: float
    stabiliser: float


class NoiseKernel(NamedTuple):
    """Adds the noise of the last step and of this one to the result of a step."""

    last: Draw
    new: Draw
    columns: np.ndarray  # the number of each of this rank's columns in the whole spectrum
    mirrors: np.ndarray  # that of the column which holds its complex conjugates, or -1
    conjugates: np.ndarray  # likewise within a column
    q: Squares
    local: float | None  # the `rate`, that is the factor q in h and z, if nothing is conserved
    stiffness: np.ndarray | None
    coupling: Coupling | None

    def close_column(self, tile: Tile, column: int) -> None:
        _add_noise(tile.line, column, self, self.local, self.stiffness, self.coupling)


@inlined
def _scrambled(word: np.uint64) -> np.uint64:
    """The mixing function of Steele, Lea and Flood's SplitMix64."""
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))


@inlined
def _gaussian(key: np.uint64, mode: np.uint64) -> complex:
    """A complex normal number with a mean square of 1, by Box and Muller's method."""
    word = _scrambled(key ^ _scrambled(mode * uint64(0x9E3779B97F4A7C15)))
    uniform = (np.int64(word >> uint64(12)) + 0.5) * 2.0**-52
    return np.sqrt(-np.log(uniform)) * DIRECTIONS[word % uint64(len(DIRECTIONS))]


@inlined
def _weight(draw: Draw, q: float, rate: float, stiffness: float) -> tuple[float, float]:
    """hT/(2V), and the fraction of a mode that the step leaves if F″ = κ."""
    s = rate * (max(draw.gradient * q + draw.diffusion * stiffness, 0.0) + draw.stabiliser) / 2
    damping = 1 / (1 + s)
    return draw.variance * draw.diffusion * rate * damping / 2, (1 - s) * damping


@inlined
def _factors(noise: NoiseKernel, q: float, rate: float, stiffness: float) -> tuple[float, float]:
    """α and β, as `_add_noise` defines them."""
    c2, _ = _weight(noise.last, q, rate, stiffness)
    beta2, r = _weight(noise.new, q, rate, stiffness)
    return np.sqrt(max(r * r * c2 + (1 + 2 * r) * beta2, 0.0)) - r * np.sqrt(c2), np.sqrt(beta2)


@subroutine
def _add_noise(
    line: np.ndarray,
    column: int,
    noise: NoiseKernel,
    local: float | None,
    stiffness: np.ndarray | None,
    coupling: Coupling | None,
) -> None:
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
        if coupling is not None:
            (tables, bounds), at = coupling, 2 * (column * size + j)
            for n in range(len(bounds)):
                first += bounds[n] * max(tables[n, at], 0.0)
                second += bounds[n] * max(tables[n, at + 1], 0.0)
        q = np.float64(q_across[column] + q_along[2 * j])
        alpha, beta = _factors(noise, q, q if local is None else local, first)
        own = noise.columns[column] * size + j
        twin = mirror * size + noise.conjugates[j] if mirror >= 0 else own + 1
        mode = uint64(min(own, twin))
        last, new = _gaussian(noise.last.key, mode), _gaussian(noise.new.key, mode)
        kick = alpha * last + beta * new
        if len(split):  # the imaginary part is a mode of its own
            q = np.float64(q_across[column] + q_along[2 * j + 1])
            alpha, beta = _factors(noise, q, q if local is None else local, second)
            kick = complex(kick.real, alpha * last.imag + beta * new.imag)
        if twin == own:
            line[j] += np.sqrt(2.0) * kick.real
        else:
            line[j] += kick if own < twin else kick.conjugate()
