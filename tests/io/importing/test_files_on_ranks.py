import resource
from contextlib import closing, contextmanager
from math import prod

import h5py
import numpy as np
import psutil
import pytest
from mpi4py import MPI
from scipy import signal
from scipy.io import savemat

import parch
from parch.run.assembly import allocate
from parch.run.starting_field import load_initial_field, set_field
from parch.spectral import handover
from parch.support.parallel import on_root
from tests.helpers import formula_case, small_case
from tests.io.importing.support import starting_block
from tests.reference import philox_field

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


@pytest.mark.parametrize(
    ("name", "factors"),
    [("a.npy", (0.5, 0.5, 0.6)), ("a.npy", (2, 2, 2)), ("a.npz", (1.4, 1.2, 1))],
)
def test_resampling_in_many_pieces_agrees_with_scipy(name, factors, layout, shared, monkeypatch):
    monkeypatch.setattr(handover, "PIECE_NUMBERS", prod(layout["grid_shape"]) // 4)
    new = layout["grid_shape"][::-1]
    old = [round(n * factor) for n, factor in zip(new, factors, strict=False)]
    exact = np.random.default_rng(3).uniform(-1, 1, old)
    on_root(COMM, lambda: (np.save if name == "a.npy" else np.savez)(shared / name, exact))
    for axis, size in enumerate(new):
        exact = signal.resample(exact, size, axis=axis)
    case = small_case(initial_kind="file", initial_file=shared / name, **layout)
    field, block = starting_block(case)
    np.testing.assert_allclose(field, exact[block], rtol=0, atol=1e-14)


@contextmanager
def little_memory_on_the_last_rank():
    usual = resource.getrlimit(resource.RLIMIT_AS)
    if COMM.rank == COMM.size - 1:
        cap = psutil.Process().memory_info().vms + 2**24
        resource.setrlimit(resource.RLIMIT_AS, (cap, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_AS, usual)


@pytest.mark.parametrize("stored", ["snapshots/phi_000000.h5", "checkpoints/step_000000000000.h5"])
def test_a_rank_without_memory_stops_all(stored, shared):
    thin = small_case(grid_shape=[2**12, 4], time_end=0)
    on_root(COMM, lambda: parch.solve(thin, shared, comm=MPI.COMM_SELF, quiet=True))
    shape = [2**12, 2**13 * COMM.size]  # never touched, and too large for the allocator's spare
    named = {"initial_kind": "file", "initial_file": shared / stored, "analysis_times": []}
    case = small_case(grid_shape=shape, grid_precision="single", method_name="rierk24", **named)
    with (
        closing(allocate(case, COMM)) as scheme,
        pytest.raises(parch.ParchError, match="out of memory"),
        little_memory_on_the_last_rank(),
    ):
        load_initial_field(case, scheme.stores[0].field)


def test_a_users_array_is_taken_whole_or_in_blocks(layout):
    case = small_case(model_potential="flory-huggins", model_chi=3, **layout)
    whole = np.random.default_rng(4).uniform(0.1, 0.9, case.grid.field_shape)
    with closing(allocate(case, COMM)) as scheme, scheme.stores[0].field.borrow() as block:
        mine, scheme.stores[0].spectrum(0)[:] = whole[scheme.transform.block], 7
        for values in (whole, mine, whole.tolist()):
            block[:] = 0
            set_field(case, [scheme.stores[0].field], values)
            np.testing.assert_array_equal(block, mine)
        wrong = {"shape": whole.T, "not real": 1j * mine, "finite": mine * np.nan}
        wrong |= {"inside": -mine, "no array": [[1], []], "masked": np.ma.masked_less(mine, 1)}
        for cause, values in wrong.items():
            with pytest.raises(parch.InputError, match=cause):
                set_field(
                    case, [scheme.stores[0].field], values if COMM.rank == COMM.size - 1 else mine
                )
        assert (scheme.stores[0].spectrum(0) == 7).all()
