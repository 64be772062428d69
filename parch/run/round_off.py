"""Whether round-off ignites a region that rests in an unstable state, as ahead of a front."""

from dataclasses import dataclass
from math import exp

import numpy as np

from parch.physics.equation import Equation
from parch.physics.stability import growth_rate
from parch.stepping.integrator import Integrator

FLAT = 100  # in round-offs: a region that varies by less has no fluctuations of its own
NOISY = 30  # likewise, in the noise of rounded transfers
VISIBLE = 1e-3  # of the fields' range
SAMPLES, MOST_STATES = 4096, 8  # of each rank's block


@dataclass
class UnstableRegion:
    """A part of the starting field that is uniform to round-off, in a state that is unstable.

    Round-off grows there at the state's fastest rate. It decides the run if it becomes visible
    before a front, or anything else, has taken all of the region out of that state.
    """

    state: list[float]  # of each component
    round_off: float  # the size to which it has grown

    @classmethod
    def find(cls, integrator: Integrator, noise: float = 0.0) -> "UnstableRegion | None":
        """The most unstable one, if there is any. All ranks must call this together.

        A region also counts as uniform if it varies by little more than this relative `noise`.
        """
        transform, now = integrator.scheme.transform, integrator.diagnostics
        equation = integrator.scheme.equation.at(now.time)
        states, variations = _samples(integrator)
        round_off = transform.round_off * np.abs(equation.components.unmixing).sum(axis=1).max()
        round_off *= now.amplitude
        flat = states[:, variations <= max(FLAT * round_off, NOISY * noise * now.deviation)].T
        coarse = np.round(flat / (VISIBLE * equation.energy.scale))
        own = flat[np.unique(coarse, axis=0, return_index=True)[1][:MOST_STATES]].tolist()
        least_k2 = transform.grid.least_k2
        rated = [(-growth_rate(equation, tuple(state), least_k2), state) for state in own]
        decay, state = transform.comm.allreduce(min(rated, default=(0.0, [])), min)
        return cls(state, float(round_off)) if decay else None

    def grow(self, equation: Equation, least_k2: float, dt: float) -> bool:
        """Let round-off grow over a step, and tell whether it has become visible."""
        self.round_off *= exp(min(growth_rate(equation, tuple(self.state), least_k2) * dt, 100.0))
        return self.round_off >= VISIBLE * equation.energy.scale

    def fields(self, equation: Equation) -> list[float]:
        """The fields' values in this state, with 0 for those that are only round-off."""
        is_visible = np.abs(self.state) > VISIBLE**2 * equation.energy.scale
        values = equation.components.mixing @ np.where(is_visible, self.state, 0.0)
        return values.tolist()

    def remains(self, integrator: Integrator) -> bool:
        """Whether some part of it has been moved by nothing but round-off. It is collective."""
        states, variations = _samples(integrator)
        distances = np.abs(states - np.array(self.state)[:, None]).max(axis=0)
        visible = VISIBLE * integrator.scheme.equation.energy.scale
        is_here = bool((np.maximum(distances, variations) <= visible).any())
        return integrator.scheme.transform.comm.allreduce(is_here, max)


def _samples(integrator: Integrator) -> tuple[np.ndarray, np.ndarray]:
    """The components at a lattice of points, and by how much they differ from their neighbours'."""
    scheme, fields = integrator.scheme, []
    shape = scheme.transform.block_shape
    side = round(SAMPLES ** (1 / len(shape)))
    lattice = [np.linspace(0, size - 1, min(size, side), dtype=int) for size in shape]
    shifts = [0 * np.array(shape), *np.eye(len(shape), dtype=int), *-np.eye(len(shape), dtype=int)]
    places = [
        np.ix_(
            *((along + by) % size for along, by, size in zip(lattice, shift, shape, strict=True))
        )
        for shift in shifts
    ]
    for number in range(len(scheme.stores)):
        values = integrator.field(number)[0].values()
        fields.append([values[place].ravel() for place in places])
    around = np.tensordot(scheme.equation.components.unmixing, np.array(fields, float), 1)
    return around[:, 0], np.ptp(around, axis=1).max(axis=0)
