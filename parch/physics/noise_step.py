"""The default length of the fixed steps that thermal noise needs."""

from math import floor, inf, log10

import numpy as np

from parch.physics.coexistence import coexisting_phases
from parch.physics.equation import Equation
from parch.physics.potentials.coupled import CoupledEnergy
from parch.physics.stability import interface_width
from parch.physics.terms.noise import KEY
from parch.spectral.grid import Grid
from parch.support.errors import InputError

# τMκ|k|² at the scale of an interface. The stabiliser slows a mode by half of this.
STEP = 0.04
DEVIATIONS = 3.0  # of the thermal fluctuation at a point: the range on which F″ counts


@np.errstate(all="ignore")
def step_under_noise(equation: Equation, thermal: float, grid: Grid, mean: np.ndarray) -> float:
    """The longest step that is 1, 2 or 5 times a power of ten, and has τMκ|k|² ≤ STEP.

    That holds for each component, without the |k|² if it is not conserved. `thermal` is k_BT, and
    `mean` has the components' means.
    """
    energy, components = equation.energy, equation.components
    epsilon2, per_cell = np.square(components.epsilons), thermal * grid.points / grid.volume
    stiffness = np.abs(energy.hessian(mean).diagonal()) + epsilon2 * grid.largest_k2 / 3
    reach = np.diag(DEVIATIONS * np.sqrt(per_cell / stiffness))
    phases = _phases(equation, mean)
    met = np.hstack([mean[:, None], mean[:, None] - reach, mean[:, None] + reach, phases])
    curvatures = np.abs(energy.hessian(met[:, energy.exists(met)])).sum(axis=2)
    kappa = np.maximum(curvatures.max(axis=0, initial=0), epsilon2 * grid.least_k2)
    k2 = (-energy.least_curvature if phases.shape[1] > 1 else kappa) / epsilon2
    if phases.shape[1] > 1 and len(mean) > 1 and (width := interface_width(equation, mean[0])):
        k2 = np.full(len(mean), 8 / width**2)
    # One conserved field with interfaces keeps its step on any grid.
    k2 = np.fmin(k2, inf if equation.theory and epsilon2.all() else grid.largest_k2)
    for term in equation.further if len(mean) > 1 else ():  # a coupling is bounded as F″ is
        rows = np.abs(term.stiffness(k2) * (1 - np.eye(len(mean)))).sum(axis=-1)
        kappa = kappa + (rows.diagonal() if rows.ndim > 1 else 0)
    mobilities = equation.mobility.value * np.array(components.mobilities)
    step = STEP / (mobilities * kappa * np.where(components.conserved, k2, 1)).max()
    if not 1e-40 < step < 1e40:
        raise InputError(f"{KEY}: the equation's scales give no default for time.dt; set it")
    power = floor(log10(step) + 1e-6)
    rounded = (float(f"{digit}e{power}") for digit in (1, 2, 5))
    return max(value for value in rounded if value < step * (1 + 1e-5))


def _phases(equation: Equation, mean: np.ndarray) -> np.ndarray:
    """The compositions [component, phase] in which a mixture with this mean ends."""
    if isinstance(equation.energy, CoupledEnergy):
        return coexisting_phases(equation.energy, equation.components, mean)
    phases = equation.phases(mean[0])
    separates = phases and phases.lower < mean[0] < phases.upper
    return np.array([[phases.lower, phases.upper] if phases and separates else mean])
