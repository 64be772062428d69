"""A flat interface as a grid represents it: its tension, its ripples and its pinning.

The grid has points of the spacing h, and keeps the modes with |k| < π/h_m, where h_m = h/dealias.
The profile minimises the discrete energy h·Σ[F(φ) + ε²φ′²/2] among those modes. The two spacings
cause different errors:

- The missing modes raise the tension γ, and leave ripples that overshoot the phases. Both depend
  on h_m alone.
- The sum over the points aliases F, so the energy per area varies with the interface's position s
  as (B/2)·cos(2πs/h). The largest force of this barrier is πB/h. It balances the force γ/R of a
  curvature 1/R at the pinning radius R_pin = γh/(πB).
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from math import ceil, hypot, inf, pi
from typing import NamedTuple

import numpy as np

from parch.physics.phases import Phases
from parch.physics.potentials.potential import Potential
from parch.spectral.grid import Grid

FINEST = 16  # with more spacings than this across the interface, the grid's errors are neglected
LINE = 10  # interface widths: the least length of the line on which the profile is relaxed
NEGLIGIBLE = 1e-12  # a relative difference of energies that is round-off


class Truncation(NamedTuple):
    """The errors that the missing modes cause."""

    tension_error: float  # relative, and never negative
    lowest: float  # the extremes of φ, which ripples carry beyond the phases
    highest: float


@dataclass(frozen=True)
class FlatInterface:
    """The interface between the two phases of a potential. Its results are cached."""

    potential: Potential
    epsilon: float
    phases: Phases

    def pinning_radius(self, spacing: float, dealias: float = 1.0) -> float:
        """R_pin, for an interface that is normal to an axis, where the grid pins most."""
        return _pinning_radius(self, spacing, dealias)

    def truncation(self, mode_spacing: float) -> Truncation:
        """The errors of an interface that is normal to an axis with this h_m."""
        return _truncation(self, mode_spacing)

    def mean_tension(self, mode_spacings: tuple[float, ...]) -> float:
        """The tension that a pattern feels, averaged over directions, given each axis's h_m."""
        return self.phases.tension * (1 + _mean_tension_error(self, mode_spacings))

    def phases_on(self, grid: Grid) -> Phases:
        """The phases, with the tension that a pattern has under this grid's cut-off."""
        spacings = tuple(axis.mode_spacing for axis in grid.axes if axis.size > 2)
        if grid.dealias == 1 or not spacings:
            return self.phases
        return replace(self.phases, tension=self.mean_tension(spacings))


@lru_cache(maxsize=256)
def _pinning_radius(interface: FlatInterface, spacing: float, dealias: float) -> float:
    """Ripples make the interface feel the ends of the line, so the points move and it does not.

    Moving them by half a cell turns the sign of the barrier's term. That is done for two positions
    of the interface, a quarter of a cell apart, since the term's phase is not known.
    """
    phases = interface.phases
    if phases.width > FINEST * spacing:
        return inf
    # The number of modes is even, and as near to the fraction `dealias` as the line allows.
    least = ceil(LINE * phases.width / spacing) + 8
    cells = min(range(least, 2 * least), key=lambda n: round(abs((dealias * n + 1) % 2 - 1), 6))
    line = _Line(cells * spacing, cells, 2 * max(round(dealias * cells / 2), 1))
    differences = (
        _relax(interface, line, shift, on_edges=False)[0]
        - _relax(interface, line, shift, on_edges=True)[0]
        for shift in (0.0, spacing / 4)
    )
    barrier = hypot(*differences) / phases.tension
    return spacing / (pi * barrier) if barrier > NEGLIGIBLE else inf


@lru_cache(maxsize=256)
def _truncation(interface: FlatInterface, mode_spacing: float) -> Truncation:
    phases = interface.phases
    if phases.width > FINEST * mode_spacing:
        return Truncation(0.0, phases.lower, phases.upper)
    modes = 2 * ceil(LINE * phases.width / mode_spacing / 2) + 8
    line = _Line(modes * mode_spacing, 3 * modes, modes)  # so many points leave no aliasing
    energy, phi = _relax(interface, line, 0.0, on_edges=False)
    return Truncation(max(energy / phases.tension - 1, 0.0), float(phi.min()), float(phi.max()))


