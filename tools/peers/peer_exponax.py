"""exponax: its ETDRK integrators in one compiled scan that stays in Fourier space.

Its ready-made CahnHilliard stepper always applies a dealiasing mask and has no stabiliser
(it is kappa = -1 here), so the integrators get a nonlinear term of our own.
"""

import exponax
import jax
import jax.numpy as jnp
import numpy as np
from problem import TIMES, Advance, Field, step_count, wavenumbers_squared

jax.config.update("jax_enable_x64", True)

METHODS = {"etdrk2": (exponax.etdrk.ETDRK2, 2), "etdrk4": (exponax.etdrk.ETDRK4, 4)}


class ExplicitPart(exponax.nonlin_fun.BaseNonlinearFun):
    k2: jax.Array
    kappa: float

    def __init__(self, k2: jax.Array, kappa: float) -> None:
        super().__init__(2, k2.shape[1], dealiasing_fraction=None)
        self.k2 = k2
        self.kappa = kappa

    def __call__(self, u_hat: jax.Array) -> jax.Array:
        phi = self.ifft(u_hat)
        return -self.k2 * self.fft(phi * (phi * phi - (1 + self.kappa)))


def symmetrise(u: jax.Array) -> jax.Array:
    """Remove round-off that the field does not see and that a negative kappa would amplify."""
    column = u[0, 1:, 0]
    return u.at[0, 1:, 0].set((column + column[::-1].conj()) / 2)


def prepare(phi: Field, method: str, step: float, kappa: float) -> Advance:
    build, stages = METHODS[method]
    k2 = jnp.asarray(wavenumbers_squared(len(phi)))[None]
    integrator = build(step, -k2 * (k2 + kappa), ExplicitPart(k2, kappa))
    u = jnp.fft.rfft2(jnp.asarray(phi))[None]
    # Every interval is a multiple of the first, so one compilation serves them all.
    count = step_count(TIMES[0], step)
    steps = exponax.repeat(integrator.step_fourier, count)
    scan = jax.jit(lambda u: symmetrise(steps(u))).lower(u).compile()

    def advance(duration: float) -> tuple[Field, int]:
        nonlocal u
        scans = step_count(duration, TIMES[0])
        for _ in range(scans):
            u = scan(u)
        return np.fft.irfft2(np.asarray(u)[0]), stages * count * scans

    return advance
