"""The force and the energy of model.wall_energy, on the points next to the walls."""

import functools

import numpy as np

from parch.expressions.routine import Locators, Pointwise
from parch.physics.equation import Equation
from parch.physics.terms.wall_energy import LEAST_STIFFNESS, WallEnergy
from parch.spectral.grid import WALLS
from parch.stepping.generated import generated_function, jitable
from parch.stepping.position import LocalParameters
from parch.stepping.sums import Sum
from parch.stepping.terms.evaluator import Context, Evaluator, Visitor

MOST_ITERATIONS = 200  # one field needs about four, and a stiff w in several fields some dozens
ACCURACY = 1e-13  # of the values on the wall, over the range of the fields


class WallEnergyEvaluator(Evaluator):
    def __init__(self, context: Context, term: WallEnergy) -> None:
        super().__init__(context, term)
        transform, grid, derivatives = self._transform, self._transform.grid, term.derivatives
        self.visitors = _visitors(derivatives.at_wall, derivatives.locators, transform.layers)
        self._tables, self._changes = LocalParameters(derivatives, transform), bool(term.program)
        walls = [np.full(1, -1)] * 3  # for each point of an axis, the number of its wall, or −1
        for axis, part in enumerate(transform.block[::-1]):
            whole = np.full(grid.shape[axis], -1)
            for end, number in ((0, 2 * axis), (-1, 2 * axis + 1)):
                whole[end] = number if WALLS[number] in term.walls else -1
            walls[axis] = whole[part].copy()
        forces = np.zeros((transform.layers, 2 * grid.shape[0]))
        spacings = np.repeat(grid.spacing, 2)  # across each wall
        accuracy = ACCURACY * context.equation.energy.scale
        self._fixed = tuple(walls), forces, spacings, term.compliances, accuracy, 1 / grid.points

    def visitor_arguments(self, now: Equation, other: Equation, sums: np.ndarray) -> tuple:
        assert now.walls and other.walls
        tables = self._tables(now.walls.parameters), self._tables(other.walls.parameters)
        return *self._fixed, *tables, self._changes, sums


# The least w(v) + ε²(v − ψ)²/h, with its slopes and the bounds on its curvature, all over h. It
# takes Newton's steps with those bounds, and halves a step that has left the domain of w.
_HALF_CELL = """
def half_cell(psi, wall, p, spacing, compliances, accuracy):
    give$ = spacing / 2 * compliances[$]
    v$, move$ = psi[$], 0.0
    for _ in range(MOST_ITERATIONS):
        w, {force$} {bound$} = at_wall(({v$} np.float64(wall)), p)
        if not np.isfinite(w + sum(({force$}))):
            move$ /= 2
            v$ += move$
            continue
        stiffness$ = max(1 + give$ * bound$, LEAST_STIFFNESS)
        move$ = (v$ - psi[$] + give$ * force$) / stiffness$
        if sum(({abs(move$)})) <= accuracy + 1e-15 * sum(({abs(v$)})):
            w += give$ * force$ * force$ / 2
            return w / spacing, {force$ / spacing} {bound$ / stiffness$ / spacing}
        v$ -= move$
    return np.nan, {np.nan + v$} {np.nan + v$}
"""

# A row that lies along a wall is visited whole, and any other at its two ends.
_FIND_FORCES = """
def find_forces(lines, plane, row, arguments):
    (x, y, z), forces, spacings, compliances, accuracy, per_point = arguments[:6]
    now, other, changes, sums = arguments[6:]
    here, then = on_rows(now, plane, row), on_rows(other, plane, row)
    weight = 1.0 if row + 1 < len(y) else 0.5  # a last row without a partner comes twice
    for part in range(2):
        of_row = y[min(row + part, len(y) - 1)]
        for j in range(part, 2 * len(x), 2 if max(of_row, z[plane]) >= 0 else 2 * len(x) - 2):
            psi = {np.float64(lines[$][j])}
            forces[$, j] = curvature$ = 0.0
            for wall in (x[j // 2], of_row, z[plane]):
                if wall >= 0:
                    cell = spacings[wall], compliances, accuracy
                    w, {force$} {bound$} = half_cell(psi, wall, at(here, j), *cell)
                    forces[$, j] += force$
                    curvature$ += bound$
                    sums[$, Sum.FORCE] += weight * force$
                    sums[0, Sum.EXTRA] += weight * w * per_point
                    sums[0, Sum.MAGNITUDE] += weight * abs(w)
                    if changes:
                        shifted = half_cell(psi, wall, at(then, j), *cell)[0]
                        sums[0, Sum.SHIFT] += weight * (shifted - w)
            sums[$, Sum.WALL_CURVATURE] = max(sums[$, Sum.WALL_CURVATURE], curvature$)
"""

_ADD_FORCES = """
def add_forces(lines, plane, row, arguments):
    (x, y, z), forces = arguments[0], arguments[1]
    for part in range(2):
        of_row = y[min(row + part, len(y) - 1)]
        for j in range(part, 2 * len(x), 2 if max(of_row, z[plane]) >= 0 else 2 * len(x) - 2):
            lines[$][j] += forces[$, j]
"""


@functools.cache
def _visitors(at_wall: Pointwise, locators: Locators, components: int) -> tuple[Visitor, Visitor]:
    limits = {"MOST_ITERATIONS": MOST_ITERATIONS, "LEAST_STIFFNESS": LEAST_STIFFNESS}
    half_cell = generated_function(_HALF_CELL, components, at_wall=jitable(at_wall), **limits)
    on_rows, at = map(jitable, locators)
    find_forces = generated_function(
        _FIND_FORCES, components, half_cell=jitable(half_cell), on_rows=on_rows, at=at, Sum=Sum
    )
    return find_forces, generated_function(_ADD_FORCES, components)
