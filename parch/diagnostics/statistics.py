"""All statistics of the current field, computed on all ranks with no field gathered."""

from dataclasses import replace
from math import isnan, log2, nan
from typing import Any

import numpy as np
from mpi4py import MPI

from parch.diagnostics.ageing import Autocorrelation
from parch.diagnostics.curvature import curvature_distributions
from parch.diagnostics.curvature_kernels import Profile
from parch.diagnostics.droplets import Droplets, droplet_sizes, find_droplets
from parch.diagnostics.formulas import errors_against
from parch.diagnostics.interfaces import area_and_euler_characteristic
from parch.diagnostics.kernels import LANES, count_values
from parch.diagnostics.quantities import (
    CURVES,
    SCALARS,
    SCALED_CURVATURES,
    SEPARATED,
    Statistics,
    curvature_edges,
    radius_of,
)
from parch.diagnostics.spectra import PairCorrelation, StructureFactor, WalledStructureFactor
from parch.expressions.formula import Formula
from parch.physics.equation import Equation
from parch.physics.flat_interface import FlatInterface
from parch.physics.phases import Phases, length_by_energy
from parch.physics.potentials.inhomogeneous import InhomogeneousEnergy
from parch.spectral.decomposition import Decomposition
from parch.spectral.field import Field
from parch.spectral.grid import AXES, Grid
from parch.spectral.transform import Transform
from parch.stepping.step_diagnostics import StepDiagnostics
from parch.support.compiler.jit import compile_in_turn

HISTOGRAM_BINS = 120
# The curvature is taken from artanh(u), with u = ±ARTANH_RANGE in the two phases. That is below 1,
# because the Gibbs-Thomson shift carries φ a little beyond them.
ARTANH_RANGE = 0.95
LEAST_GAP = 0.4  # a field that covers less than this fraction of its span has not yet separated
FAINT = 0.02  # of its range of values: a field that varies by less has no domains


