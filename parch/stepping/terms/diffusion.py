"""The right side of the equation, one class for each kind.

A right side owns the physical sweep, which turns a stage value into its nonlinear term, and tells
the stage formula how to weigh that term.
"""

import numpy as np

from parch.model.mobility import Mobility
from parch.parallel import together
from parch.spectral.transform import Transform
from parch.stepping.measures import Measures
from parch.stepping.pointwise import Mobilities, pointwise_kernel
from parch.stepping.schemes.runge_kutta import Rates
from parch.stepping.store import Store
from parch.stepping.terms.equation import Equation
from parch.stepping.terms.mobility import (
    Flux,
    Symbol,
    begin_flux,
    continue_flux,
    multiply_by_mobility,
)


class Diffusion:
    """MΔμ with μ = F′(φ) − ε²Δφ, which conserves the mean and lowers the energy."""

    def __init__(self, transform: Transform, equation: Equation) -> None:
        self._equation, self._transform = equation, transform
        mobility = equation.mobility
        formula = mobility.formula if isinstance(mobility, Mobility) else None
        self._differentiate = pointwise_kernel(equation.potential, formula)
        self._scale = transform.scale  # of the transform of F′

    def start(self, measures: Measures) -> None:
        """A uniform field stays so. The round-off of its F′ must not seed unstable modes."""
        is_at_rest = measures.deviation == 0 and self._equation.is_unforced
        self._scale = 0.0 if is_at_rest else self._transform.scale

    def evaluate(
        self, now: Equation, other: Equation, sums: np.ndarray, *, with_energy: bool
    ) -> None:
        """Replace the stage value in the transform's buffer by its F′.

        `now` is the equation at the stage's time, and `other` at the other end of the step.
        """
        potential = now.potential
        self._transform.physical_sweep(
            self._differentiate,
            potential.parameters,
            potential.tangent,
            with_energy,
            other.potential.parameters if potential.routine else None,
            self._mobilities(now),
            sums,
        )

    def flux(self, store: Store, stage: int, mobility: float, sums: np.ndarray) -> Flux | None:
        """Whatever more the stage formula needs than F′(u)."""
        return None

    def rates(self, now: Equation, dt: float, kappa: float, mobility: float) -> Rates:
        k2_max = self._transform.grid.largest_k2
        own = mobility if isinstance(now.mobility, Mobility) else now.mobility
        implicit, explicit = dt * mobility * k2_max, dt * own * k2_max
        return Rates(
            diffusion=explicit,
            bending=implicit * now.epsilon**2 * k2_max,
            stabiliser=implicit * kappa,
            slope=explicit * self._scale,
            own_bending=explicit * now.epsilon**2 * k2_max,
        )

    def dissipation_rate(self, total: float) -> float | None:
        """∫M|∇μ|², from the sum that `flux` made, if it made one."""
        return None

    def _mobilities(self, now: Equation) -> Mobilities | None:
        return None


class VariableDiffusion(Diffusion):
    """∇·(M(φ)∇μ). Each component of the flux takes one more round trip through the same buffer."""

    def __init__(self, transform: Transform, equation: Equation) -> None:
        super().__init__(transform, equation)
        assert isinstance(equation.mobility, Mobility)
        grid = transform.grid
        sampled = equation.mobility(equation.potential.samples)
        usable = sampled[np.isfinite(sampled) & (sampled > 0)]
        self._unit = float(np.median(usable)) if usable.size else 1.0  # for single precision
        *planes, rows, length = transform.block_shape
        modes = transform.columns, transform.column_length
        with together(transform.comm, "allocate the fields of a variable mobility"):
            self._field = np.empty((*(planes or [1]), (rows + 1) // 2, 2 * length), transform.real)
            self._mu = np.empty(modes, transform.complex)
            # In 2D, μ is read for the last time as the outflow is first written.
            self._outflow = self._mu if grid.ndim == 2 else np.empty(modes, transform.complex)
        k = [
            grid.axes[n].signed_wavenumbers[part] / grid.largest_k2**0.5
            for n, part in enumerate(transform.modes)
        ]
        self._derivatives = [
            self._symbol([along * (n == axis) for n, along in enumerate(k)])
            for axis in range(grid.ndim)
        ]
        k2 = transform.k2_by_axis
        self._bending = self._symbol([equation.epsilon**2 * along for along in k2])
        self._nyquist = self._symbol(
            [whole / grid.largest_k2 * (seen == 0) for whole, seen in zip(k2, k, strict=True)]
        )

    def flux(self, store: Store, stage: int, mobility: float, sums: np.ndarray) -> Flux:
        """From F′(u) in the buffer, go on to the last component of M∇μ."""
        transform, (k, *others) = self._transform, self._derivatives
        u = store.stage_spectrum(stage)
        transform.spectral_sweep(begin_flux, u, self._bending, self._scale, self._mu, k)
        transform.physical_sweep(multiply_by_mobility, self._field, sums)
        at_nyquist = mobility / self._unit
        for following in others:
            flux = Flux(k, transform.scale, self._outflow)
            transform.spectral_sweep(
                continue_flux, flux, self._nyquist, at_nyquist, self._mu, following
            )
            transform.physical_sweep(multiply_by_mobility, self._field, sums)
            k, at_nyquist = following, -1.0
        return Flux(k, transform.scale, self._outflow)

    def rates(self, now: Equation, dt: float, kappa: float, mobility: float) -> Rates:
        slope = dt * self._unit * self._transform.grid.largest_k2
        return super().rates(now, dt, kappa, mobility)._replace(slope=slope)

    def dissipation_rate(self, total: float) -> float:
        grid = self._transform.grid
        return total * self._unit * grid.largest_k2 * grid.volume / grid.points

    def _mobilities(self, now: Equation) -> Mobilities:
        assert isinstance(now.mobility, Mobility)
        return Mobilities(self._field, now.mobility.parameters, self._unit)

    def _symbol(self, by_axis: list[np.ndarray]) -> Symbol:
        """The sum of one function of each axis's wavenumber."""
        across = np.ravel(sum(np.ix_(*by_axis[:-1])))
        return Symbol(across.astype(self._transform.real), by_axis[-1].astype(self._transform.real))


def right_side(transform: Transform, equation: Equation) -> Diffusion:
    return (VariableDiffusion if equation.has_variable_mobility else Diffusion)(transform, equation)
