import numpy as np
import pytest
from mpi4py import MPI

import parch
from parch.run import round_off
from parch.support.parallel import on_root
from tests.helpers import formula_case, small_case
from tests.reference import philox_field

pytestmark = pytest.mark.mpi
COMM = MPI.COMM_WORLD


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


def test_noise_is_the_same_on_any_process_grid_and_across_a_resume(layout, shared):
    noisy = {"model_noise": 0.05, "time_dt": 0.1, "initial_amplitude": 0, "analysis_times": []}
    alone = small_case(time_end=0.5, **noisy, **layout | {"grid_ranks": [1]})
    on_root(COMM, lambda: parch.solve(alone, shared, comm=MPI.COMM_SELF, quiet=True))
    parch.solve(small_case(time_end=1, **noisy, **layout), shared, quiet=True)
    with parch.Simulation(alone, MPI.COMM_SELF) as straight:
        straight.advance(1.0)
        assert straight.field().std() > 0.05
        resumed = parch.open_run(shared).snapshots[-1][...]
        np.testing.assert_allclose(resumed, straight.field(), rtol=0, atol=1e-13)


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


def test_each_rank_rates_only_its_own_uniform_regions(monkeypatch):
    y, rated, rate = np.arange(96)[:, None] + np.zeros(8), [], round_off.growth_rate
    terraces = 0.3 - 0.01 * (y // 4)  # the last is the most unstable
    with parch.Simulation(small_case(grid_shape=[8, 96]), field=terraces) as simulation:
        monkeypatch.setattr(round_off, "growth_rate", lambda *at: rated.append(at) or rate(*at))
        region = round_off.UnstableRegion.find(simulation._integrator)
    assert region.state == pytest.approx([0.07])
    assert len(rated) <= round_off.MOST_STATES
