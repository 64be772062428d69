"""The source term g(x, t). One that holds φ is a reaction."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from parch.expressions import values
from parch.expressions.formula import Formula
from parch.expressions.instants import just_after
from parch.expressions.keys import Key
from parch.expressions.routine import Routine
from parch.physics.initial_values import fill_from_function
from parch.physics.terms.term import Cost, Evaluator, Formulas, Settings, Stage, Term
from parch.spectral.blocks import chunks
from parch.stepping.errors import Errors
from parch.stepping.sums import Sum
from parch.support.errors import warn
from parch.support.parallel import together

if TYPE_CHECKING:
    from parch.physics.equation import Equation
    from parch.spectral.copies import Tile
    from parch.spectral.grid import Grid
    from parch.spectral.kernels import Squares
    from parch.spectral.transform import Transform
    from parch.stepping.term_kernels import Mode

KEY = "model.source"


@dataclass(frozen=True, eq=False, kw_only=True)
class Source(Term):
    keys: ClassVar = {KEY: Key(values.formula, variables=("x", "y", "z", "t", "phi"))}
    does_work: ClassVar = True
    remedy: ClassVar = f"check that {KEY} stays finite"

    formula: Formula

    @classmethod
    def of(cls, settings: Settings, formula: Formulas, time: float) -> Source | None:
        """Its routine lets the steps land on its jumps."""
        if KEY not in settings or formula(KEY).uses("phi"):
            return None
        return cls(formula=formula(KEY), routine=switches_of(formula(KEY)))

    def complete(self, settings: dict[str, Any], grid: Grid, moments: list[Equation]) -> None:
        warn_of_pulses(self.formula, settings, KEY)

    def cost(self, ndim: int) -> Cost:
        return Cost(fields=2 + self.formula.uses("t"), buffers=1)

    def amend(self, errors: Errors) -> Errors:
        return errors._replace(local=errors.local.stirred())

    def bind(self, transform: Transform, equation: Equation) -> Evaluator:
        return Sampler(transform, self.formula.uses("t"))


def warn_of_pulses(formula: Formula, settings: Settings, key: str) -> None:
    if formula.uses("t") and "time.tolerance" in settings and "time.dt_max" not in settings:
        warn(f"a long step could pass over a brief change in {key}; set time.dt_max")


def switches_of(formula: Formula) -> Routine | None:
    switches = Routine(formula, only_switches=True)
    return switches if switches.uses_time else None


class Inflow(NamedTuple):
    modes: np.ndarray  # ĝ
    mean_modes: np.ndarray  # its mean over the step
    dt: float
    initial: np.ndarray  # the field before the step
    q: Squares
    multiplicity: np.ndarray
    sums: np.ndarray
    damping: float  # what is taken implicitly of −∂g/∂φ
    conserves: bool  # the field's other terms

    def add_implicit(self, z: Any, mode: Mode) -> Any:
        return z - type(mode.q)(self.dt * self.damping)

    def add_linear(self, right: Any, mode: Mode) -> Any:
        return right + type(mode.q)(self.dt) * self.modes[mode.at]

    def close_column(self, tile: Tile, column: int) -> None:
        line, across, along, overlap = tile.reals, self.q.across[column], self.q.along, 0.0
        initial, mean = self.initial[column * len(line) :], self.mean_modes[column * len(line) :]
        for n in range(len(line)):
            q = across + along[n] if self.conserves else line.dtype.type(1)
            overlap += np.float64(mean[n]) * ((line[n] - initial[n]) / q if q > 0 else q)
        self.sums[Sum.OVERLAP] += self.multiplicity[column] * self.dt * overlap


class Sampler(Evaluator):
    """Its transform needs buffers of its own, since the stage's hold F′."""

    def __init__(self, like: Transform, changes: bool) -> None:
        self.transforms = (type(like)(like.comm, like.decomposition, like.real),)
        self._coordinates, self._layout = (
            like.grid.coordinates(like.block),
            (like.q, like.multiplicity),
        )
        self._changes, self._is_known, self._damping = changes, False, 0.0
        with together(like.comm, "allocate the fields of the source"):
            self._field = np.empty(like.block_shape, like.real)
            self._spectrum = np.empty((like.columns, like.column_length), like.complex)
            self._modes = self._spectrum.view(like.real).ravel()
            self._mean = np.empty_like(self._modes) if changes else self._modes

    def share(self, term: Source, stage: Stage) -> Inflow:
        if not self._is_known:
            self._sample(term, just_after(stage.time) if term.routine else stage.time, stage)
            self._is_known = not self._changes
        if stage.number == 0:
            self._initial = stage.u.view(self._modes.dtype).ravel()
        mean = self._mean if stage.stages > 1 else self._modes
        for part in chunks(mean.shape) if mean is not self._modes else ():
            self._mean[part] = (
                self._mean[part] if stage.number else 0
            ) + stage.weight * self._modes[part]
        modes = self._modes, mean, stage.dt, self._initial
        return Inflow(
            *modes, *self._layout, stage.sums, self._damping, stage.equation.diffusion.conserves
        )

    def _sample(self, term: Any, time: float, stage: Stage) -> None:
        fill_from_function(self._field, partial(term.formula, t=time), self._coordinates)
        self.transforms[0].forward(self._field, self._spectrum)
