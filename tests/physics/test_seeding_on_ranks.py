import numpy as np
import pytest
from mpi4py import MPI
from scipy import stats

import parch
from tests.helpers import small_case
from tests.io.importing.support import starting_block

pytestmark = pytest.mark.mpi
DROPLETS = {"initial_kind": "droplets", "initial_radius": 6, "initial_spread": 0.2}


@pytest.mark.parametrize(
    ("shape", "mean"), [([200, 150], -0.7), ([200, 150], 0.7), ([60, 50, 56], -0.8)]
)
def test_droplets_are_apart_in_equilibrium_and_the_same_on_any_ranks(shape, mean):
    case = small_case(grid_shape=shape, initial_mean=mean, **DROPLETS)
    with parch.Simulation(case) as simulation, parch.Simulation(case, MPI.COMM_SELF) as alone:
        np.testing.assert_array_equal(simulation.field(), alone.field()[simulation.block])
        assert alone.field().mean() == pytest.approx(mean, abs=1e-14)
        found, whole = simulation.droplets(), alone.droplets()
        for name, column in whole.items():
            np.testing.assert_allclose(found[name], column, atol=1e-10)
        radii, centres = found["radius"], np.transpose([found[n] for n in "xyz"[: len(shape)]])
        assert radii.mean() == pytest.approx(6, rel=0.06)
        assert len(shape) == 3 or radii.std() / radii.mean() == pytest.approx(0.2, rel=0.3)
        apart = np.abs(centres[:, None] - centres)
        gaps = np.linalg.norm(np.minimum(apart, shape - apart), axis=2) - radii - radii[:, None]
        assert gaps[np.triu_indices(len(radii), 1)].min() > 2.8
        start = simulation.latest.energy  # a wrong profile would lose several per cent at once
        assert simulation.advance(1.0).energy > 0.995 * start


def test_centres_are_found_across_ranks_and_boundaries():
    y, x = np.ix_(np.arange(30), np.arange(40))
    shape = ((x < 9) & (y < 2)) | ((x < 2) & (y < 20))  # an L, whose centre lies outside it
    field = np.roll(2.0 * shape - 1, (21, 36), (0, 1))
    case = small_case(grid_shape=[40, 30], grid_length=[20, 60], grid_origin=[5, 0])
    with parch.Simulation(case, field=field) as simulation:
        found = simulation.droplets()
    rows, columns = np.nonzero(shape)
    expected = shape.sum(), 5 + (columns.mean() + 36) % 40 / 2, 2 * ((rows.mean() + 21) % 30)
    assert [*found["volume"], *found["x"], *found["y"]] == pytest.approx(expected)


def test_a_deep_quench_keeps_its_droplets_within_the_bounds():
    blend = {"model_potential": "flory-huggins", "model_chi": 4, "model_epsilon": 2.5}
    case = small_case(grid_shape=[96, 96], initial_mean=0.15, **DROPLETS | blend)
    block = starting_block(case)[0]
    assert block.min() > 0.02 and 0.95 < MPI.COMM_WORLD.allreduce(block.max(), max) < 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial_mean": 0}, "no room"),
        ({"initial_mean": -0.99}, "gives 0 droplets"),
        ({"initial_mean": -0.7, "initial_radius": 1}, "too small"),
        ({}, "initial.mean is missing"),
    ],
)
def test_droplets_that_cannot_be(changes, message):
    with pytest.raises(parch.InputError, match=message):
        starting_block(small_case(grid_shape=[100, 100], **DROPLETS | changes))


def test_normal_values():
    case = small_case(grid_shape=[120, 100], initial_distribution="normal", initial_mean=0.2)
    with parch.Simulation(case, MPI.COMM_SELF) as alone:
        whole = alone.field()
    block, where = starting_block(case)
    np.testing.assert_array_equal(block, whole[where])
    assert stats.kstest(whole.ravel(), stats.norm(0.2, 0.05).cdf).pvalue > 0.01
