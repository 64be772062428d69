"""Cook's conserved noise, ∇·(√(2TM) ξ), for the method with one stage."""

from typing import Any

import numpy as np

from parch.spectral.transform import Transform
from parch.stepping.schemes.runge_kutta import Rates
from parch.stepping.terms.noise_kernels import Draw, Noise


class ThermalNoise:
    """The white field of a step depends on the seed, the step's number and the mode alone."""

    def __init__(self, transform: Transform, seed: int) -> None:
        self._seed, self._grid, self._steps = seed, transform.grid, 0
        self.forget()
        self._new = self._last
        places = [np.arange(part.start, part.stop) for part in transform.modes[:-1]]
        shape, (kx, *ky) = self._grid.spectrum_shape[:-1], np.ix_(*places)
        self._columns = np.ravel_multi_index((kx, *ky), shape).ravel()
        mirrors = np.ravel_multi_index((kx, *(-k for k in ky)), shape, mode="wrap").ravel()
        self._mirrors = np.where(transform.multiplicity == 1, mirrors, -1)

    def forget(self) -> None:
        """For a field that holds none of the last step's noise."""
        self._last = [0.0] * 4

    def for_step(self, thermal_energy: float, rates: Rates) -> Noise:
        variance = thermal_energy / self._grid.volume
        self._new = [variance, rates.diffusion, rates.bending, rates.stabiliser]
        last, new = (
            Draw(self._key(self._steps + n), *map(float, factors))
            for n, factors in enumerate((self._last, self._new))
        )
        return Noise(last, new, self._columns, self._mirrors)

    def accept(self) -> None:
        self._steps, self._last = self._steps + 1, self._new

    def state(self) -> dict[str, Any]:
        return {"steps": self._steps, "last": self._last}

    def restore(self, state: dict[str, Any]) -> None:
        self._steps, self._last = state["steps"], state["last"]

    def _key(self, step: int) -> np.uint64:
        return np.random.SeedSequence(self._seed, spawn_key=(step,)).generate_state(1, np.uint64)[0]
