"""−Mμ, which takes the place of diffusion for a field that is not conserved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from parch.physics.terms.diffusion import Diffuser, Diffusion
from parch.physics.terms.term import Stage

if TYPE_CHECKING:
    from parch.physics.equation import Equation
    from parch.spectral.transform import Transform
    from parch.stepping.term_kernels import Mode


@dataclass(frozen=True, eq=False, kw_only=True)
class Relaxation(Diffusion):
    conserves: ClassVar[bool] = False

    def bind(self, transform: Transform, equation: Equation) -> Diffuser:
        return _Relaxer(transform, equation)


class AllenCahnKernel(NamedTuple):
    """τφ̂_t = −τM(F̂′ + ε²|k|²u). All is as in diffusion, without its factor |k|²."""

    slope: float
    bending: float
    implicit_bending: float
    stabiliser: float

    def add_implicit(self, z: Any, mode: Mode) -> Any:
        return -type(mode.q)(self.implicit_bending) * mode.q - type(mode.q)(self.stabiliser)

    def add_friction(self, per_q: Any, mode: Mode) -> Any:
        return type(mode.q)(1)

    def add_nonlinear(self, right: Any, mode: Mode) -> Any:
        return right - type(mode.q)(self.slope) * mode.transformed

    def add_linear(self, right: Any, mode: Mode) -> Any:
        return right - type(mode.q)(self.bending) * mode.q * mode.u


class _Relaxer(Diffuser):
    def share(self, term: Any, stage: Stage) -> AllenCahnKernel:
        rates = *super().share(term, stage), stage.bending, stage.stabiliser
        return AllenCahnKernel(*(rate / self._transform.grid.largest_k2 for rate in rates))
