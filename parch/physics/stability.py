"""Linear stability of a uniform field: which small waves grow on it, and how fast.

Waves of the components with the wavevector k obey ψ̂_t = Jψ̂. Without further terms,

    J = −m·(H + ε²|k|²),

where H is the Hessian of F, and the matrix m is M|k|² among conserved components and M among
the others. A frozen component has m = 0, and one without a gradient energy has ε = 0.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import sqrt

import numpy as np

from parch.physics.coexistence import width_at_coexistence
from parch.physics.equation import Equation
from parch.physics.potentials.coupled import CoupledEnergy
from parch.physics.terms.kernel import Kernel
from parch.physics.well_posedness import backward_diffusion
from parch.spectral.grid import Grid

TRIED_WAVES = np.geomspace(1e-4, 1e3, 400)  # |k|², over that of an interface
WIDEST_SEARCH = 1e-20  # the least such ratio, since a tiny ε says nothing of a term's own scale
SHORTEST_WAVES = 1e8  # |k|² over the least in the box, if there is no ε to give a scale
PEAKS, POINTS_PER_PEAK = 3, 17
Composition = tuple[float, ...]  # one value for each component


def wave_rates(equation: Equation, k2: np.ndarray, composition: Composition) -> np.ndarray:
    """For each |k|², the largest real part of J's eigenvalues."""
    components = equation.components
    typical = np.sqrt(np.outer(components.mobilities, components.mobilities))
    mobility = equation.mobility.matrix(composition) * typical
    gradient = k2[:, None, None] * np.diag(np.square(components.epsilons))
    rates = mobility * np.where(components.conserved, k2[:, None], 1.0)[..., None]
    jacobian = -rates @ (equation.energy.hessian(np.array(composition)) + gradient)
    jacobian = jacobian + sum(
        term.growth_rates(k2, composition)
        - rates @ np.broadcast_to(term.stiffness(k2), rates.shape)
        for term in equation.further
    )
    if len(composition) == 1:
        return jacobian[:, 0, 0]
    return np.linalg.eigvals(np.nan_to_num(jacobian)).real.max(axis=1)


@lru_cache(maxsize=4)
def fastest_wave(
    equation: Equation, composition: Composition, least_k2: float = 0.0
) -> tuple[float, float]:
    """The rate and the |k|² ≥ least_k2 of the wave that grows the fastest, or decays the least."""
    theory = equation.theory
    if theory and theory.coarsens_freely and theory.epsilon:  # Cahn's closed form
        (phi,) = composition
        curvature, mobility = float(theory.potential.curvature(phi)), equation.mobility
        k2 = max(-curvature / (2 * theory.epsilon**2), least_k2)
        return -mobility.largest(phi, phi) * k2 * (curvature + theory.epsilon**2 * k2), k2
    unstable = -_least_curvatures(equation, np.array(composition)[:, None])[0]  # up to this |k|²
    if equation.traits.alters_growth:
        if epsilon := min(filter(None, equation.components.epsilons), default=0.0):
            usual = max(abs(unstable), abs(equation.energy.least_curvature) / epsilon**2)
        else:
            usual = least_k2 * SHORTEST_WAVES or SHORTEST_WAVES**2
        usual = max(usual, least_k2) or 1.0
        ends = least_k2 or WIDEST_SEARCH * usual, TRIED_WAVES[-1] * usual
        tried = _near_peaks(equation, np.geomspace(*ends, len(TRIED_WAVES)), composition)
    else:
        tried = np.maximum(unstable * TRIED_WAVES[:240:2], least_k2)
    rates = wave_rates(equation, tried, composition)
    return float(rates.max()), float(tried[rates.argmax()])


def _near_peaks(equation: Equation, k2: np.ndarray, composition: Composition) -> np.ndarray:
    """Closer |k|² around the highest local maxima of the rate, since a band can be narrow."""
    rates = np.concatenate([[-np.inf], wave_rates(equation, k2, composition), [-np.inf]])
    peaks = np.flatnonzero((rates[1:-1] >= rates[:-2]) & (rates[1:-1] >= rates[2:]))
    highest = k2[peaks[np.argsort(rates[1:-1][peaks])[-PEAKS:]]] if peaks.size else k2[:1]
    factors = (k2[1] / k2[0]) ** np.linspace(-1, 1, POINTS_PER_PEAK)
    return np.maximum(np.outer(highest, factors).ravel(), k2[0])


def growth_rate(equation: Equation, composition: Composition, least_k2: float = 0.0) -> float:
    """σ, the rate of the fastest wave, or 0 if the uniform field is stable."""
    if len(composition) > 1 and equation.traits.reacts:
        # Reactions move the means in every step. Rounded ones spare most searches for the wave.
        composition = tuple(float(f"{mean:.3g}") for mean in composition)
    return max(0.0, fastest_wave(equation, composition, least_k2)[0])


