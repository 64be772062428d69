"""A starting field of separate droplets: their profile, their number and their radii."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction
from math import comb, exp, log, log1p, pi, sqrt
from typing import TYPE_CHECKING

import numpy as np
from mpi4py import MPI

from parch.physics.phases import Phases
from parch.physics.placement import DOING, MOST_IN_ONE_TILE, Tiling, sent_to_blocks
from parch.physics.potentials.potential import Potential
from parch.physics.seeding_kernels import draw, place
from parch.physics.two_phases import TwoPhases
from parch.spectral.blocks import chunks
from parch.spectral.grid import AXES, Grid
from parch.support.compiler.jit import compile_in_turn
from parch.support.errors import InputError
from parch.support.parallel import together

if TYPE_CHECKING:
    from parch.spectral.transform import Transform

TAIL = 2.5  # the profile is drawn this many interface widths to each side of a droplet's surface
GAPS = (2.0, 1.0)  # the least gap between droplets, in interface widths; tried in this order
# The fraction of a box that discs and balls surely fill. Random addition jams at 0.55 and 0.38.
SURE_COVERAGE = {2: 0.4, 3: 0.25}
_DEPTHS = np.linspace(1, -1, 2001)  # below a droplet's surface, in units of the tail


@dataclass(frozen=True)
class Profile:
    """A field's values across a droplet's surface."""

    outside: float
    inside: float
    width: float  # of the interface
    shape: np.ndarray  # at r − R from −tail to +tail, in any units

    @classmethod
    def of_tanh(cls, outside: float, inside: float, width: float) -> Profile:
        return cls(outside, inside, width, np.tanh(2 * TAIL * _DEPTHS))

    @classmethod
    def in_equilibrium(
        cls, theory: TwoPhases, phases: Phases, radius: float, ndim: int, *, is_upper: bool
    ) -> Profile:
        """That of a droplet of the upper or the lower phase.

        The shape is that of a planar interface, x(φ) = ∫ ε dφ/√(2ΔF), where ΔF is F above the
        common tangent. Both phases are shifted by the Gibbs-Thomson potential Δμ = ±σ(d − 1)/(RΔφ),
        with the tension σ and the difference Δφ between the phases.
        """
        potential, side = theory.potential, 1 if is_upper else -1
        ends = np.array([phases.lower, phases.upper])
        fractions = 1 / (1 + np.exp(-np.linspace(-12, 12, 2001)))
        phi = phases.lower + phases.gap * fractions
        excess = potential.excess(phi) - np.interp(phi, ends, potential.excess(ends))
        dx_dphi = theory.epsilon / np.sqrt(2 * np.maximum(excess, 1e-14 * excess.max()))
        depth = np.append(0, np.cumsum((dx_dphi[1:] + dx_dphi[:-1]) / 2 * np.diff(phi)))
        depths = side * TAIL * phases.width * _DEPTHS
        upper = np.interp(depths, depth - depth[len(depth) // 2], fractions)
        mu_shift = side * phases.tension * (ndim - 1) / (radius * phases.gap)
        outside, inside = (_shifted(potential, end, mu_shift) for end in ends[::side])
        if outside is None or inside is None:
            raise _too_small(radius, phases.width)
        return cls(outside, inside, phases.width, upper)

    @property
    def excess(self) -> np.ndarray:
        """The values less that outside."""
        shape = self.shape
        return (self.inside - self.outside) * (shape - shape[-1]) / (shape[0] - shape[-1])

    def content(self, powers: np.ndarray) -> float:
        """What droplets add to ∫φ dV in d dimensions, from the sums of their R⁰, R¹, …, Rᵈ.

        With the profile p(s) at s = r − R, a droplet adds V ∫ (R + s)ᵈ (−p′(s)) ds, where V is the
        volume of the unit ball. This is expanded in the moments of −p′.
        """
        d, depths = len(powers) - 1, TAIL * self.width * np.linspace(-1, 1, len(self.shape))
        falls, depths = -np.diff(self.excess), (depths[1:] + depths[:-1]) / 2
        return _ball(d) * sum(
            comb(d, n) * (falls @ depths**n) * powers[d - n] for n in range(d + 1)
        )


@dataclass(frozen=True)
class Seeding:
    """Random droplets, as many as give the field its `mean`. They are the same on any ranks.

    The radii are log-normal, with a mean near `radius` and the relative standard deviation
    `spread`.
    """

    grid: Grid
    profile: Profile
    mean: float
    radius: float
    spread: float
    seed: int

    def fill(self, transform: Transform, out: np.ndarray, profile: Profile) -> None:
        """Fill this rank's block. Another field's `profile` gives that one the same droplets."""
        comm, grid, missing = transform.comm, self.grid, 3 - self.grid.ndim
        compile_in_turn(comm, lambda: _warm_up(out.dtype))
        tail = TAIL * profile.width
        near = sent_to_blocks(transform, self._placed(comm), tail)
        near = near[np.argsort(near[:, 4])]  # profiles that overlap are added in one order
        corner = [0] * missing + [part.start for part in transform.block]
        shape, spacing = ([1] * missing + [*row[::-1]] for row in (grid.shape, grid.spacing))
        for name in grid.walls:  # double the period, so that no profile wraps around a wall
            shape[2 - AXES.index(name)] *= 2
        out[...] = profile.outside
        block, where = out.reshape(-1, *out.shape[-2:]), map(np.array, (corner, shape, spacing))
        draw(block, *where, near[:, :3].copy(), near[:, 3].copy(), profile.excess, tail)

    def check_feasible(self) -> None:
        """Refuse what `fill` would refuse, with no field. Very many droplets are only counted."""
        if not self.is_tiled:
            self._placed(MPI.COMM_SELF)

    @property
    def is_tiled(self) -> bool:
        """Whether the droplets are so many that runs before format 4 placed them otherwise."""
        return self._count() > MOST_IN_ONE_TILE

    def _count(self) -> int:
        """The number of droplets that bring the field from the matrix's value to its mean."""
        grid, matrix = self.grid, self.profile.outside
        if self.radius < self.profile.width:
            raise _too_small(self.radius, self.profile.width)
        typical = self.radius * (1 + self.spread**2) ** ((grid.ndim - 1) / 2)
        each = self.profile.content(typical ** np.arange(grid.ndim + 1)) / grid.volume
        exact = (self.mean - matrix) / each
        if 1 <= round(exact) <= grid.points:
            return round(exact)
        remedy = "that is more than the grid has points"
        if exact < 1:
            remedy = f"one droplet needs a mean of {matrix + each:.6g}, and more need one further "
            remedy += "from the matrix's" + (", or a larger box" if exact > 0 else "")
        raise InputError(
            f"initial.mean = {self.mean:g} gives {max(round(exact), 0)} droplets of radius "
            f"{self.radius:g}, since the matrix around them has the value {matrix:.4g}; {remedy}"
        )

    def _placed(self, comm: MPI.Intracomm) -> np.ndarray:
        """This rank's part of the droplets, as rows of z, y, x, the radius and a number."""
        grid, count, width = self.grid, self._count(), self.profile.width
        sigma = sqrt(log1p(self.spread**2))
        likely_largest = self.radius * exp(sigma * sqrt(2 * log(count))) + width
        tiling = Tiling(comm, grid, count, likely_largest, self.seed)
        radii = self._radii(comm, tiling, sigma)
        for gap in GAPS:
            reach = {tile: own + gap * width / 2 for tile, own in radii.items()}
            if (centres := tiling.centres(reach)) is not None:
                rows = (np.column_stack([centres[n], radii[n], tiling.numbers(n)]) for n in radii)
                return np.vstack([np.empty((0, 5)), *rows])
        coverage = _ball(grid.ndim) * _powers(comm, reach.values(), grid.ndim)[-1] / grid.volume
        diameter = 2 * comm.allreduce(max((own[0] for own in reach.values()), default=0.0), max)
        remedy, matrix = "take a larger box", self.profile.outside
        if diameter > min(grid.length):
            remedy = f"the largest needs a box whose sides are over {diameter:.3g}"
        elif coverage > SURE_COVERAGE[grid.ndim]:
            mean = matrix + (self.mean - matrix) * SURE_COVERAGE[grid.ndim] / coverage
            remedy = f"take a mean nearer to the matrix's, {matrix:.3g}, such as {mean:.3g}"
        elif tiling.size > 1:
            remedy = "take a smaller initial.spread, or another seed"
        raise InputError(
            f"initial.mean = {self.mean:g} needs {count} droplets of radius {self.radius:g}, "
            f"which find no room apart from each other; {remedy}"
        )

    def _radii(self, comm: MPI.Intracomm, tiling: Tiling, sigma: float) -> dict[int, np.ndarray]:
        """Draw each tile's radii, largest first, and scale all so that the field has its mean."""
        ndim, wanted = self.grid.ndim, (self.mean - self.profile.outside) * self.grid.volume
        radii = {
            tile: np.sort(np.exp(sigma * random.standard_normal(len(tiling.numbers(tile)))))[::-1]
            for tile, random in tiling.streams.items()
        }
        count, total = _powers(comm, radii.values(), 1)
        radii = {tile: own * self.radius / (total / count) for tile, own in radii.items()}
        for _ in range(12):
            ratio = wanted / self.profile.content(_powers(comm, radii.values(), ndim))
            for own in radii.values():
                own *= ratio ** (1 / ndim)
        return radii


