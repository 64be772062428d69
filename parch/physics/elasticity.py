"""Khachaturyan's energy of a coherent misfit, for cubic moduli that both phases share."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from parch.expressions import values
from parch.support.errors import InputError, suggestion

MODULI = "c11", "c12", "c44", "misfit"


def elastic_kernel(
    k: Sequence[np.ndarray],
    c11: float,
    c12: float,
    c44: float,
    misfit: float,
    misfit_along_z: bool = False,
) -> Any:
    """misfit²·B(k/|k|). In 2D it is that of plane strain.

    The misfit then lies in the plane, or with `misfit_along_z` B is that of 3D at kz = 0.
    """
    whole, axes = sum(part * part for part in k), 3 if misfit_along_z else len(k)
    x, y, z = [*(part * part / whole for part in k), 0.0][:3]
    p, q = x * y + y * z + z * x, x * y * z
    stress, xi = c11 + (axes - 1) * c12, (c11 - c12 - 2 * c44) / c44
    stiffness = c11 + xi * (c11 + c12) * p + xi**2 * (c11 + 2 * c12 + c44) * q
    return misfit**2 * stress * (axes - stress * (1 + 2 * xi * p + 3 * xi**2 * q) / stiffness)


def read_elasticity(value: Any) -> dict[str, Any]:
    readers: dict[str, values.Reader] = dict.fromkeys(MODULI, values.number)
    readers |= {"field": values.text, "misfit_along_z": values.truth}
    found = values.table(value, readers)
    if missing := [name for name in MODULI if name not in found]:
        raise InputError(f"{missing[0]} is missing; give {', '.join(MODULI)}")
    if not (found["c44"] > 0 and -found["c11"] / 2 < found["c12"] < found["c11"]):
        raise InputError("this crystal is not stable: it needs c44 > 0 and −c11/2 < c12 < c11")
    return {name: found[name] for name in readers if name in found}


def crystal_of(
    table: Mapping[str, Any], names: Sequence[str], ndim: int
) -> tuple[str, Callable[[Any], Any]]:
    """The name of the field that strains the lattice, and its B as a function of the wavevector."""
    constants = dict(table)
    if "field" not in table and len(names) > 1:
        raise InputError(f'name the field that strains the lattice, as in field = "{names[0]}"')
    if (name := constants.pop("field", names[0])) not in names:
        raise InputError(f"there is no field {name[:40]}; {suggestion(name, names)}")
    if ndim == 3 and not table.get("misfit_along_z", True):
        raise InputError("in 3D the misfit is the same along all axes; remove misfit_along_z")
    return name, partial(elastic_kernel, **constants)
