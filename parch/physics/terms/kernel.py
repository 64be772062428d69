"""A field's energy ½⟨φ, Bφ⟩ with a real, even B(k): long-range forces, anisotropy, elasticity."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from math import isfinite
from typing import Any, ClassVar

import numpy as np

from parch.expressions import values
from parch.expressions.formula import WAVEVECTOR, Formula
from parch.expressions.keys import Key
from parch.physics.components import Components
from parch.physics.elasticity import crystal_of, read_elasticity
from parch.physics.terms.term import Settings, Term, TermInput, Traits
from parch.physics.two_phases import TwoPhases
from parch.spectral.grid import AXES, Grid
from parch.support.errors import InputError, naming

KEY, ELASTICITY = "model.kernel", "model.elasticity"
FAR = 1e4  # times the grid's range of k: where the limits of long and short waves are taken


@dataclass(frozen=True, eq=False)
class FieldKernel:
    """One field's B, the sum of `parts` that are functions of the wavevector's components."""

    field: int
    key: str  # which messages name
    written: Any  # its value
    parts: tuple[Callable[[Any], Any], ...]
    at_zero: float  # B for the field's mean
    grid: Grid

    @np.errstate(all="ignore")
    def __call__(self, k: Any) -> np.ndarray:
        """B at the wavevectors [axis, ...]."""
        return np.where(_size(k) > 0, sum(part(k) for part in self.parts), self.at_zero)

    def along(self, size: float) -> np.ndarray:
        """B at this |k|, in many directions."""
        return self(size * self._directions)

    def least(self, k2: np.ndarray) -> np.ndarray:
        """B in its softest direction. Beyond the grid's range of |k|² it stays constant."""
        return np.interp(np.sqrt(k2), self._sizes, self._least)

    def require_even(self) -> None:
        grid, k = self.grid, self._directions[:, None] * self._sizes[:, None]
        require_finite(k, found := self(k))
        # A cosine stands for both signs of its axis's k, so B must not tell them apart.
        mirrors = [np.where(np.arange(grid.ndim) == n, -1, 1) for n in range(grid.ndim)]
        walled = [signs for signs, axis in zip(mirrors, grid.axes, strict=True) if axis.is_real]
        for signs in (-np.ones(grid.ndim), *walled):
            mirrored = self(k * signs[:, None, None])
            if not np.allclose(mirrored, found, 1e-9, 1e-12 * abs(found).max()):
                where = "" if signs.max() < 0 else f" in k{AXES[signs.argmin()]}, as walls need"
                raise InputError(f"it is not even{where}, so it is no energy")

    @np.errstate(all="ignore")
    def long_waves(self) -> tuple[float, float]:
        """(a, b) in B ≈ a + b|k|², or zeros if B has no limit as k → 0.

        They are those of the softest direction, which the interfaces turn to.
        """
        k = self._sizes[0]
        farther, limit, near = (self.along(k / ratio) for ratio in (FAR**2, FAR, 1))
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
        return np.array([self.along(size).min() for size in self._sizes])


