"""The energy ½⟨φ, Bφ⟩ of a real, even B(k): long-range forces, anisotropy, and elasticity."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from parch.expressions import values
from parch.expressions.formula import WAVEVECTOR
from parch.expressions.keys import Key
from parch.physics.elasticity import elastic_kernel, read_moduli
from parch.physics.terms.term import Cost, Evaluator, Formulas, Settings, Term
from parch.spectral.grid import AXES, Grid
from parch.support.errors import InputError, naming

if TYPE_CHECKING:
    from parch.physics.equation import Equation
    from parch.spectral.transform import Transform

KEY, ELASTICITY = "model.kernel", "model.elasticity"
Symbol = Callable[[Any], Any]  # of the wavevector's components
FAR = 1e4  # times the grid's range of k: where the limits of long and short waves are taken


@dataclass(frozen=True, eq=False, kw_only=True)
class Kernel(Term):
    keys: ClassVar = {KEY: Key(values.formula, variables=WAVEVECTOR), ELASTICITY: Key(read_moduli)}
    is_plain: ClassVar = False

    parts: tuple[Symbol, ...]
    grid: Grid

    @classmethod
    def of(cls, settings: Settings, formula: Formulas, time: float) -> Kernel | None:
        parts: list[Symbol] = []
        if KEY in settings:
            written = formula(KEY)
            parts.append(
                lambda k: written(k=_size(k), **dict(zip(WAVEVECTOR[1:], k, strict=False)))
            )
        if ELASTICITY in settings:
            parts.append(partial(elastic_kernel, **settings[ELASTICITY]))
        return cls(parts=tuple(parts), grid=Grid.of(settings)) if parts else None

    @np.errstate(all="ignore")
    def __call__(self, k: Any) -> np.ndarray:
        """It is 0 at k = 0."""
        return np.where(_size(k) > 0, sum(part(k) for part in self.parts), 0.0)

    def complete(self, settings: dict[str, Any], grid: Grid, moments: list[Equation]) -> None:
        with naming(KEY, settings.get(KEY)):
            k = self._directions[:, None] * self._sizes[:, None]
            require_finite(k, found := self(k))
            # Cosines and sines stand for both signs of their own axis.
            mirrors = [np.where(np.arange(grid.ndim) == n, -1, 1) for n in range(grid.ndim)]
            walled = [signs for signs, axis in zip(mirrors, grid.axes, strict=True) if axis.is_real]
            for signs in (-np.ones(grid.ndim), *walled):
                if not np.allclose(
                    self(k * signs[:, None, None]), found, 1e-9, 1e-12 * abs(found).max()
                ):
                    where = "" if signs.max() < 0 else f" in k{AXES[signs.argmin()]}, as walls need"
                    raise InputError(f"it is not even{where}, so it is no energy")
            far = FAR * self._sizes[-1]
            if (self._along(far) <= -(1 - 1e-6) * (moments[0].epsilon * far) ** 2).any():
                raise InputError(
                    "ε²k² + B must grow with k in every direction, or ever shorter waves would "
                    "grow ever faster, and the problem is ill-posed"
                )

    def growth(self, k2: np.ndarray, phi: float, mobility: float) -> np.ndarray:
        return -mobility * k2 * np.interp(np.sqrt(k2), self._sizes, self._least)

    @cached_property
    def long_waves(self) -> tuple[float, float]:
        """In the softest direction, which interfaces turn to. A B with no limit shifts nothing."""
        k = self._sizes[0]
        farther, limit, near = (self._along(k / ratio) for ratio in (FAR**2, FAR, 1))
        if not np.allclose(farther, limit, 0.01, 1e-3 * np.abs(near).max()):
            return 0.0, 0.0
        softest = near.argmin()
        return float(farther[softest]), float((near - farther)[softest] / k**2)

    def cost(self, ndim: int) -> Cost:
        return Cost(fields=1)

    def bind(self, transform: Transform, equation: Equation) -> Evaluator:
        from parch.stepping.terms.kernel import Table

        return Table(transform, self)

    @cached_property
    def _directions(self) -> np.ndarray:
        """[axis, direction], among them those of a cube's edges and diagonals."""
        steps = [range(-4, 5) if size > 2 else [0] for size in self.grid.shape]
        whole = np.array([n for n in product(*steps) if any(n)] or [(1,) * self.grid.ndim]).T
        return whole / _size(whole)

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.sqrt(np.geomspace(self.grid.least_k2, self.grid.largest_k2, 200))

    @cached_property
    def _least(self) -> np.ndarray:
        return np.array([self._along(size).min() for size in self._sizes])

    def _along(self, size: float) -> np.ndarray:
        return self(size * self._directions)


def require_finite(k: Any, found: np.ndarray) -> None:
    if not (is_finite := np.isfinite(found)).all():
        at = (np.broadcast_to(part, found.shape).flat[is_finite.argmin()] for part in k)
        raise InputError(f"it is not finite at k = ({', '.join(f'{part:.4g}' for part in at)})")


def _size(k: Any) -> np.ndarray:
    return np.sqrt(sum(part * part for part in k))
