"""Sweeps and loans in a random order, with one rank late at each, to bring out any race."""

import time

import numpy as np

from parch.spectral.kernels import load_columns, load_rows, store_columns, store_rows
from parch.spectral.transform import Transform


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
                transform.spectral_sweep(late(store_columns), read, transform.scale, inverse=False)
        else:
            transform.spectral_sweep(late(load_columns), modes, False, False, forward=False)
            expected, read = field, np.empty_like(field)
            if is_read:
                transform.physical_sweep(late(store_rows), read, forward=False)
        if is_read:
            results.append((read, expected))
    transform.close()
    for read, expected in results:
        np.testing.assert_allclose(read, expected, rtol=0, atol=1e-14)
    return b"".join(read.tobytes() for read, _ in results)
