"""All statistics of the current field, computed on all ranks with no field gathered."""

from math import log2, nan, pi

import numpy as np

from parch.analysis.droplets import droplet_sizes
from parch.analysis.interfaces import area_and_euler_characteristic, rehearse
from parch.analysis.quantities import SCALARS, Statistics
from parch.analysis.spectra import PairCorrelation, StructureFactor
from parch.compiler.jit import compile_in_turn
from parch.model.fields import pieces
from parch.stepping.integrator import Integrator

HISTOGRAM_BINS = 120


class Analyst:
    """Measures the field of an integrator. docs/analysis.md defines every quantity."""

    def __init__(self, integrator: Integrator) -> None:
        self._integrator, self._transform = integrator, integrator.stepper.transform
        equation, grid = integrator.stepper.equation, self._transform.grid
        self._potential = equation.potential
        compile_in_turn(self._transform.comm, lambda: rehearse(self._transform.real))
        self.phases = equation.phases(integrator.measures.mean)
        self._structure = StructureFactor(self._transform)
        self._correlation = PairCorrelation(self._transform)
        low, high = equation.potential.samples[[0, -1]]
        if self.phases:
            low, high = self.phases.midpoint + np.array([-0.75, 0.75]) * self.phases.gap
        self._phi_edges = np.linspace(low, high, HISTOGRAM_BINS + 1)
        self._size_edges = 2 ** (np.arange(int(4 * log2(grid.points)) + 2) / 4)
        self.axes = {
            "k": self._structure.k,
            "mode_counts": self._structure.mode_counts,
            "r": self._correlation.r,
            "phi": (self._phi_edges[:-1] + self._phi_edges[1:]) / 2,
            "droplet_volume": self._size_edges[:-1] * grid.volume / grid.points,
        }

    def measure(self) -> Statistics:
        stepper, now = self._integrator.stepper, self._integrator.measures
        scalars, curves = self._morphology(stepper.store.field())
        structure, tail = self._structure.measure(stepper.store.spectrum)
        correlation = self._correlation.measure(stepper.store.spectrum, stepper.store.lend())
        separated = self.phases.separated_variance(now.mean) if self.phases else 0.0
        scalars |= {
            "time": self._integrator.ledger.time,
            "length_k1": self._structure.length(structure),
            "length_energy": self._length_by_energy() if separated > 0 else nan,
            "length_correlation": self._correlation.first_zero(correlation),
            "variance": now.deviation**2,
            "separation": now.deviation**2 / separated if separated > 0 else nan,
            "spectral_tail": tail,
        }
        curves |= {"structure_factor": structure, "correlation": correlation}
        return Statistics({name: scalars[name] for name in SCALARS}, self.axes | curves)

    def _morphology(self, field: np.ndarray) -> tuple[dict[str, float], dict[str, np.ndarray]]:
        comm, grid = self._transform.comm, self._transform.grid
        level = self.phases.midpoint if self.phases else self._integrator.measures.mean
        upper = sum(int(np.count_nonzero(field[part] > level)) for part in pieces(field.shape))
        upper = comm.allreduce(upper)
        minority_is_above = 2 * upper <= grid.points
        area, euler = area_and_euler_characteristic(
            self._transform, field, level, minority_is_above
        )
        histogram = self._histogram(field)
        inside = self._transform.borrow_buffer(np.dtype(bool))
        (np.greater if minority_is_above else np.less_equal)(field, level, out=inside)
        counts, total_radius = self._droplets(inside)  # this overwrites the field
        droplets = int(counts.sum())
        scalars = {
            "interface_density": area / grid.volume,
            "fraction_lower": (grid.points - upper) / grid.points,
            "fraction_upper": upper / grid.points,
            "euler_characteristic": euler,
            "droplets": droplets,
            "droplet_radius": total_radius / droplets if droplets else nan,
        }
        return scalars, {"histogram": histogram, "droplet_counts": counts}

    def _droplets(self, inside: np.ndarray) -> tuple[np.ndarray, float]:
        """How many there are of each size, and the sum of their radii."""
        comm, grid = self._transform.comm, self._transform.grid
        in_unit_balls = grid.volume / grid.points / (pi if grid.ndim == 2 else 4 * pi / 3)
        counts, radii = np.zeros(len(self._size_edges) - 1, np.int64), 0.0
        for sizes in droplet_sizes(self._transform, inside, self._integrator.stepper.store.lend()):
            counts += np.histogram(sizes, self._size_edges)[0]
            radii += float(((sizes * in_unit_balls) ** (1 / grid.ndim)).sum())
        return comm.allreduce(counts), comm.allreduce(radii)

    def _histogram(self, field: np.ndarray) -> np.ndarray:
        low, width = self._phi_edges[0], self._phi_edges[1] - self._phi_edges[0]
        counts = np.zeros(HISTOGRAM_BINS, np.int64)
        for part in pieces(field.shape):
            bins = ((field[part].ravel() - low) / width).clip(0, HISTOGRAM_BINS - 1)
            counts += np.bincount(bins.astype(np.intp), minlength=HISTOGRAM_BINS)
        return self._transform.comm.allreduce(counts) / (self._transform.grid.points * width)

    def _length_by_energy(self) -> float:
        assert self.phases is not None
        now, ends = self._integrator.measures, np.array([self.phases.lower, self.phases.upper])
        bulk = np.interp(now.mean, ends, self._potential.excess(ends))
        excess = float(now.excess_energy / self._transform.grid.volume - bulk)
        return self.phases.tension / excess if excess > 0 else nan
