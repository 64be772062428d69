from contextlib import closing

import numpy as np
import pytest
from mpi4py import MPI
from scipy import spatial, stats

import parch
from parch.physics import placement
from parch.run.assembly import allocate
from parch.run.starting_field import load_initial_field
from parch.spectral.grid import Grid
from tests.helpers import TERNARY, mixture, small_case
from tests.io.importing.support import starting_block

pytestmark = pytest.mark.mpi
DROPLETS = {"initial_kind": "droplets", "initial_radius": 6, "initial_spread": 0.2}
WORLD = MPI.COMM_WORLD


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


def starts(case, comm=WORLD):
    """Each field's block, and where it lies."""
    with closing(allocate(case, comm)) as scheme:
        load_initial_field(case, *scheme.buffers)
        blocks = []
        for buffer in scheme.buffers:
            with buffer.borrow() as block:
                blocks.append(block.copy())
        return *blocks, scheme.transform.block


def test_a_seed_gives_the_droplets_of_earlier_releases():
    case = small_case(grid_shape=[60, 50], initial_mean=-0.6, grid_walls="y", **DROPLETS)
    field = starts(case, MPI.COMM_SELF)[0]
    moments = [(field * index).mean() for index in np.indices(field.shape)]
    assert moments == pytest.approx([-15.3884016394, -14.6996819901], abs=1e-9)


@pytest.fixture
def small_tiles(monkeypatch):
    for name, value in {"MOST_IN_ONE_TILE": 0, "LEAST_PER_TILE": 4, "BATCH": 512}.items():
        monkeypatch.setattr(placement, name, value)
    monkeypatch.setattr(placement, "LEAST_DIAMETERS", 1.2)


@pytest.mark.parametrize(("shape", "walls"), [([260, 130], ""), ([44, 64, 56], "y")])
def test_tiles_give_the_same_field_on_any_ranks(shape, walls, ranks_3d, small_tiles):
    named = DROPLETS | {"initial_radius": 4, "initial_spread": 0.05, "initial_mean": -0.7}
    named |= {"grid_shape": shape, "grid_walls": walls}
    case = small_case(**named, grid_ranks=ranks_3d if len(shape) == 3 else "auto")
    (block, where), (whole, _) = starts(case), starts(small_case(**named), MPI.COMM_SELF)
    np.testing.assert_array_equal(block, whole[where])
    assert whole.mean() == pytest.approx(-0.7, abs=1e-14)
    # The matrix has its Gibbs-Thomson value, so no lost droplet was made up for.
    mu = whole.min() ** 3 - whole.min()
    assert mu == pytest.approx((len(shape) - 1) * 2**0.5 / 3 / 4, abs=1e-3)


@pytest.mark.parametrize(("sides", "walls"), [((280, 210), ""), ((30, 45, 14), "x")])
def test_ranks_share_the_placing_and_leave_no_overlap_or_seam(
    sides, walls, small_tiles, monkeypatch
):
    monkeypatch.setattr(placement, "LEAST_PER_TILE", 200)
    count, ndim = {2: 8000, 3: 1200}[len(sides)], len(sides)
    grid = Grid(sides, tuple(map(float, sides)), (0.0,) * ndim, walls)
    tiling = placement.Tiling(WORLD, grid, count, 1.0, seed=1)
    own = tiling.centres({n: np.ones(len(tiling.numbers(n))) for n in tiling.streams})
    assert sum(map(len, own.values())) <= count / WORLD.size + count / tiling.size < count * 1.5
    centres = np.vstack(WORLD.allreduce([*own.values()]))[:, ::-1][:, :ndim]
    assert len(centres) == count
    assert not spatial.KDTree(centres % sides, boxsize=sides).query_pairs(2)
    if walls:  # which lie half a cell from the first and last points
        assert centres[:, 0].min() >= 0.5 and centres[:, 0].max() <= sides[0] - 1.5
    else:  # 6 × 4 tiles, whose colours repeat after two
        counts = np.histogram(centres[:, 0] * 3 / sides[0] % 1, 48, (0, 1))[0]
        assert tiling.size == 24 and np.abs(counts / counts.mean() - 1).max() < 0.15