def _powers(comm: MPI.Intracomm, tiles: Collection[np.ndarray], most: int) -> np.ndarray:
    """ΣR⁰, ΣR¹, … over all tiles. Their sums are added exactly, so that the order has no effect."""
    sums = [
        sum(Fraction((radii if n == 1 else radii**n).sum()) for radii in tiles)
        for n in range(most + 1)
    ]
    return comm.allreduce(np.array(sums, object)).astype(float)


def _shifted(potential: Potential, phase: float, mu_shift: float) -> float | None:
    """Solve F′(φ) = F′(phase) + `mu_shift` for φ, on the convex branch that holds `phase`."""
    phi = potential.samples
    branch = np.cumsum(potential.curvature(phi) <= 0)
    phi = phi[branch == branch[np.abs(phi - phase).argmin()]][1:]
    slopes = potential.excess_slope(phi) - potential.excess_slope(phase)
    return float(np.interp(mu_shift, slopes, phi)) if slopes[0] < mu_shift < slopes[-1] else None


def _too_small(radius: float, width: float) -> InputError:
    return InputError(
        f"initial.radius = {radius:g} is too small for a droplet whose interface is "
        f"{width:.3g} wide"
    )


def _ball(ndim: int) -> float:
    return pi if ndim == 2 else 4 * pi / 3


def restore_mean(transform: Transform, out: np.ndarray, mean: float) -> None:
    """Shift the field by a constant, so that it has this mean.

    The rows' sums are added as integers, so the shift has the same bits on any number of ranks.
    """
    unit = 2.0**-70 * transform.comm.allreduce(float(max(out.max(), -out.min())), max)
    with together(transform.comm, DOING):
        rows = out.reshape(-1, out.shape[-1])
        sums = (total for part in chunks(rows.shape) for total in rows[part].sum(1, float))
        own = sum(round(total / unit) for total in sums)
    out += mean - transform.comm.allreduce(own) * unit / transform.grid.points


def _warm_up(real: np.dtype) -> None:
    """Compile the kernels by calling them on tiny arrays."""
    one, centres, cells = np.ones(3), np.zeros((1, 3)), np.full((1, 1, 1), -1)
    place(centres, 0, one[:1], one, centres, cells, np.empty(1, int))
    draw(np.zeros((1, 1, 1), real), *np.ones((2, 3), int), one, centres, one[:1], one, 1.0)
