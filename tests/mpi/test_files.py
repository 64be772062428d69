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


def test_snapshots_and_views_hold_every_ranks_block(layout, shared):
    views = {"coarse": {"times": [0], "stride": 4}}
    phi = philox_field(layout["grid_shape"])
    if phi.ndim == 3:
        views["side"] = {"times": [0], "slice": {"y": 5 * 0.7}, "stride": 2, "precision": "double"}
    parch.solve(small_case(time_end=0, output_views=views, **layout), shared, quiet=True)
    run = parch.open_run(shared)
    np.testing.assert_array_equal(run.snapshots[0][...], phi)
    coarse = run.views["coarse"][0]
    np.testing.assert_array_equal(coarse[...], phi[(slice(None, None, 4),) * phi.ndim].astype("f4"))
    assert coarse.coordinates["x"][:2] == pytest.approx([0, 3.6])
    if phi.ndim == 3:
        np.testing.assert_array_equal(run.views["side"][0][...], phi[::2, 5, ::2])
        assert run.views["side"][0].plane == {"y": pytest.approx(3.5)}


def test_a_run_from_one_rank_resumes_on_any_process_grid(layout, shared):
    fixed = {"time_control": "fixed", "time_dt": 0.5, "initial_amplitude": 0.5}
    alone = small_case(time_end=3, **fixed, **layout | {"grid_ranks": [1]})
    on_root(COMM, lambda: parch.solve(alone, shared, comm=MPI.COMM_SELF, quiet=True))
    case = small_case(time_end=6, **fixed, **layout)
    parch.solve(case, shared, quiet=True)
    with parch.Simulation(case) as straight:
        straight.advance(6.0)
        resumed = parch.open_run(shared).snapshots[-1][straight.block]
        np.testing.assert_allclose(resumed, straight.field(), rtol=0, atol=1e-13)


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


def test_a_fault_in_one_ranks_block_is_raised_on_all():
    with pytest.raises(parch.InputError, match="not finite"):
        parch.Simulation(formula_case("1/(y-19)"))


def test_runs_on_split_communicators_do_not_meet(shared):
    half = COMM.Split(COMM.rank % 2)
    case = small_case(initial_seed=COMM.rank % 2, time_end=1)
    summary = parch.solve(case, shared / str(COMM.rank % 2), comm=half, quiet=True)
    assert summary["ranks"] == half.size
    first = parch.open_run(shared / str(COMM.rank % 2)).snapshots[0][...]
    np.testing.assert_array_equal(first, philox_field([24, 20], seed=COMM.rank % 2))
