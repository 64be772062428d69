"""The source term g(x, t)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from parch.errors import warn
from parch.model.fields import fill_from_function
from parch.model.instants import just_after
from parch.notation import values
from parch.notation.formula import Formula
from parch.notation.keys import Key
from parch.notation.routine import Routine
from parch.parallel import together
from parch.spectral.blocks import chunks
from parch.stepping.errors import Errors
from parch.stepping.sums import Sum
from parch.stepping.terms.term import Cost, Formulas, Settings, Stage, Term, Worker

if TYPE_CHECKING:
    from parch.spectral.copies import Tile
    from parch.spectral.grid import Grid
    from parch.spectral.transform import Transform
    from parch.stepping.shares import Mode
    from parch.stepping.terms.equation import Equation

KEY = "model.source"
LEAST_SCALE = 0.01  # of the potential's range of φ


@dataclass(frozen=True, eq=False, kw_only=True)
class Source(Term):
    keys: ClassVar = {KEY: Key(values.formula, variables=("x", "y", "z", "t"))}
    does_work: ClassVar = True
    remedy: ClassVar = f"check that {KEY} stays finite"

    formula: Formula

    @classmethod
    def of(cls, settings: Settings, formula: Formulas, time: float) -> Source | None:
        """Its routine lets the steps land on its jumps."""
        if KEY not in settings:
            return None
        switches = Routine(formula(KEY), only_switches=True)
        return cls(formula=formula(KEY), routine=switches if switches.uses_time else None)

    def complete(self, settings: dict[str, Any], grid: Grid, moments: list[Equation]) -> None:
        if (
            self.formula.uses("t")
            and "time.tolerance" in settings
            and "time.dt_max" not in settings
        ):
            warn(f"a long step could pass over a brief change in {KEY}; set time.dt_max")

    def cost(self, ndim: int) -> Cost:
        return Cost(fields=2 + self.formula.uses("t"), buffers=1)

    def amend(self, errors: Errors) -> Errors:
        """It moves even a field that has no deviation."""
        local = replace(errors.local, round_off=0.0, least_scale=errors.local.span * LEAST_SCALE)
        return errors._replace(local=local)

    def at_work(self, transform: Transform, equation: Equation) -> Worker:
        return _Sampler(transform, self.formula.uses("t"))


class Inflow(NamedTuple):
    modes: np.ndarray  # ĝ
    mean_modes: np.ndarray  # its mean over the step
    dt: float
    initial: np.ndarray  # the field before the step
    q_across: np.ndarray
    q_along: np.ndarray
    multiplicity: np.ndarray
    sums: np.ndarray

    def add_linear(self, right: Any, mode: Mode) -> Any:
        return right + type(mode.q)(self.dt) * self.modes[mode.at]

    def close_column(self, tile: Tile, column: int) -> None:
        overlap, start = 0.0, column * len(tile.reals)
        for n in range(len(tile.reals)):
            q = self.q_across[column] + self.q_along[n]
            change = tile.reals[n] - self.initial[start + n]
            overlap += np.float64(self.mean_modes[start + n]) * change / q if q > 0 else 0.0
        self.sums[Sum.OVERLAP] += self.multiplicity[column] * self.dt * overlap


class _Sampler(Worker):
    """Its transform needs buffers of its own, since the stage's hold F′."""

    def __init__(self, like: Transform, changes: bool) -> None:
        self.transforms = (type(like)(like.comm, like.decomposition, like.real),)
        self._coordinates, self._layout = (
            like.grid.coordinates(like.block),
            (*like.q, like.multiplicity),
        )
        self._changes, self._is_known = changes, False
        with together(like.comm, "allocate the fields of the source"):
            self._field = np.empty(like.block_shape, like.real)
            self._spectrum = np.empty((like.columns, like.column_length), like.complex)
            self._modes = self._spectrum.view(like.real).ravel()
            self._mean = np.empty_like(self._modes) if changes else self._modes

    def share(self, term: Source, stage: Stage) -> Inflow:
        if not self._is_known:
            time = just_after(stage.time) if term.routine else stage.time
            fill_from_function(self._field, partial(term.formula, t=time), self._coordinates)
            self.transforms[0].forward(self._field, self._spectrum)
            self._is_known = not self._changes
        if stage.number == 0:
            self._initial = stage.u.view(self._modes.dtype).ravel()
        for part in chunks(self._modes.shape) if self._changes else ():
            self._mean[part] = (
                self._mean[part] if stage.number else 0
            ) + stage.weight * self._modes[part]
        return Inflow(self._modes, self._mean, stage.dt, self._initial, *self._layout, stage.sums)