@lru_cache(maxsize=16)
def _mean_tension_error(interface: FlatInterface, mode_spacings: tuple[float, ...]) -> float:
    """The kept modes fill a box, so an interface with the normal n has h_m = max |nᵢ|·h_m,ᵢ."""
    normals = np.random.default_rng(0).normal(size=(4096, len(mode_spacings)))
    felt = np.abs(normals * mode_spacings).max(axis=1) / np.linalg.norm(normals, axis=1)
    nodes = np.linspace(felt.min(), felt.max(), 5)
    errors = [interface.truncation(h).tension_error + NEGLIGIBLE for h in nodes.tolist()]
    return float(np.exp(np.interp(felt, nodes, np.log(errors))).mean())


class _Line(NamedTuple):
    """From the bulk of one phase to that of the other, with the modes cos(πnx/length)."""

    length: float
    cells: int
    modes: int


@np.errstate(all="ignore")
def _relax(
    interface: FlatInterface, line: _Line, shift: float, *, on_edges: bool
) -> tuple[float, np.ndarray]:
    """The least energy per area, and φ, of an interface held `shift` from the line's middle.

    The points are the edges of the cells, or else their centres.
    """
    potential, phases, h = interface.potential, interface.phases, line.length / line.cells
    x = h * (np.arange(line.cells + 1) if on_edges else np.arange(line.cells) + 0.5)
    weights = np.full(len(x), h)
    if on_edges:  # the trapezoidal rule
        weights[[0, -1]] /= 2
    k = pi / line.length * np.arange(line.modes)
    basis = np.cos(np.outer(x, k))
    basis /= np.sqrt(weights @ basis**2)
    project, stiffness = basis.T * weights, (interface.epsilon * k) ** 2

    # F counts from its common tangent, so the bulk has no energy.
    at_lower, at_upper = potential.excess(np.array([phases.lower, phases.upper]))
    slope = (at_upper - at_lower) / phases.gap

    def field(modes: np.ndarray) -> np.ndarray:
        return phases.midpoint + basis @ modes

    def energy(modes: np.ndarray) -> float:
        phi = field(modes)
        bulk = potential.excess(phi) - at_lower - slope * (phi - phases.lower)
        return float(weights @ bulk + stiffness @ modes**2 / 2)

    profile = np.tanh(2 * (x - line.length / 2 - shift) / phases.width)
    modes = project @ profile * phases.gap / 2
    while not potential.admits(field(modes).min(), field(modes).max()):
        modes *= 0.99  # The first guess has ripples, which may cross a bound of F.
    # Steps are orthogonal to φ′, so the interface stays in place. The factor balances the matrix.
    translation = project @ (1 - profile**2) * phases.tension / (phases.width**1.5 * phases.gap**2)
    matrix = np.zeros((line.modes + 1, line.modes + 1))
    matrix[-1, :-1] = matrix[:-1, -1] = translation
    now = energy(modes)
    for _ in range(200):  # Newton's method, with backtracking
        phi = field(modes)
        matrix[:-1, :-1] = project * potential.curvature(phi) @ basis + np.diag(stiffness)
        gradient = project @ (potential.excess_slope(phi) - slope) + stiffness * modes
        step = np.linalg.solve(matrix, np.append(-gradient, 0))[:-1]
        step *= -np.sign(descent := step @ gradient)
        if abs(descent) < 0.01 * NEGLIGIBLE * phases.tension:
            break
        size = 1.0
        while size > 1e-6 and not (lower := energy(modes + size * step)) < now:
            size /= 2
        if size <= 1e-6:
            break
        modes, now = modes + size * step, lower
    return now, field(modes)