def stiffest_rate(
    equation: Equation,
    grid: Grid,
    composition: Composition,
    mobility: float,
    curvatures: Sequence[float],
) -> float:
    """The fastest decay of any mode of the grid, for fields that reach this M and these F″."""
    k2, components = grid.largest_k2, equation.components
    stiffness = np.square(components.epsilons) * k2 + np.abs(curvatures)
    rates = mobility * np.array(components.mobilities) * np.where(components.conserved, k2, 1.0)
    rate = float((rates * stiffness).max())
    if not equation.traits.alters_growth:
        return rate
    tried = np.geomspace(grid.least_k2, k2, 50)
    return max(rate, np.abs(wave_rates(equation, tried, composition)).max())


def spinodal_time(equation: Equation) -> float | None:
    """1/σ at the most unstable composition, or None if all are stable or σ has no bound."""
    composition = _softest(equation)[1]
    if backward_diffusion(equation, np.array(composition)[:, None]):
        return None
    rate = growth_rate(equation, composition)
    return 1 / rate if rate > 0 else None


@lru_cache(maxsize=64)
def interface_width(
    equation: Equation, mean: float, means: Composition | None = None
) -> float | None:
    """The width of an interface, or None if there is only one phase or no gradient energy.

    Without the theory of two phases, a lower bound is √8 over the largest k that any composition
    lets grow, which is exact for a quartic. The bound serves unless the lasting `means` of all
    components are known, which tell the phases.
    """
    if equation.softest is not equation:
        return interface_width(equation.softest, mean)
    if equation.theory:
        return phases.width if (phases := equation.phases(mean)) else None
    least, softest = _softest(equation)
    if (with_kernels := _edge_of_growth(equation, softest)) > (k2 := max(-least, 0.0)):
        return sqrt(8 / with_kernels)
    if not k2:
        return None
    width = None
    if means and all(equation.components.mobilities) and isinstance(equation.energy, CoupledEnergy):
        width = width_at_coexistence(equation.energy, equation.components, means)
    return max(width or 0.0, sqrt(8 / k2))


def why_no_interface(equation: Equation) -> str:
    """The reason for which `interface_width` is None."""
    if equation.energy.least_curvature < 0 and not equation.epsilon:
        return "with epsilon = 0 the interfaces have no width"
    return "the free energy has only one phase"


def _edge_of_growth(equation: Equation, composition: Composition) -> float:
    """The |k|² up to which waves grow under a kernel, which can narrow interfaces. Else 0."""
    if not any(isinstance(term, Kernel) for term in equation.further):
        return 0.0
    k2 = fastest_wave(equation, composition)[1] * np.geomspace(1, 1e3 / WIDEST_SEARCH, 1000)
    grows = wave_rates(equation, k2, composition) > 0
    return float(k2[grows][-1]) if grows.any() and not grows[-1] else 0.0


@lru_cache(maxsize=64)
def _softest(equation: Equation) -> tuple[float, Composition]:
    """The least eigenvalue of H/ε² that interfaces can meet, and the composition that has it."""
    _, _, _, mobilities, conserved = equation.components
    is_held = [kind or not mobility for kind, mobility in zip(conserved, mobilities, strict=True)]
    points = equation.energy.interface_compositions(is_held)
    least = _least_curvatures(equation, points)
    order = least if least.any() else np.linalg.eigvalsh(equation.energy.hessian(points))[:, 0]
    return least.min(), tuple(points[:, order.argmin()].tolist())


def _least_curvatures(equation: Equation, points: np.ndarray) -> np.ndarray:
    """The least eigenvalue of H/ε² among the components that move and have an ε, or else 0.

    Those with ε = 0 follow the others along their stable directions, which softens H.
    """
    epsilons = np.array(equation.components.epsilons)
    moves = np.array(equation.components.mobilities) > 0
    smooth, sharp = moves & (epsilons > 0), moves & (epsilons == 0)
    if not smooth.any():
        return np.zeros(points.shape[1])
    hessian = equation.energy.hessian(points)
    reduced = hessian[:, smooth][..., smooth]
    if sharp.any():
        curvatures, axes = np.linalg.eigh(hessian[:, sharp][..., sharp])
        coupling = hessian[:, smooth][..., sharp] @ axes
        yielding = coupling / np.where(curvatures > 0, curvatures, np.inf)[:, None]
        reduced = reduced - yielding @ coupling.swapaxes(1, 2)
    return np.linalg.eigvalsh(reduced / np.outer(epsilons[smooth], epsilons[smooth]))[:, 0]