class Analyst:
    """Measures one field at any time. docs/analysis.md defines every quantity.

    `phase` is the one whose droplets are counted. `span` has the range of a named field's values as
    its two phases. Without a theory of two phases, the field's extremes stand for those, as
    they always do for a derived field. `solution` is the exact one, if that is known.

    If F depends on the position, the phases are those of its most unstable place. Whatever needs a
    threshold is then NaN, unless that threshold parts the phases at every place.
    """

    def __init__(
        self,
        transform: Transform,
        equation: Equation,
        mean: float,
        phase: str,
        span: Phases | None = None,
        is_conserved: bool = True,
        is_derived: bool = False,
        solution: Formula | None = None,
    ) -> None:
        self._is_derived, self._solution = is_derived, solution
        self._has_theory = bool(equation.softest.theory) and not is_derived
        self._is_above, self._span = phase == "upper", span
        self._height = 0.0 if is_conserved else 0.5  # only conservation gives C(r) a zero
        self._transform, self._equation, grid = transform, equation, transform.grid
        compile_in_turn(self._transform.comm, lambda: _warm_up(transform.real, grid))
        self.phases = equation.softest.phases(mean) if self._has_theory else span
        self._structure = (WalledStructureFactor if grid.walls else StructureFactor)(transform)
        self._correlation = PairCorrelation(self._transform)
        if fixed := span or (equation.theory and not equation.energy.program and self.phases):
            low, high = fixed.midpoint + np.array([-0.75, 0.75]) * fixed.gap
        else:
            low, high = equation.energy.interface_compositions([True])[0, [0, -1]]
        self._phi_edges = np.linspace(low, high, HISTOGRAM_BINS + 1)
        self._size_edges = 2 ** (np.arange(int(4 * log2(grid.points)) + 2) / 4)
        self.axes = {
            "k": self._structure.k,
            "mode_counts": self._structure.mode_counts,
            "r": self._correlation.r,
            "phi": (self._phi_edges[:-1] + self._phi_edges[1:]) / 2,
            "droplet_volume": self._size_edges[:-1] * grid.volume / grid.points,
            "curvature": SCALED_CURVATURES,
            "curvature_widths": np.diff(curvature_edges()),
        }
        self.axes |= {name: grid.axes[AXES.index(name)].points for name in grid.walls}
        if grid.ndim == 3:
            self.axes |= dict.fromkeys(CURVES["shape_distribution"], SCALED_CURVATURES)

    def measure(self, field: Field, now: StepDiagnostics, time: float) -> Statistics:
        if isnan(now.deviation):  # a derived field that is not finite
            return Statistics(dict.fromkeys(SCALARS, nan) | {"time": time}, dict(self.axes))
        errors = errors_against(self._solution, field, time) if self._solution else {}
        scalars, curves = self._morphology(field, now)
        structure, tail = self._structure.measure(field.spectrum)
        if self._transform.grid.walls:
            power = structure * self._structure.mode_counts
            correlation = self._correlation.of_structure(self._structure.k, power)
        else:
            with field.borrow() as scratch:
                correlation = self._correlation.measure(field.spectrum, scratch)
        in_modes = now.deviation**2
        if self._is_derived:  # some of its variance may lie beyond the cut-off
            in_modes = structure @ self._structure.mode_counts / self._transform.grid.volume
        lengths = self._structure.lengths_by_axis(field.spectrum, in_modes)
        scalars |= {f"length_{name}": length for name, length in zip(AXES, lengths, strict=True)}
        scalars |= self._of_the_phases(now)
        scalars |= {
            "time": time,
            "length_k1": self._structure.length(structure),
            "length_correlation": self._correlation.first_crossing(correlation, self._height),
            "variance": now.deviation**2,
            "spectral_tail": tail,
        }
        curves |= {"structure_factor": structure, "correlation": correlation}
        return Statistics({name: scalars[name] for name in SCALARS} | errors, self.axes | curves)

    def droplets(self, field: Field, now: StepDiagnostics) -> Droplets:
        return find_droplets(self._transform, field.values(), self._level(now), self._is_above)

    def _level(self, now: StepDiagnostics) -> float:
        """Bring the phases up to date, and return the value of φ that parts them."""
        if self._span and not self._has_theory:
            own = replace(self._span, lower=now.low, upper=now.high)
            self.phases = own if own.gap > 0 else self._span
        elif self._equation.energy.program:
            self.phases = self._equation.at(now.time).softest.phases(now.mean)
        level = self.phases.midpoint if self.phases else now.mean
        scale = self._span.gap if self._span else self._equation.energy.scale
        if not self._has_threshold(now):  # a level beyond the field, so that nothing is counted
            level = now.high + scale if self._is_above else now.low - scale
        elif not (self._has_theory and self.phases) and now.high - now.low < FAINT * scale:
            # A level that follows the field would make droplets of a stable mixture's ripples.
            level += scale if self._is_above else -scale
        return float(self._transform.real.type(level))  # comparisons in either precision then agree

    def _has_threshold(self, now: StepDiagnostics) -> bool:
        """Whether the midpoint of the current `phases` parts two phases all over the box."""
        energy = self._equation.at(now.time).energy
        if self._is_derived or not isinstance(energy, InhomogeneousEnergy):
            return True
        phases = self.phases if self._has_theory else None
        return energy.has_uniform_phases or bool(
            phases and energy.is_unstable_everywhere([phases.midpoint])
        )

    def _morphology(
        self, field: Field, now: StepDiagnostics
    ) -> tuple[dict[str, float], dict[str, Any]]:
        transform, grid, values = self._transform, self._transform.grid, field.values()
        level = self._level(now)
        histogram, upper = _histogram(transform, values, self._phi_edges, level)
        area, euler = area_and_euler_characteristic(
            transform, values, level, now.high - now.low, self._is_above
        )
        gap = self.phases.gap if self.phases else self._phi_edges[-1] - self._phi_edges[0]
        scale = (-2 if self._is_above else 2) * ARTANH_RANGE / float(gap)
        curves = curvature_distributions(transform, values, Profile(level, scale), area)
        curves |= {f"profile_{name}": _profile(transform, values, name) for name in grid.walls}
        with field.borrow() as values:
            counts, total_radius = self._droplets(values, level, self._is_above)
        density, has_genus = area / grid.volume, grid.ndim == 3 and area > 0
        droplets = int(counts.sum())
        scalars = {
            "interface_density": density,
            "fraction_lower": (grid.points - upper) / grid.points,
            "fraction_upper": upper / grid.points,
            "euler_characteristic": euler,
            "droplets": droplets,
            "droplet_radius": total_radius / droplets if droplets else nan,
            "scaled_genus": -euler / grid.volume / density**3 if has_genus else nan,
        }
        if not self._has_threshold(now):
            scalars = dict.fromkeys(scalars, nan)
        return scalars, curves | {"histogram": histogram, "droplet_counts": counts}

    def _droplets(self, field: np.ndarray, level: float, above: bool) -> tuple[np.ndarray, float]:
        """The number of droplets in each bin of sizes, and the sum of their radii."""
        comm, grid = self._transform.comm, self._transform.grid
        counts, radii = np.zeros(len(self._size_edges) - 1, np.int64), 0.0
        for sizes in droplet_sizes(self._transform, field, level, above):
            counts += np.histogram(sizes, self._size_edges)[0]
            radii += float(radius_of(sizes * (grid.volume / grid.points), grid.ndim).sum())
        return comm.allreduce(counts), comm.allreduce(radii)

    def _of_the_phases(self, now: StepDiagnostics) -> dict[str, float]:
        """The statistics that compare the field with two phases in equilibrium."""
        found = dict.fromkeys(("length_energy", "separation", "pinning"), nan)
        grid, equation = self._transform.grid, self._equation.at(now.time)
        separated = self.phases.separated_variance(now.mean) if self.phases else 0.0
        if self._span and not self._has_theory:
            reach = min(1.0, (now.high - now.low) / (LEAST_GAP * self._span.gap))
            found["separation"] = (reach * now.deviation) ** 2 / separated if separated > 0 else 0.0
        if self._has_theory and isinstance(equation.energy, InhomogeneousEnergy):
            separated = _mean_separated_variance(equation, now.mean)
        if not (self._has_theory and self.phases and separated > 0):
            return found
        found["separation"] = now.deviation**2 / separated
        if not equation.theory:
            return found
        density = (now.excess_energy - now.extra_energy) / grid.volume
        if equation.theory.is_exact:  # or else interfaces have no one tension
            potential, epsilon = equation.theory.potential, equation.theory.epsilon
            phases = FlatInterface(potential, epsilon, self.phases).phases_on(grid)
            found["length_energy"] = length_by_energy(potential, phases, now.mean, density)
        if found["separation"] >= SEPARATED and (pinning := equation.pinning(grid, now.mean)):
            found["pinning"] = pinning.radius_of_pattern(density) / pinning.radius(pinning.spacing)
        return found


