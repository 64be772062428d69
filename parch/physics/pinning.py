"""How a grid pins interfaces, and the spacing that a pattern of a given size needs.

An interface stops once its radius of curvature R exceeds the pinning radius R_pin, which
flat_interface.py calculates. Well before that, coarsening is delayed by DELAY·(R/R_pin)².

Here the radius R of a pattern is the inverse of the sum of its principal curvatures: the radius of
a disc, or half that of a ball.
"""

from dataclasses import dataclass
from math import exp, pi

import numpy as np

from parch.physics.flat_interface import FlatInterface
from parch.physics.phases import Phases, length_by_energy
from parch.physics.potentials.potential import Potential
from parch.spectral.grid import Grid

DELAY = 0.8  # fitted to pairs of ripening discs
HARMFUL = 0.02  # the relative delay above which parch warns
# R of bicontinuous domains, over their volume per area of interface. It is small because their most
# curved parts dissipate most of the energy.
DOMAIN_RADIUS = 0.2
# Domains break up into droplets once the volume fractions differ from a half by about this much.
ASYMMETRY = 0.1
# R³ grows as this factor times Mγt/(b − a)², where a and b are the phases. The factors are from
# runs in 2D, and overestimate R in 3D.
GROWTH_OF_DROPLETS, GROWTH_OF_DOMAINS = 1.6, 0.1
NARROW = 2  # interface widths: across a narrower box, the field is uniform


@dataclass(frozen=True)
class Pinning:
    """The pinning of a two-phase pattern with a given mean, on a given grid."""

    potential: Potential
    epsilon: float
    phases: Phases
    mean: float
    grid: Grid

    @property
    def applies(self) -> bool:
        """Whether there can be curved interfaces: both phases, and at least two dimensions."""
        return len(self._sides) > 1 and self._minority > 0

    @property
    def spacing(self) -> float:
        """The largest spacing. An axis of two points only removes a dimension, and is ignored."""
        return max(axis.spacing for axis in self.grid.axes if axis.size > 2)

    @property
    def interface(self) -> FlatInterface:
        return FlatInterface(self.potential, self.epsilon, self.phases)

    def radius(self, spacing: float) -> float:
        """R_pin with this spacing, and with the fraction of the modes that the grid keeps."""
        return self.interface.pinning_radius(spacing, self.grid.dealias)

    def radius_of_pattern(self, energy_density: float) -> float:
        """R of a pattern with this excess energy per volume, or 0 once it no longer coarsens."""
        phases = self.interface.phases_on(self.grid)
        volume_per_area = length_by_energy(self.potential, phases, self.mean, energy_density)
        of_droplets = self._minority * len(self._sides) / (len(self._sides) - 1)
        radius = volume_per_area * self._blend(DOMAIN_RADIUS, of_droplets)
        return radius if radius < self._last_radius else 0.0

    def radius_after(self, mobility_times_time: float, radius: float = 0.0) -> float:
        """The R to which a pattern of the given radius coarsens in the time t, given M·t."""
        rate = self._blend(GROWTH_OF_DOMAINS, GROWTH_OF_DROPLETS) * self.phases.tension
        grown = radius**3 + rate * mobility_times_time / self.phases.gap**2
        return min(grown ** (1 / 3), self._last_radius)

    def delay(self, radius: float) -> float:
        """The fraction by which the grid delays the coarsening of a pattern of this radius."""
        return DELAY * (radius / self.radius(self.spacing)) ** 2

    def delays_at_most(self, allowed: float, radius: float, spacing: float, dealias: float) -> bool:
        """Whether another grid would delay a pattern of this radius by no more than `allowed`.

        The barrier can change its sign, and so vanish by accident at one spacing. Therefore a few
        smaller spacings must pass too.
        """
        radii = (self.interface.pinning_radius(spacing * 0.96**n, dealias) for n in range(4))
        return all(DELAY * (radius / pinning_radius) ** 2 <= allowed for pinning_radius in radii)

    def _blend(self, of_domains: float, of_droplets: float) -> float:
        """Interpolate geometrically, by the volume fraction, between the two kinds of pattern."""
        weight = exp(-(((0.5 - self._minority) / ASYMMETRY) ** 2))
        return of_droplets * (of_domains / of_droplets) ** weight

    @property
    def _sides(self) -> list[float]:
        """The sides of the box along which an interface has room to bend."""
        sides = (axis.length for axis in self.grid.axes if axis.size > 2)
        return [side for side in sides if side > NARROW * self.phases.width]

    @property
    def _minority(self) -> float:
        """The volume fraction of the minority phase, by the lever rule."""
        return 0.5 - abs(self.mean - self.phases.midpoint) / self.phases.gap

    @property
    def _last_radius(self) -> float:
        """Just under the R at which coarsening ends, in one droplet or two flat interfaces."""
        d, volume = len(self._sides), float(np.prod(self._sides))
        ball = (self._minority * volume / (pi if d == 2 else 4 * pi / 3)) ** (1 / d) / (d - 1)
        return 0.95 * self._blend(DOMAIN_RADIUS * max(self._sides) / 2, ball)
