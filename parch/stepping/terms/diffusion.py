"""The gradient flow under a uniform mobility: MΔμ for a conserved component, and else −Mμ."""

from typing import Any, NamedTuple

from parch.physics.terms.mobility import Mobility
from parch.stepping.term_kernels import Mode, TermKernel
from parch.stepping.terms.evaluator import Evaluator, Stage


class DiffusionEvaluator(Evaluator):
    def spectral_kernel(self, term: Mobility, stage: Stage) -> TermKernel:
        components, transform = self._context.equation.components, self._transform
        k2_max, epsilon = transform.grid.largest_k2, components.epsilons[stage.component]
        rate = stage.dt * stage.mobility * k2_max
        force, gradient = rate * transform.scale, rate * epsilon**2 * k2_max
        on_waves = 0.0 if self._context.is_uniform else force
        if components.conserved[stage.component]:
            return CahnHilliardKernel(on_waves, gradient)
        factors = on_waves, force, gradient, stage.gradient, stage.stabiliser
        return AllenCahnKernel(*[factor / k2_max for factor in factors])


class CahnHilliardKernel(NamedTuple):
    """τψ̂_t = −τM|k|²(F̂′ + ε²|k|²ψ̂) = −q·(force·F̂′ + gradient·q·ψ̂)."""

    force: float  # it also scales the transform of F′
    gradient: float

    def add_nonlinear(self, right: Any, mode: Mode) -> Any:
        return right - type(mode.q)(self.force) * mode.q * mode.transformed

    def add_linear(self, right: Any, mode: Mode) -> Any:
        return right - type(mode.q)(self.gradient) * mode.q * mode.q * mode.u


class AllenCahnKernel(NamedTuple):
    """τψ̂_t = −τM(F̂′ + ε²|k|²ψ̂). The implicit part and the friction lose their |k|² too."""

    force: float
    force_on_mean: float
    gradient: float
    implicit_gradient: float
    stabiliser: float

    def add_implicit(self, z: Any, mode: Mode) -> Any:
        return -type(mode.q)(self.implicit_gradient) * mode.q - type(mode.q)(self.stabiliser)

    def add_friction(self, per_q: Any, mode: Mode) -> Any:
        return type(mode.q)(1)

    def add_nonlinear(self, right: Any, mode: Mode) -> Any:
        real = type(mode.q)
        return right - (real(self.force) if mode.q else real(self.force_on_mean)) * mode.transformed

    def add_linear(self, right: Any, mode: Mode) -> Any:
        return right - type(mode.q)(self.gradient) * mode.q * mode.u
