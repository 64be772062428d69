"""The fewest modes and points that serve a coarsening pattern, from its flat interface.

The spacing h_m of the modes is limited by the error of the tension and by the ripples. The spacing
h of the points is limited by pinning. All limits are dimensionless, so they hold for any potential
in any units. Their values are from `tools/studies/automatic_grid.py`.
"""

from dataclasses import dataclass
from math import ceil, sqrt

import numpy as np

from parch.physics.flat_interface import FINEST
from parch.physics.pinning import Pinning

# The allowed relative errors of the tension. The same missing modes make a droplet's chemical
# potential oscillate with its radius, so droplets need more modes than domains do.
TENSION_ERROR_OF_DOMAINS, TENSION_ERROR_OF_DROPLETS = 0.0115, 0.0028
EVEN = 0.02  # once the volume fractions differ from a half by more, domains shed many droplets
RIPPLE = 0.05  # the allowed relative change of F″ in the ripples, which keeps them off any bound
ALLOWED_DELAY = 0.004  # by pinning, at the end of the run
LEAST_POINTS = 2.1  # across an interface, however little the grid pins
PLAIN_POINTS = 3.5  # across an interface, where a cut-off cannot be trusted
ODD_FACTORS = (1, 3, 5, 7, 9, 15, 25)  # FFTW is fast at these times a power of two


def fast_size(least: float) -> int:
    """The smallest even number of points, from `least` on, that transforms quickly."""
    return min(odd << max((ceil(least / odd - 1e-9) - 1).bit_length(), 1) for odd in ODD_FACTORS)


@dataclass(frozen=True)
class Demands:
    """What a pattern asks of a grid, until it has coarsened to this radius."""

    pinning: Pinning
    radius: float
    strictness: float = 1.0  # a factor on the allowed errors of the tension and of pinning

    def largest_mode_spacing(self) -> float:
        """The largest h_m that is good enough, by bisection."""
        width = self.pinning.phases.width
        good, bad = width / FINEST, width
        while bad > 1.004 * good:
            middle = sqrt(good * bad)
            good, bad = (middle, bad) if self._has_enough_modes(middle) else (good, middle)
        return good

    def has_enough_points(self, spacing: float, dealias: float) -> bool:
        allowed = self.strictness * ALLOWED_DELAY
        is_resolved = LEAST_POINTS * spacing <= self.pinning.phases.width
        return is_resolved and self.pinning.delays_at_most(allowed, self.radius, spacing, dealias)

    def _has_enough_modes(self, mode_spacing: float) -> bool:
        pinning, phases = self.pinning, self.pinning.phases
        error, *extremes = pinning.interface.truncation(mode_spacing)
        is_even = abs(pinning.mean - phases.midpoint) <= EVEN * phases.gap
        allowed = TENSION_ERROR_OF_DOMAINS if is_even else TENSION_ERROR_OF_DROPLETS
        in_ripples, in_bulk = (
            pinning.potential.curvature(np.array(phi))
            for phi in (extremes, [phases.lower, phases.upper])
        )
        is_calm = bool(np.all(np.abs(in_ripples - in_bulk) <= RIPPLE * in_bulk))
        is_plain = PLAIN_POINTS * mode_spacing <= phases.width  # such a grid gets no cut-off
        return (is_calm or is_plain) and error <= self.strictness * allowed
