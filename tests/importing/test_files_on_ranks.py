import h5py
import numpy as np
import pytest
from mpi4py import MPI
from scipy.io import savemat

import parch
from parch.parallel import on_root
from tests.reference import philox_field
from tests.support import formula_case, small_case

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD


def start_from(path, **named):
    with parch.Simulation(small_case(initial_kind="file", initial_file=path, **named)) as run:
        return run.field(), run.block, run.coordinates


@pytest.mark.parametrize("name", ["a.npy", "a.h5", "a.mat"])
def test_each_rank_gets_its_part_of_a_file(name, layout, shared):
    phi = philox_field(layout["grid_shape"])
    if COMM.rank == 0:
        np.save(shared / "a.npy", np.asfortranarray(phi))
        savemat(shared / "a.mat", {"c": phi})
        with h5py.File(shared / "a.h5", "w") as file:
            file["deep/c"] = phi
    field, block, _ = start_from(shared / name, **layout)
    np.testing.assert_array_equal(field, phi[block])


@pytest.mark.parametrize("stored", ["snapshots/phi_000000.h5", "checkpoints/step_000000000000.h5"])
@pytest.mark.parametrize("old", [[3, 3, 3], [32, 41, 16], [4, 50, 5]])
def test_resampling_keeps_a_band_limited_field(stored, old, layout, shared):
    ndim = len(layout["grid_shape"])
    wave = "0.1+0.3*sin(2*pi*x)*cos(2*pi*y+1)" + "*cos(2*pi*z+2)" * (ndim == 3)
    source = formula_case(wave, grid_shape=old[:ndim], grid_length=1, time_end=0)
    on_root(COMM, lambda: parch.solve(source, shared, comm=MPI.COMM_SELF, quiet=True))
    field, _, at = start_from(shared / stored, **layout | {"grid_length": 1})
    exact = 0.3 * np.sin(2 * np.pi * at["x"]) * np.cos(2 * np.pi * at["y"] + 1)
    exact = 0.1 + exact * (np.cos(2 * np.pi * at["z"] + 2) if ndim == 3 else 1)
    np.testing.assert_allclose(field, exact, rtol=0, atol=1e-14)
