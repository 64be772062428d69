"""μ = δE/δφ of a scheme's current fields, which a step uses but never stores."""

from collections.abc import Iterator

import numpy as np

from parch.spectral.blocks import chunks
from parch.spectral.kernels import store_columns
from parch.spectral.transform import Transform
from parch.stepping.schemes.scheme import Scheme


def chemical_potential(scheme: Scheme, number: int, time: float) -> np.ndarray:
    """This rank's block of μ for the field of this number. All ranks must call this.

    With the components ψ = P⁻¹φ, it is Σ P⁻¹ₙ·μₙ over the column of that field, where
    μ̂ₙ = (∂F/∂ψₙ)^ + εₙ²|k|²ψ̂ₙ + the kernels' forces. The first part includes that of the walls.
    """
    transform, components = scheme.transform, scheme.equation.components
    factors = components.unmixing[:, number].tolist()
    spectra = [store.spectrum(0).view(transform.real) for store in scheme.stores]
    mu, force = (np.zeros_like(scheme.stores[0].spectrum(0)) for _ in range(2))

    def add_forces(_first: object) -> None:
        for side, factor in zip(transform.spectral_sides, factors, strict=True):
            store_columns(side, force, factor * transform.scale)
            np.add(mu, force, out=mu)

    scheme.find_forces(time)
    transform.spectral_sweep(add_forces)
    reals, gradient = mu.view(transform.real), np.square(components.epsilons) * factors
    for part in chunks(reals.shape):
        psi = np.array([spectrum[part] for spectrum in spectra])
        reals[part] += _k2(transform, part) * np.tensordot(gradient, psi, 1)
        for table, row in _kernels(scheme):
            reals[part] += (row @ factors) * table[part] * np.tensordot(row, psi, 1)
    values = np.empty(transform.block_shape, transform.real)
    transform.start_inverse(mu)
    transform.finish_inverse(values)
    values += scheme.equation.at(time).energy.tangent[1]  # which the solver takes out of F
    return values


def _k2(transform: Transform, columns: slice) -> np.ndarray:
    """|k|² for each real of these columns."""
    across, along, split = transform.q
    q = across[columns, None] + along[::2].repeat(2)
    if len(split):
        q[:, 1::2] += split[columns, None]
    return transform.grid.largest_k2 * q.astype(float)


def _kernels(scheme: Scheme) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each kernel's B, indexed [column, real], and its field as a combination of components."""
    context = scheme.context
    if context.stiffness is not None:
        yield context.stiffness, np.ones(1)
    elif context.kernels:
        for table, row in zip(context.kernels.tables, context.kernels.rows, strict=True):
            yield table.reshape(scheme.transform.columns, -1), row