@np.errstate(all="ignore")
def _mean_separated_variance(equation: Equation, mean: float) -> float:
    """The variance of φ if every place had this mean, and had split into its own phases."""
    assert isinstance(equation.energy, InhomogeneousEnergy)
    local = (replace(equation, energy=own).phases(mean) for own in equation.energy.across_the_box)
    return float(np.mean([max(own.separated_variance(mean), 0) if own else 0 for own in local]))


def _histogram(
    transform: Transform, field: np.ndarray, edges: np.ndarray, level: float
) -> tuple[np.ndarray, int]:
    """The probability density of φ, and the number of points above the level."""
    comm, length, width = transform.comm, field.shape[-1], edges[1] - edges[0]
    counts, work = np.zeros((len(edges) - 1, LANES), np.int64), np.empty(length, np.uint32)
    above = count_values(field.reshape(-1, length), edges[0], 1 / width, level, counts, work)
    density = comm.allreduce(counts.sum(axis=1)) / (transform.grid.points * width)
    return density, comm.allreduce(above)


def _profile(transform: Transform, field: np.ndarray, name: str) -> np.ndarray:
    """The mean of φ on each plane across this axis."""
    along = field.ndim - 1 - AXES.index(name)
    sums = np.zeros(transform.grid.field_shape[along])
    sums[transform.block[along]] = field.sum(tuple({*range(field.ndim)} - {along}), float)
    return transform.comm.allreduce(sums) * len(sums) / transform.grid.points


def _warm_up(real: np.dtype, like: Grid) -> None:
    """Compile every kernel that a run on this grid needs, by calling it on a tiny one."""
    grid = Grid((4, 4), (4.0, 4.0), (0.0, 0.0), dealias=like.dealias)
    transform = Transform(MPI.COMM_SELF, Decomposition(grid, 1), real)
    field = np.zeros(transform.block_shape, real)
    spectrum = np.zeros(transform.modes_shape, transform.complex)
    _histogram(transform, field, np.arange(2.0), 0.0)
    area_and_euler_characteristic(transform, field, 0.0, 1.0, True)
    curvature_distributions(transform, field, Profile(0.0, 1.0), 1.0)
    structure = (WalledStructureFactor if like.walls else StructureFactor)(transform)
    structure.measure(spectrum)
    structure.lengths_by_axis(spectrum, 1.0)
    PairCorrelation(transform).average(field)
    droplet_sizes(transform, field, 0.0, True)
    ageing = Autocorrelation(transform)
    ageing.make_room(0.0)
    ageing.measure([0.0], spectrum, 1.0)
    transform.close()
