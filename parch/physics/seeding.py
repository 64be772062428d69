"""A starting field of separate droplets, with the equilibrium profile and phase compositions."""

from __future__ import annotations

from dataclasses import dataclass
from math import comb, log1p, pi, sqrt
from typing import TYPE_CHECKING

import numpy as np

from parch.physics.phases import Phases
from parch.physics.potentials.potential import Potential
from parch.physics.seeding_kernels import draw, place
from parch.spectral.blocks import chunks
from parch.spectral.grid import AXES, Grid
from parch.support.compiler.jit import compile_in_turn
from parch.support.errors import InputError
from parch.support.parallel import on_root, together

if TYPE_CHECKING:
    from parch.spectral.transform import Transform

TAIL = 2.5  # the profile is drawn this many interface widths to each side of a droplet's surface
GAPS = (2.0, 1.0)  # the least gap between droplets, in interface widths; tried in this order
TRIALS_PER_DROPLET, BATCH = 200, 2**16
MOST_DROPLETS, MOST_REHEARSED = 10**8, 10**5
# The fraction of a box that discs and balls surely fill. Random addition jams at 0.55 and 0.38.
SURE_COVERAGE = {2: 0.4, 3: 0.25}


@dataclass(frozen=True)
class Seeding:
    """Random droplets of the minority phase, as many as give the field its `mean`.

    The radii are log-normal, with a mean near `radius` and the relative standard deviation
    `spread`.
    """

    potential: Potential
    epsilon: float
    phases: Phases
    mean: float
    radius: float
    spread: float
    seed: int

    def fill(self, transform: Transform, out: np.ndarray) -> None:
        """Fill this rank's block. Rank 0 places the droplets, so the rank count does not matter."""
        comm, grid, missing = transform.comm, transform.grid, 3 - transform.grid.ndim
        matrix, profile = self._profile(grid.ndim)
        compile_in_turn(comm, lambda: _warm_up(out.dtype))
        centres, radii = on_root(comm, lambda: self._placed(grid, matrix, profile), "seed droplets")
        corner = [0] * missing + [part.start for part in transform.block]
        shape, spacing = ([1] * missing + [*row[::-1]] for row in (grid.shape, grid.spacing))
        out[...] = matrix
        block, tail = out.reshape(-1, *out.shape[-2:]), TAIL * self.phases.width
        for name in grid.walls:  # double the period, so that no profile wraps around a wall
            shape[2 - AXES.index(name)] *= 2
        draw(block, *map(np.array, (corner, shape, spacing)), centres, radii, profile, tail)

    def check_feasible(self, grid: Grid) -> None:
        """Refuse what `fill` would refuse, with no field. Very many droplets are only counted."""
        matrix, profile = self._profile(grid.ndim)
        if self._count(grid, matrix, profile) <= MOST_REHEARSED:
            self._placed(grid, matrix, profile)

    def _profile(self, ndim: int) -> tuple[float, np.ndarray]:
        """Return φ in the matrix, and a droplet's excess over it at r − R from −tail to +tail.

        The shape is that of a planar interface, x(φ) = ∫ ε dφ/√(2ΔF), where ΔF is F above the
        common tangent. Both phases are shifted by the Gibbs-Thomson potential Δμ = ±σ(d − 1)/(RΔφ),
        with the tension σ and the difference Δφ between the phases.
        """
        phases, potential = self.phases, self.potential
        ends = np.array([phases.lower, phases.upper])
        fractions = 1 / (1 + np.exp(-np.linspace(-12, 12, 2001)))
        phi = phases.lower + phases.gap * fractions
        excess = potential.excess(phi) - np.interp(phi, ends, potential.excess(ends))
        dx_dphi = self.epsilon / np.sqrt(2 * np.maximum(excess, 1e-14 * excess.max()))
        depth = np.append(0, np.cumsum((dx_dphi[1:] + dx_dphi[:-1]) / 2 * np.diff(phi)))
        side = 1 if self.mean <= phases.midpoint else -1  # 1 if the droplets are the upper phase
        depths = side * TAIL * phases.width * np.linspace(1, -1, 2001)
        upper = np.interp(depths, depth - depth[len(depth) // 2], fractions)
        mu_shift = side * phases.tension * (ndim - 1) / (self.radius * phases.gap)
        matrix, inside = (self._shifted(end, mu_shift) for end in ends[::side])
        return matrix, (inside - matrix) * (upper - upper[-1]) / (upper[0] - upper[-1])

    def _shifted(self, phase: float, mu_shift: float) -> float:
        """Solve F′(φ) = F′(phase) + `mu_shift` for φ, on the convex branch that holds `phase`."""
        phi = self.potential.samples
        branch = np.cumsum(self.potential.curvature(phi) <= 0)
        phi = phi[branch == branch[np.abs(phi - phase).argmin()]][1:]
        slopes = self.potential.excess_slope(phi) - self.potential.excess_slope(phase)
        if self.radius < self.phases.width or not slopes[0] < mu_shift < slopes[-1]:
            raise InputError(
                f"initial.radius = {self.radius:g} is too small for a droplet whose interface is "
                f"{self.phases.width:.3g} wide"
            )
        return float(np.interp(mu_shift, slopes, phi))

    def _placed(self, grid: Grid, matrix: float, profile: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the droplets' centres and radii."""
        random = np.random.Generator(np.random.Philox(key=self.seed))
        radii = self._radii(grid, matrix, profile, random)
        for gap in GAPS:
            reach = radii + gap * self.phases.width / 2
            if (centres := _centres(grid, reach, random)) is not None:
                return centres, radii
        coverage = _ball(grid.ndim) * np.sum(reach**grid.ndim) / grid.volume
        remedy = "take a larger box"
        if 2 * reach[0] > min(grid.length):
            remedy = f"the largest needs a box whose sides are over {2 * reach[0]:.3g}"
        elif coverage > SURE_COVERAGE[grid.ndim]:
            mean = matrix + (self.mean - matrix) * SURE_COVERAGE[grid.ndim] / coverage
            remedy = f"take a mean nearer to the matrix's, {matrix:.3g}, such as {mean:.3g}"
        raise InputError(
            f"initial.mean = {self.mean:g} needs {len(radii)} droplets of radius {self.radius:g}, "
            f"which find no room apart from each other; {remedy}"
        )

    def _count(self, grid: Grid, matrix: float, profile: np.ndarray) -> int:
        """The number of droplets that bring the field from the matrix's value to its mean."""
        typical = self.radius * (1 + self.spread**2) ** ((grid.ndim - 1) / 2)
        each = self._content(grid.ndim, profile, np.array([typical])) / grid.volume
        exact = (self.mean - matrix) / each
        if 1 <= round(exact) <= MOST_DROPLETS:
            return round(exact)
        remedy = "take a smaller box or a larger radius"
        if exact < 1:
            remedy = f"one droplet needs a mean of {matrix + each:.6g}, and more need one further "
            remedy += "from the matrix's" + (", or a larger box" if exact > 0 else "")
        raise InputError(
            f"initial.mean = {self.mean:g} gives {max(round(exact), 0)} droplets of radius "
            f"{self.radius:g}, since the matrix around such droplets has φ = {matrix:.4g}; {remedy}"
        )

    def _radii(
        self, grid: Grid, matrix: float, profile: np.ndarray, random: np.random.Generator
    ) -> np.ndarray:
        """Draw radii, largest first, and scale them so that the field has its mean."""
        count, wanted = self._count(grid, matrix, profile), (self.mean - matrix) * grid.volume
        radii = np.sort(np.exp(sqrt(log1p(self.spread**2)) * random.standard_normal(count)))[::-1]
        radii = radii * self.radius / radii.mean()
        for _ in range(12):
            radii *= (wanted / self._content(grid.ndim, profile, radii)) ** (1 / grid.ndim)
        return radii

    def _content(self, d: int, profile: np.ndarray, radii: np.ndarray) -> float:
        """What droplets of these radii add to ∫φ dV, in d dimensions.

        With the profile p(s) at s = r − R, a droplet adds V ∫ (R + s)ᵈ (−p′(s)) ds, where V is the
        volume of the unit ball. This is expanded in the moments of −p′.
        """
        depths = TAIL * self.phases.width * np.linspace(-1, 1, len(profile))
        falls, depths = -np.diff(profile), (depths[1:] + depths[:-1]) / 2
        moments = [falls @ depths**n for n in range(d + 1)]
        powers = (comb(d, n) * moments[n] * np.sum(radii ** (d - n)) for n in range(d + 1))
        return _ball(d) * sum(powers)


def _ball(ndim: int) -> float:
    return pi if ndim == 2 else 4 * pi / 3


def _centres(grid: Grid, reach: np.ndarray, random: np.random.Generator) -> np.ndarray | None:
    """Place spheres of the radii `reach` by random sequential addition, or return None if it jams.

    The centres are (z, y, x), measured from the first grid point.
    """
    if 2 * reach[0] > min(grid.length):
        return None
    sides = np.array([*grid.length, reach[0]][2::-1])
    side = max(2 * reach[0], (grid.volume / len(reach)) ** (1 / grid.ndim))
    heads = np.full(np.maximum(sides // side, 1).astype(int), -1)
    centres, links, placed = np.zeros((len(reach), 3)), np.empty(len(reach), int), 0
    for _ in range(1 + TRIALS_PER_DROPLET * len(reach) // BATCH):
        trials = random.random((BATCH, 3)) * sides * [grid.ndim == 3, 1, 1]
        for name in grid.walls:
            along, margin = 2 - AXES.index(name), reach[placed]
            trials[:, along] *= 1 - 2 * margin / sides[along]
            trials[:, along] += margin - grid.spacing[AXES.index(name)] / 2
        before, placed = placed, place(trials, placed, reach, sides, centres, heads, links)
        if placed in (before, len(reach)):
            break
    return centres if placed == len(reach) else None


def restore_mean(transform: Transform, out: np.ndarray, mean: float) -> None:
    """Shift the field by a constant, so that it has this mean.

    The rows' sums are added as integers, so the shift has the same bits on any number of ranks.
    """
    unit = 2.0**-70 * transform.comm.allreduce(float(max(out.max(), -out.min())), max)
    with together(transform.comm, "seed droplets"):
        rows = out.reshape(-1, out.shape[-1])
        sums = (total for part in chunks(rows.shape) for total in rows[part].sum(1, float))
        own = sum(round(total / unit) for total in sums)
    out += mean - transform.comm.allreduce(own) * unit / transform.grid.points


def _warm_up(real: np.dtype) -> None:
    """Compile the kernels by calling them on tiny arrays."""
    one, centres, cells = np.ones(3), np.zeros((1, 3)), np.full((1, 1, 1), -1)
    place(centres, 0, one[:1], one, centres, cells, np.empty(1, int))
    draw(np.zeros((1, 1, 1), real), *np.ones((2, 3), int), one, centres, one[:1], one, 1.0)
