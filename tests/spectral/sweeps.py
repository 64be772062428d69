"""Sweeps and loans in a random order, with one rank late at each, to bring out any race."""

import time

import numpy as np
import pytest

from parch.spectral.kernels import (
    fetch_rows,
    load_columns,
    load_rows,
    return_rows,
    store_columns,
    store_rows,
)
from parch.spectral.transform import Transform
from parch.stepping.rounding import relative_noise
from parch.support.compiler.jit import kernel


def check_random_sweeps(comm, decomposition, turns=24):
    """Compare with NumPy, and return all that this rank read."""
    transform, shape = (
        Transform(comm, decomposition, np.dtype(float)),
        decomposition.grid.field_shape,
    )
    transform.plan()
    random, results = np.random.default_rng(0), []

    def dawdle():
        if random.integers(comm.size) == comm.rank:
            time.sleep(0.003)

    def late(kernel):
        return lambda *arguments: (dawdle(), kernel(*arguments))

    for _ in range(turns):
        whole = random.uniform(-1, 1, shape)
        modes = np.fft.rfftn(whole, norm="forward").T[transform.modes]
        modes = np.ascontiguousarray(modes).reshape(transform.columns, -1)
        field = np.ascontiguousarray(whole[transform.block])
        field = field.reshape(transform.physical_side.total, transform.rows, -1)
        choice = random.integers(3)
        if choice == 0:
            dawdle()
            (lent,) = transform.borrow_arrays(np.dtype(np.float32), transform.block_shape)
            lent[:] = comm.rank
            dawdle()
            assert (lent == comm.rank).all()
            continue
        is_read = random.random() < 0.8  # or else the next sweep writes over this one's
        if choice == 1:
            transform.physical_sweep(late(load_rows), field, inverse=False)
            expected, read = modes, np.empty_like(modes)
            if is_read:
                transform.spectral_sweep(late(store_columns), read, transform.scale)
        else:
            transform.spectral_sweep(late(load_columns), modes, False, False)
            expected, read = field, np.empty_like(field)
            if is_read:
                transform.physical_sweep(late(store_rows), read, forward=False)
        if is_read:
            results.append((read, expected))
    transform.close()
    for read, expected in results:
        np.testing.assert_allclose(read, expected, rtol=0, atol=1e-14)
    return b"".join(read.tobytes() for read, _ in results)


@kernel
def pass_all_rows(sides):
    for plane in range(sides[0].total):
        for row in range(0, sides[0].rows.total, 2):
            for side in sides:
                fetch_rows(side, plane, row)
                return_rows(side, plane, row)


def check_rounded_sweeps(comm, decomposition, real, bits):
    """A round trip of a faint field, of one with a large mean, and of one that is not finite."""
    transform = Transform(comm, decomposition, real, layers=3)
    transform.plan()
    random, grid = np.random.default_rng(comm.rank), decomposition.grid
    means, deviations = (3e-25, 1e20, 0.0), (1e-25, 1e18 if real == np.float32 else 1e14, 1.0)
    spectra = np.empty((3, transform.columns, transform.column_length), transform.complex)
    transform.bits = bits
    for spectrum, mean, deviation in zip(spectra, means, deviations, strict=True):
        field = random.normal(mean, deviation, transform.block_shape).astype(real)
        transform.forward(field, spectrum)
    spectra[2, -1, -1] = np.nan

    def round_trip(bits):
        def store_all(_):
            for side, result in zip(transform.spectral_sides, results, strict=True):
                store_columns(side, result, transform.scale)

        results, transform.bits = np.empty_like(spectra), bits
        transform.start_inverses(spectra)
        transform.physical_sweep(pass_all_rows, jointly=True)
        transform.spectral_sweep(store_all)
        return results

    def norm(spectrum):
        return np.sqrt(comm.allreduce((np.abs(spectrum, dtype=float) ** 2).sum(1) @ weights))

    exact, rounded, weights = round_trip(None), round_trip(bits), transform.multiplicity
    transfers = 2 if decomposition.inner == 1 else 4
    for n in range(2):
        kept = deviations[n] * grid.dealias ** (grid.ndim / 2)
        noise = norm(rounded[n] - exact[n]) / kept / relative_noise(bits) / np.sqrt(transfers)
        assert 0.1 < noise < 1 if transform.spans_nodes else noise == 0, (n, noise)
        if transform.holds_mean:
            assert rounded[n, 0, 0] == pytest.approx(means[n], 0.1, 0)
            assert rounded[n, 0, 0] == pytest.approx(exact[n, 0, 0], 8 * transform.round_off, 0)
    assert np.isnan(rounded[2]).all()
    transform.close()
