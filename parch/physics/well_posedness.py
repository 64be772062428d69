"""Whether a conserved field without a gradient energy obeys an equation that has a solution.

Its shortest waves decay at the rate M|k|²(F″ + B), with a kernel's B if it has one. Where that is
negative the field diffuses backwards, and ever shorter waves grow ever faster. A field that is not
conserved has no factor |k|², so its rates are bounded and it needs no gradient energy.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from parch.physics.equation import Equation
from parch.physics.potentials.inhomogeneous import InhomogeneousEnergy
from parch.support.errors import InputError

ROUND_OFF = 1e-9  # of the largest curvature


def sharp_components(equation: Equation) -> list[int]:
    """Those that are conserved and move, but have no gradient energy."""
    components = equation.components
    return [n for n in components.moving(conserved=True) if not components.epsilons[n]]


@np.errstate(all="ignore")
def backward_diffusion(
    equation: Equation, compositions: np.ndarray, places: Mapping[str, Any] | None = None
) -> str | None:
    """In words, the worst of the compositions [component, point] that is ill-posed, if any is.

    An F that depends on the position is taken at the points' `places`, or else at its softest.
    """
    if not (sharp := sharp_components(equation)):
        return None
    energy, size = equation.energy, len(compositions)
    if places and isinstance(energy, InhomogeneousEnergy):
        energy = energy.template.with_parameters(
            energy.formulas.at_places(energy.parameters, places)
        )
    part: Any = (..., *np.ix_(sharp, sharp))
    hessian = np.nan_to_num(energy.hessian(compositions)[part], posinf=0, neginf=0)
    kernels = sum((term.short_waves() for term in equation.further), np.zeros((size, size)))
    kernels = kernels[part].clip(-1e300, 1e300)
    scales = np.sqrt(np.abs(hessian).max() + np.abs(kernels.diagonal()))
    least, axes = np.linalg.eigh(np.nan_to_num((hessian + kernels) / np.outer(scales, scales)))
    if not least[point := least[:, 0].argmin(), 0] < -ROUND_OFF:
        return None
    names, mixing = equation.names or ("φ",), equation.components.mixing
    culprit = names[np.abs(mixing[:, sharp] @ (axes[point, :, 0] / scales)).argmax()]
    where = ", ".join(map("{} = {:.3g}".format, names, mixing @ compositions[:, point]))
    return (
        f"{culprit} is conserved and has epsilon = 0, and at {where} the free energy is concave "
        f"in it{', even with the kernel' if kernels.any() else ''}. There ever shorter waves would "
        "grow ever faster"
    )


def require_well_posed(
    equation: Equation, compositions: np.ndarray, places: Mapping[str, Any] | None = None
) -> None:
    """Refuse a start that has these compositions."""
    if reason := backward_diffusion(equation, compositions, places):
        raise InputError(
            f"the start is ill-posed: {reason}. Give it an epsilon, or a kernel that grows with k"
        )