PRECIPITATE = {
    "model.free_energy": "(c - 0.1 - 0.6*n^2*(3 - 2*n))^2 + n^2*(1 - n)^2",
    "initial": {"kind": "droplets", "radius": 7, "spread": 0.1},
    "fields.n": {"span": [0, 1], "conserved": False, "initial": {"droplets_of": "c"}},
    "fields.c": {"span": [0, 1], "initial": {"mean": 0.24, "outside": 0.12, "inside": 0.7}},
}
BOX = {"grid_shape": [90, 80], "grid_length": [90, 80]}


def test_an_order_parameter_has_the_droplets_of_a_composition(shared):
    case = mixture(PRECIPITATE, **BOX)
    n, c, _ = starts(case, MPI.COMM_SELF)
    np.testing.assert_allclose(c, 0.12 + 0.58 * n, atol=1e-5)
    assert (c.mean(), n.min(), n.max()) == pytest.approx((0.24, 0, 1), abs=1e-3)
    assert case.means == pytest.approx([n.mean(), 0.24], abs=1e-5)
    np.testing.assert_array_equal((own := starts(case))[0], n[own[-1]])
    (path := shared / f"{WORLD.rank}.toml").write_text(case.to_toml())
    assert parch.load_case(path).fields == case.fields


def test_without_a_theory_droplets_are_the_rarer_end_of_the_span():
    start = {"kind": "droplets", "radius": 6}
    fields = {"fields.a": {"span": [-1, 1], "conserved": False, "initial": start | {"mean": 0.7}}}
    fields["fields.b"] = {"span": [0, 2], "initial": start | {"mean": 0.3}}
    model = {"model.free_energy": "(a^2 - 1)^2/4 + b^2*(b - 2)^2/4"} | fields
    a, b, _ = starts(mixture(model, **BOX), MPI.COMM_SELF)
    assert [a.min(), np.median(a), np.median(b), b.max()] == pytest.approx([-1, 1, 0, 2], abs=0.01)
    assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.3  # each has droplets of its own
    assert np.abs(np.diff(a)).max() == pytest.approx(2 * np.tanh(0.5 / 2**0.5), rel=0.03)


def test_one_named_field_has_the_droplets_of_the_plain_case():
    start = {"kind": "droplets", "radius": 6, "spread": 0.2, "mean": -0.7}
    model = {"model.free_energy": "(u^2 - 1)^2/4", "fields.u": {"span": [-1, 1], "initial": start}}
    plain = small_case(**BOX, **DROPLETS, initial_mean=-0.7)
    np.testing.assert_allclose(starts(mixture(model, **BOX))[0], starts(plain)[0], atol=1e-4)
    rich = starts(parch.load_case(plain, {"initial.outside": -0.85}), MPI.COMM_SELF)[0]
    assert (rich.min(), rich.mean()) == pytest.approx((-0.85, -0.7), abs=1e-4)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({}, r"\[fields.n\]: initial.mean is missing.*droplets_of"),
        ({"droplets_of": "n"}, "no field n has droplets of its own; these have: c"),
        ({"droplets_of": "c", "radius": 3}, "radius = 3: initial.droplets_of decides"),
        ({"droplets_of": "c", "inside": 0, "outside": 0}, "both inside and outside"),
        ({"mean": 0.5}, r"\[fields.n\]: .* no room"),
    ],
)
def test_named_droplets_that_cannot_be(start, message):
    field = PRECIPITATE["fields.n"] | {"initial": start}
    with pytest.raises(parch.InputError, match=message):
        starts(mixture(PRECIPITATE | {"fields.n": field}, **BOX))


def test_a_span_that_ends_where_f_does_asks_for_values():
    start = {"kind": "droplets", "radius": 6, "mean": 0.2}
    fields = {"fields.a": {"span": [0, 1], "initial": start}}
    with pytest.raises(parch.InputError, match=r"initial\.inside and initial\.outside"):
        starts(mixture(TERNARY | fields, **BOX))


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
