"""exponax: its ETDRK4 in one compiled loop that stays in Fourier space.

Its ready-made CahnHilliard stepper has no stabiliser (it is kappa = -1 here), so the integrator
gets a nonlinear term of our own. exponax dealiases by a mask, and so transforms all lines.
"""

import equinox
import exponax
import jax
import jax.numpy as jnp
import numpy as np
from fourier import Field, Grid, resample, wavenumbers_squared

jax.config.update("jax_enable_x64", True)


class ExplicitPart(exponax.nonlin_fun.BaseNonlinearFun):
    k2: jax.Array
    kappa: jax.Array  # as a float it would be compiled in

    def __init__(self, k2: jax.Array, kappa: float, grid: Grid) -> None:
        fraction = None if grid.plain else grid.modes / grid.points
        super().__init__(k2.ndim - 1, grid.points, dealiasing_fraction=fraction)
        self.k2 = k2
        self.kappa = jnp.asarray(kappa)

    def __call__(self, u_hat: jax.Array) -> jax.Array:
        phi = self.ifft(u_hat)
        return -self.k2 * self.fft(phi * (phi * phi - (1 + self.kappa)))


def symmetrise(u: jax.Array) -> jax.Array:
    """Remove round-off that the field does not see and that a negative kappa would amplify."""
    face = u[0, ..., 0]
    mirrored = jnp.roll(jnp.flip(face), 1, tuple(range(face.ndim)))
    return u.at[0, ..., 0].set((face + mirrored.conj()) / 2)


@equinox.filter_jit
def repeat(integrator: exponax.etdrk.BaseETDRK, u: jax.Array, count: jax.Array) -> jax.Array:
    return symmetrise(jax.lax.fori_loop(0, count, lambda _, u: integrator.step_fourier(u), u))


class Exponax:
    stages = 4

    def __init__(self, phi: Field, length: float, grid: Grid) -> None:
        self.grid = grid
        self.k2 = jnp.asarray(wavenumbers_squared(length, grid.points, phi.ndim))[None]
        self.u = jnp.fft.rfftn(resample(resample(phi, grid.modes), grid.points))[None]

    def prepare(self, step: float, kappa: float) -> None:
        linear = -self.k2 * (self.k2 + kappa)
        explicit = ExplicitPart(self.k2, kappa, self.grid)
        self.integrator = exponax.etdrk.ETDRK4(jnp.asarray(step), linear, explicit)

    def advance(self, count: int) -> None:
        self.u = repeat(self.integrator, self.u, jnp.asarray(count)).block_until_ready()

    def field(self) -> Field:
        return np.fft.irfftn(np.asarray(self.u)[0])


build = Exponax
