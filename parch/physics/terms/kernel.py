"""The energy ½⟨φ, Bφ⟩ of a real, even B(k): long-range forces, anisotropy, and elasticity."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import product
from typing import Any, ClassVar

import numpy as np

from parch.expressions import values
from parch.expressions.formula import WAVEVECTOR
from parch.expressions.keys import Key
from parch.physics.elasticity import elastic_kernel, read_moduli
from parch.physics.terms.term import Settings, Term, TermInput, Traits
from parch.physics.two_phases import TwoPhases
from parch.spectral.grid import AXES, Grid
from parch.support.errors import InputError, naming

KEY, ELASTICITY = "model.kernel", "model.elasticity"
Symbol = Callable[[Any], Any]  # of the wavevector's components
FAR = 1e4  # times the grid's range of k: where the limits of long and short waves are taken


@dataclass(frozen=True, eq=False, kw_only=True)
class Kernel(Term):
    """B is the sum of the `parts`, and adds B·φ̂ to the chemical potential μ̂."""

    keys: ClassVar = {KEY: Key(values.formula, variables=WAVEVECTOR), ELASTICITY: Key(read_moduli)}

    parts: tuple[Symbol, ...]
    grid: Grid
    epsilon: float

    @classmethod
    def read(cls, case: TermInput) -> "Kernel | None":
        settings = case.settings
        parts: list[Symbol] = []
        if KEY in settings:
            with naming(KEY, settings[KEY]):
                written = case.formula(KEY)
            parts.append(
                lambda k: written(k=_size(k), **dict(zip(WAVEVECTOR[1:], k, strict=False)))
            )
        if ELASTICITY in settings:
            parts.append(partial(elastic_kernel, **settings[ELASTICITY]))
        if not parts:
            return None
        kernel = cls(parts=tuple(parts), grid=case.grid, epsilon=min(case.components.epsilons))
        traits = Traits(alters_growth=True, fields=1, long_waves=kernel._long_waves())
        return replace(kernel, traits=traits)

    @np.errstate(all="ignore")
    def __call__(self, k: Any) -> np.ndarray:
        """B at the wavevectors [axis, ...]. The mean, at k = 0, has none of this energy."""
        return np.where(_size(k) > 0, sum(part(k) for part in self.parts), 0.0)

    def check_case(self, settings: Settings, theories: Sequence[TwoPhases | None]) -> None:
        grid = self.grid
        with naming(KEY, settings.get(KEY)):
            k = self._directions[:, None] * self._sizes[:, None]
            require_finite(k, found := self(k))
            # A cosine stands for both signs of its axis's k, so B must not tell them apart.
            mirrors = [np.where(np.arange(grid.ndim) == n, -1, 1) for n in range(grid.ndim)]
            walled = [signs for signs, axis in zip(mirrors, grid.axes, strict=True) if axis.is_real]
            for signs in (-np.ones(grid.ndim), *walled):
                if not np.allclose(
                    self(k * signs[:, None, None]), found, 1e-9, 1e-12 * abs(found).max()
                ):
                    where = "" if signs.max() < 0 else f" in k{AXES[signs.argmin()]}, as walls need"
                    raise InputError(f"it is not even{where}, so it is no energy")
            far = FAR * self._sizes[-1]
            if (self._along(far) <= -(1 - 1e-6) * (self.epsilon * far) ** 2).any():
                raise InputError(
                    "ε²k² + B must grow with k in every direction, or ever shorter waves would "
                    "grow ever faster, and the problem is ill-posed"
                )

    def growth_rates(self, k2: np.ndarray, composition: Sequence[float], mobility: float) -> Any:
        """−M|k|²B, in the direction in which B is least."""
        rates = -mobility * k2 * np.interp(np.sqrt(k2), self._sizes, self._least)
        return rates[:, None, None] * np.eye(len(composition))

    @np.errstate(all="ignore")
    def _long_waves(self) -> tuple[float, float]:
        """(a, b) in B ≈ a + b|k|², or zeros if B has no limit as k → 0.

        They are those of the softest direction, which the interfaces turn to.
        """
        k = self._sizes[0]
        farther, limit, near = (self._along(k / ratio) for ratio in (FAR**2, FAR, 1))
        if not np.allclose(farther, limit, 0.01, 1e-3 * np.abs(near).max()):
            return 0.0, 0.0
        softest = near.argmin()
        return float(farther[softest]), float((near - farther)[softest] / k**2)

    @cached_property
    def _directions(self) -> np.ndarray:
        """Unit vectors [axis, direction], among them a cube's edges and diagonals."""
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
