"""The phases in which a mixture of conserved fields ends, and their fractions of the volume.

They are the corners of the facet of F's lower convex hull that lies over the mean composition. A
linear program finds that facet among samples of F, and Newton's method then gives its corners equal
chemical potentials μ and equal grand potentials W = F − μ·φ. A result counts only if no well of W
lies lower, which is Gibbs's criterion of the tangent plane. Wells that do lie lower become samples
for the next round.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parch.physics.equation import Equation
from parch.physics.potentials.coupled import CoupledEnergy
from parch.physics.terms.source import Source

ROUNDS = 8  # random blends of polymers needed at most two
NEWTON_STEPS, DESCENT_STEPS = 12, 60
STEP_FACTORS = 0.5 ** np.arange(16)
STARTS = 128  # of the descents: so many samples at random, and as many of the lowest
# Lengths, in spans: the longest step, the farthest beyond a span, and the least that counts.
REACH, MARGIN, RESOLUTION = 0.125, 0.5, 1e-6
ROUND_OFF = 1e-13  # of the size of F
TRACE = 1e-9  # a smaller fraction of the volume, or of the largest mobility, is none


class Equilibrium(NamedTuple):
    phases: np.ndarray  # [phase, field], in descending order of the fields
    fractions: np.ndarray | None  # None if the phases are too many for the means to fix these


def obstacle_to_equilibrium(equation: Equation, means: Sequence[float]) -> str | None:
    """The reason, if any, why the fields need not end in the phases of F and these means."""
    conserved = equation.components.conserved
    reasons = {
        "some fields are not conserved": not all(conserved),
        "there are more than three fields": len(conserved) > 3,
        "F depends on the position": not isinstance(equation.energy, CoupledEnergy),
        "a source acts on the fields": any(isinstance(term, Source) for term in equation.further),
        "a kernel or elasticity adds to the energy": equation.traits.alters_growth,
        "the mobility holds a field, or a sum of fields, in place": not is_mobile(equation, means),
    }
    return next((reason for reason, holds in reasons.items() if holds), None)


def is_mobile(equation: Equation, means: Sequence[float]) -> bool:
    """Whether every combination of the fields can move, on a mixture with these means."""
    mobility, components = equation.mobility, equation.components
    if mobility.is_uniform or not all(components.mobilities):
        return all(components.mobilities)
    rates = np.abs(np.linalg.eigvalsh(mobility.matrix((components.unmixing @ means).tolist())))
    return bool(rates.min() > TRACE * rates.max())


class PhaseDiagram:
    """That of an equation's F. Within it, a *point* is a composition in units of the spans."""

    def __init__(self, equation: Equation) -> None:
        assert isinstance(equation.energy, CoupledEnergy)
        self._energy, components = equation.energy, equation.components
        low, high = np.transpose(self._energy.spans)
        self._spans, self._centre = high - low, (low + high) / 2 / (high - low)
        self._to_components = (components.unmixing * self._spans).T
        self._samples = (components.mixing @ self._energy.samples).T / self._spans
        self._size = float(np.median(np.abs(self._grand_potential(self._samples)))) or 1.0

    @np.errstate(all="ignore")
    def equilibrium(self, means: Sequence[float]) -> Equilibrium | None:
        """None if there are no distinct phases near the spans, or they lie too near F's bounds."""
        mean = np.asarray(means) / self._spans
        if not np.isfinite(self._grand_potential(mean)):
            return None
        points, mu = np.vstack([mean, self._samples]), self._gradient(mean)
        wells = self._wells(mu)
        if self._height(wells, mu, mean).min() > -ROUND_OFF:
            return Equilibrium(np.array([means], float), np.ones(1))
        for _ in range(ROUNDS):
            points = np.vstack([points, wells])
            if not (facet := self._facet(points, mean, mu)):
                return None
            corners, weights, mu = facet
            if tangent := self._common_tangent(corners, weights, mu, mean):
                phases, exact_mu = tangent
                wells = _distinct(np.vstack([phases, self._wells(exact_mu)]))
                heights = self._height(wells, exact_mu, phases[0])
                if heights.min() > -10 * ROUND_OFF:
                    return self._by_lever_rule(wells[heights < 10 * ROUND_OFF], mean)
                points = np.vstack([points, wells])
            wells = self._wells(mu, corners)
        return None

    @np.errstate(all="ignore")
    def is_unstable(self, compositions: np.ndarray) -> np.ndarray:
        """Whether each of the compositions [point, field] lies within the spinodal."""
        points = compositions / self._spans
        is_concave = np.linalg.eigvalsh(self._hessian(points))[:, 0] < 0
        return is_concave & np.isfinite(self._grand_potential(points))

    def _facet(
        self, points: np.ndarray, mean: np.ndarray, mu: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """The corners, their weights and the slopes of the hull of the points, over the mean.

        The linear program sees the heights above the last plane `mu`, so that it gains precision
        from round to round.
        """
        from scipy.optimize import linprog

        heights = self._grand_potential(points, mu)
        heights -= heights.min()
        unit = max(heights[0], ROUND_OFF * self._size)  # the first point is the mean
        points, costs = points[heights < 1e6 * unit], heights[heights < 1e6 * unit] / unit
        rows = np.vstack([(points - mean).T, np.ones(len(points))])
        blend = linprog(costs, A_eq=rows, b_eq=np.eye(len(rows))[-1], options={"presolve": False})
        if not blend.success:
            return None
        return points[blend.x > 0], blend.x[blend.x > 0], mu + unit * blend.eqlin.marginals[:-1]

    def _common_tangent(
        self, corners: np.ndarray, weights: np.ndarray, mu: np.ndarray, mean: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """The phases into which the corners descend, and their μ, if Newton's method converges.

        A change δμ moves a well by H⁻¹δμ, and its W by −φ·δμ. Each step makes all W equal, and
        meets the lever rule.
        """
        wells = self._descend(corners, mu)
        phases, fields = _distinct(wells), len(mean)
        nearest = np.abs(wells[:, None] - phases).max(axis=2).argmin(axis=1)
        fractions = np.bincount(nearest, weights)
        for _ in range(NEWTON_STEPS):
            if not (self._are_stable(phases) and _are_independent(phases)):
                return None
            compliances = np.linalg.pinv(self._hessian(phases), 0.0, hermitian=True)
            levers = np.column_stack([phases - mean, np.ones(len(phases))])
            response = np.pad(np.tensordot(fractions, compliances, 1), (0, 1))
            matrix = np.block([[response, levers.T], [levers, np.zeros((len(phases),) * 2)]])
            heights = self._size * self._height(phases, mu, phases[0])
            solution = np.linalg.lstsq(matrix, [*np.zeros(fields), 1, *heights], 0.0)[0]
            mu, fractions = mu + solution[:fields], solution[fields + 1 :]
            moves = compliances @ (mu - self._gradient(phases))[..., None]
            phases = self._descend(phases, mu)
            spread = np.ptp(self._height(phases, mu, phases[0]))
            if np.abs(moves).max() < RESOLUTION / 100 and spread < ROUND_OFF:
                return (phases, mu) if fractions.min() > -TRACE else None
        return None

    def _by_lever_rule(self, wells: np.ndarray, mean: np.ndarray) -> Equilibrium | None:
        """From all wells that touch the tangent plane. By a symmetry, more may than are needed."""
        from scipy.optimize import linprog

        if not self._are_stable(wells):
            return None
        rows, whole = np.vstack([(wells - mean).T, np.ones(len(wells))]), np.eye(len(mean) + 1)[-1]
        if _are_independent(wells):
            fractions = np.linalg.lstsq(rows, whole)[0]
        else:  # the most that each well can take
            blends = (linprog(-own, A_eq=rows, b_eq=whole) for own in np.eye(len(wells)))
            fractions = np.array([-blend.fun if blend.success else 0.0 for blend in blends])
        wells, fractions = wells[fractions > TRACE], fractions[fractions > TRACE]
        order = np.lexsort(-np.round(wells / RESOLUTION).T[::-1])
        are_fixed = _are_independent(wells)
        return Equilibrium(wells[order] * self._spans, fractions[order] if are_fixed else None)

    def _wells(self, mu: np.ndarray, *starts: np.ndarray) -> np.ndarray:
        """The ends of descents from all over the spans."""
        lowest = np.argsort(self._grand_potential(self._samples, mu))[:STARTS]
        spread = np.linspace(0, len(self._samples) - 1, STARTS).astype(int)
        starts = self._samples[lowest], self._samples[spread], *starts
        return _distinct(self._descend(np.vstack(starts), mu))

    def _descend(self, points: np.ndarray, mu: np.ndarray) -> np.ndarray:
        """Newton's method for W with a line search. It takes each curvature as positive."""
        points, moving = points.copy(), np.arange(len(points))
        # Where round-off hides the differences of W, this prefers the whole step.
        penalties = ROUND_OFF / 100 * self._size * np.arange(len(STEP_FACTORS) + 1)
        for _ in range(DESCENT_STEPS):
            own = points[moving]
            curvatures, axes = np.linalg.eigh(self._hessian(own))
            slopes = np.einsum("pij,pi->pj", axes, self._gradient(own) - mu)
            lengths = slopes / (np.abs(curvatures) + ROUND_OFF * self._size)
            steps = np.einsum("pij,pj->pi", axes, lengths.clip(-REACH, REACH))
            trials = own - np.append(STEP_FACTORS, 0)[:, None, None] * steps
            best = (self._grand_potential(trials, mu) + penalties[:, None]).argmin(axis=0)
            points[moving] = trials[best, np.arange(len(own))]
            has_moved = np.abs(points[moving] - own).max(axis=1) > RESOLUTION**2
            if not (moving := moving[has_moved]).size:
                break
        return points

    def _are_stable(self, points: np.ndarray) -> bool:
        """Whether F is strictly convex at all points. Along a flat valley no phase is distinct."""
        return bool(np.linalg.eigvalsh(self._hessian(points)).min() > RESOLUTION * self._size)

    def _height(self, points: np.ndarray, mu: np.ndarray, base: np.ndarray) -> np.ndarray:
        """W at the points less W at `base`, over the size of F."""
        return (self._grand_potential(points, mu) - self._grand_potential(base, mu)) / self._size

    def _grand_potential(self, points: np.ndarray, mu: np.ndarray | None = None) -> np.ndarray:
        """W at the points [..., field], or infinity outside F's domain and far from the spans."""
        values = self._values(points)
        is_near = (np.abs(points - self._centre) <= 0.5 + MARGIN).all(axis=-1)
        density = np.where(np.isfinite(values).all(axis=0) & is_near, values[0], np.inf)
        return density if mu is None else density - (points - self._centre) @ mu

    def _gradient(self, points: np.ndarray) -> np.ndarray:
        return np.moveaxis(self._values(points)[1:], 0, -1) @ self._to_components.T

    def _hessian(self, points: np.ndarray) -> np.ndarray:
        hessian = self._energy.hessian((points @ self._to_components).T)
        hessian = self._to_components @ hessian @ self._to_components.T
        return np.broadcast_to(hessian, (*points.shape, points.shape[-1]))

    def _values(self, points: np.ndarray) -> np.ndarray:
        return self._energy.with_gradient(np.moveaxis(points @ self._to_components, -1, 0))


def _distinct(points: np.ndarray) -> np.ndarray:
    """The first of each cluster of points."""
    is_same = np.abs(points[:, None] - points).max(axis=2) < RESOLUTION
    return points[is_same.argmax(axis=1) == np.arange(len(points))]


def _are_independent(points: np.ndarray) -> bool:
    """Whether the points span a simplex, so that each mean within it fixes their fractions."""
    edges = points[1:] - points[0]
    return not edges.size or np.linalg.matrix_rank(edges, RESOLUTION) == len(edges)