@dataclass(frozen=True, eq=False, kw_only=True)
class Kernel(Term):
    """The kernels of all fields that have one. Each adds B·φ̂ to its field's potential μ̂."""

    keys: ClassVar = {
        KEY: Key(values.formula, variables=WAVEVECTOR),
        ELASTICITY: Key(read_elasticity),
    }

    of_fields: tuple[FieldKernel, ...]
    components: Components

    @classmethod
    def read(cls, case: TermInput) -> "Kernel | None":
        names, components = case.names or ("phi",), case.components
        strained, elastic = None, None
        if ELASTICITY in case.settings:
            with naming(ELASTICITY, table := case.settings[ELASTICITY]):
                strained, elastic = crystal_of(table, names, case.grid.ndim)
        kernels = []
        for number, name in enumerate(names):
            parts: list[Callable[[Any], Any]] = []
            at_zero = 0.0
            if key := _key_of(name, case):
                with naming(key, case.settings[key]):
                    parts.append(partial(_evaluate, case.formula(key)))
                if not components.conserved[number]:
                    at_zero = _at_zero(parts[0], case.grid.ndim)
            if elastic and name == strained:
                parts.append(elastic)
            if parts:
                origin = key or ELASTICITY, case.settings[key or ELASTICITY]
                kernels.append(FieldKernel(number, *origin, (*parts,), at_zero, case.grid))
        if not kernels:
            return None
        traits = Traits(
            alters_growth=True,
            fields=1 if components.conserved == (True,) else 2 * len(kernels),  # B, and B·φ̂
            long_waves=kernels[0].long_waves() if len(names) == 1 else None,
        )
        return cls(traits=traits, of_fields=tuple(kernels), components=components)

    @cached_property
    def rows(self) -> np.ndarray:
        """The factors [kernel, component] by which the components make up each kernel's field."""
        return self.components.mixing[[kernel.field for kernel in self.of_fields]]

    def check_case(self, settings: Settings, theories: Sequence[TwoPhases | None]) -> None:
        for kernel in self.of_fields:
            with naming(kernel.key, kernel.written):
                kernel.require_even()
        self._require_well_posed()

    def stiffness(self, k2: np.ndarray) -> np.ndarray:
        return self._by_components([kernel.least(k2) for kernel in self.of_fields])

    def short_waves(self) -> np.ndarray:
        return self._by_components([kernel.along(self._far).min() for kernel in self.of_fields])

    def _by_components(self, of_fields: Sequence[Any]) -> np.ndarray:
        return np.einsum("f...,fi,fj->...ij", of_fields, self.rows, self.rows)

    @property
    def _far(self) -> float:
        return FAR * self.of_fields[0].grid.largest_k2 ** 0.5

    def _require_well_posed(self) -> None:
        """Where a B falls without bound, G|k|² + B must stay positive definite."""
        to_fields, far, falling = self.components.unmixing, self._far, []
        gradient = to_fields.T * np.square(self.components.epsilons) @ to_fields
        whole = np.tile((1 - 1e-6) * far**2 * gradient, (len(self.of_fields[0].along(far)), 1, 1))
        for kernel in self.of_fields:
            limit = kernel.along(far)
            falls = (limit < 0) & (limit <= 2 * kernel.along(far / 100))
            whole[:, kernel.field, kernel.field] += np.where(falls | (limit > 0), limit, 0)
            falling += [kernel] * bool(falls.any())
        if not falling:
            return
        whole = whole.clip(-1e300, 1e300)
        sizes = np.sqrt(np.abs(np.diagonal(whole, axis1=1, axis2=2)) + values.SMALLEST)
        if np.linalg.eigvalsh(whole / sizes[:, None] / sizes[..., None]).min() < 0:
            with naming(falling[0].key, falling[0].written):
                raise InputError(
                    "ε²k² + B must grow with k in every direction, or ever shorter waves would "
                    "grow ever faster, and the problem is ill-posed"
                )


def require_finite(k: Any, found: np.ndarray) -> None:
    if not (is_finite := np.isfinite(found)).all():
        at = (np.broadcast_to(part, found.shape).flat[is_finite.argmin()] for part in k)
        raise InputError(f"it is not finite at k = ({', '.join(f'{part:.4g}' for part in at)})")


def _key_of(name: str, case: TermInput) -> str | None:
    """The key that holds this field's formula for B, if it has one."""
    own = f"fields.{name}.kernel"
    if KEY not in case.settings:
        return own if own in case.settings else None
    with naming(KEY, case.settings[KEY]):
        if len(case.names) > 1:
            raise InputError(f"say which field has this kernel, by moving it to {own} or the like")
        if own in case.settings:
            raise InputError(f"{own} is set too; keep one of the two")
    return KEY


def _evaluate(formula: Formula, k: Any) -> Any:
    return formula(k=_size(k), **dict(zip(WAVEVECTOR[1:], k, strict=False)))


@np.errstate(all="ignore")
def _at_zero(part: Callable[[Any], Any], ndim: int) -> float:
    """A formula such as 1/k² has no value at k = 0, and leaves the mean free."""
    value = float(part(np.zeros(ndim)))
    return value if isfinite(value) else 0.0


def _size(k: Any) -> np.ndarray:
    return np.sqrt(sum(part * part for part in k))
