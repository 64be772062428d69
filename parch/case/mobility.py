"""From a case's gradient energy and mobilities to its components and its term of the mobility."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parch.case.fields import MOBILITY, FieldSettings, Settings, gradient_of, matrix_of
from parch.case.keys import FIELD, MAX_FIELDS
from parch.expressions import values
from parch.expressions.formula import Formula
from parch.expressions.routine import Routine
from parch.physics.components import Components, components_of
from parch.physics.mobility_matrix import MobilityFormulas, samples_within
from parch.physics.potentials.potential import Potential
from parch.physics.terms.mobility import Mobility, VariableMobility
from parch.spectral.grid import AXES, Grid
from parch.support.errors import InputError, naming, shown


def read_mobility(value: Any, names: Sequence[str], *, may_be_matrix: bool = False) -> Any:
    """A number, or the text of a formula in the named fields, or if allowed a matrix of those."""
    variables = *names, *AXES, "t"
    if not (may_be_matrix and (isinstance(value, list | tuple) or np.ndim(value) > 0)):
        return values.formula_or(values.not_negative, variables)(value)
    row = values.list_of(values.formula_or(values.number, variables), 1, MAX_FIELDS)
    return values.list_of(row, 1, MAX_FIELDS)(value)


def written_mobilities(settings: Settings, fields: Sequence[FieldSettings]) -> dict[str, Any]:
    """The values that give the fields their mobilities, by their keys."""
    own = {f"{FIELD}{f.name}.mobility": f.mobility for f in fields if f.mobility is not None}
    return own if len(own) == len(fields) else {MOBILITY: settings[MOBILITY]} | own


def components_and_mobility(
    settings: Settings,
    fields: Sequence[FieldSettings],
    parse: Callable[[str], Formula],
    potential: Potential | None,
    grid: Grid,
    time: float,
) -> tuple[Components, Mobility]:
    """`parse` reads a formula of the mobility, and `time` is that of the start."""
    gradient, written = gradient_of(settings, fields), written_mobilities(settings, fields)
    common, own = settings[MOBILITY], [field.mobility for field in fields]
    texts = {key: value for key, value in written.items() if _holds_formula(value)}
    origin = ", ".join(f"{key} = {shown(value)}" for key, value in texts.items())

    def components(typical: np.ndarray) -> Components:
        if not typical.any():
            raise InputError("every field has mobility = 0; at least one needs a mobility")
        ranges = [float(np.ptp(field.span or (0, 1))) for field in fields]
        relative = typical if len(fields) > 1 else np.ones((1, 1))
        return components_of(gradient, relative, ranges, [field.conserved for field in fields])

    if not texts:
        matrix = np.array(matrix_of(settings, MOBILITY, fields, own, common), float)
        return components(matrix), Mobility.of(matrix.item() if len(fields) == 1 else 1.0, time)
    rows = matrix_of(settings, MOBILITY, fields, own, common)
    with naming(origin):
        entries = [[parse(values.formula(entry)) for entry in row] for row in rows]
        formulas = MobilityFormulas(entries, [field.name for field in fields])
        factors = {entry for n, row in enumerate(rows) if (entry := row[n]) != 0}
        is_common = len(factors) == 1 and not isinstance(common, list)
        if is_common and not formulas.uses(*formulas.names, *AXES):  # one function of t for all
            uniform = Mobility.of(Routine(parse(factors.pop())), time)
            return components(1.0 * ~formulas.is_zero), uniform
        kinds = np.array([field.conserved for field in fields])
        if not formulas.is_zero[kinds != kinds[:, None]].all():
            raise InputError("it couples a field that is conserved with one that is not")
        spans = [field.span or () for field in fields]
        samples = potential.samples[None] if potential else samples_within(spans)
        formulas.require_symmetric(samples, grid, time, settings["time.end"])
        typical = formulas.typical(samples, grid, time)
        found = components(typical)
        return found, VariableMobility.of_formulas(formulas, origin, found, typical, grid, time)


def _holds_formula(value: Any) -> bool:
    return any(map(_holds_formula, value)) if isinstance(value, list) else isinstance(value, str)
