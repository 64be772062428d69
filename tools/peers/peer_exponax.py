"""exponax: its ETDRK integrators in one compiled loop that stays in Fourier space.

Its ready-made CahnHilliard stepper always applies a dealiasing mask and has no stabiliser
(it is kappa = -1 here), so the integrators get a nonlinear term of our own.
"""

import equinox
import exponax
import jax
import jax.numpy as jnp
import numpy as np
from problem import Field, wavenumbers_squared

jax.config.update("jax_enable_x64", True)


class ExplicitPart(exponax.nonlin_fun.BaseNonlinearFun):
    k2: jax.Array
    kappa: jax.Array  # as a float it would be compiled in

    def __init__(self, k2: jax.Array, kappa: float) -> None:
        super().__init__(k2.ndim - 1, k2.shape[1], dealiasing_fraction=None)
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
    def __init__(self, phi: Field, method: str) -> None:
        self.method = getattr(exponax.etdrk, method)
        self.k2 = jnp.asarray(wavenumbers_squared(phi.shape))[None]
        self.u = jnp.fft.rfftn(jnp.asarray(phi))[None]

    def prepare(self, step: float, kappa: float) -> None:
        linear = -self.k2 * (self.k2 + kappa)
        self.integrator = self.method(jnp.asarray(step), linear, ExplicitPart(self.k2, kappa))

    def advance(self, count: int) -> None:
        self.u = repeat(self.integrator, self.u, jnp.asarray(count)).block_until_ready()

    def field(self) -> Field:
        return np.fft.irfftn(np.asarray(self.u)[0])


build = Exponax
