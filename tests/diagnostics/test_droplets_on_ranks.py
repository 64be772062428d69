"""Finding droplets, their volumes and their identity, in fields that are given point by point."""

from contextlib import closing
from functools import reduce
from math import nan

import numpy as np
import pytest
from mpi4py import MPI
from scipy import ndimage

from parch.diagnostics import forest
from parch.diagnostics.droplets import droplet_sizes, find_droplets
from parch.diagnostics.forest import LABEL_BITS, Forest
from parch.diagnostics.tracking import Tracker
from parch.spectral.decomposition import Decomposition
from parch.spectral.grid import Grid
from parch.spectral.transform import Transform
from parch.support import routing

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


def transform_for(whole, ranks=None, comm=WORLD, spacing=1.0, **more):
    shape = whole.shape[::-1]
    grid = Grid(shape, tuple(np.multiply(shape, spacing)), (0.0,) * whole.ndim, **more)
    return closing(Transform(comm, Decomposition(grid, *ranks or [comm.size]), whole.dtype))


def found_in(whole, *layout, above=True, **named):
    with transform_for(whole, *layout, **named) as transform:
        return find_droplets(transform, whole[transform.block].copy(), 0.0, above)


def balls(shape, *placed, spacing=1.0):
    """Equilibrium profiles in a periodic box, around (x, y[, z], radius)."""
    sides, field = np.multiply(shape, spacing), np.full(shape[::-1], -1.0)
    points = np.ix_(*[np.arange(n) * side / n for n, side in zip(shape, sides, strict=True)][::-1])
    for *centre, radius in placed:
        axes = zip(points[::-1], centre, sides, strict=True)
        distance = reduce(np.hypot, [(at - c + side / 2) % side - side / 2 for at, c, side in axes])
        field = np.maximum(field, np.tanh((radius - distance) / 2**0.5))
    return field


def cut_off(field, dealias):
    is_kept = [1.0 * (np.abs(np.fft.fftfreq(n)) < dealias / 2) for n in field.shape]
    return np.fft.ifftn(np.fft.fftn(field) * reduce(np.multiply.outer, is_kept)).real.copy()


@pytest.mark.parametrize(
    ("spacing", "dealias", "error"),
    [(1.0, 1, 0.015), ((0.7, 1.2, 0.9), 1, 0.015), (1.14, 0.72, 0.025)],
)
@pytest.mark.parametrize("shape", [(40, 27), (38, 24, 29)])
def test_radii_are_right_to_a_small_part_of_the_spacing(shape, spacing, dealias, error):
    """A count of points is off by up to a tenth of the spacing."""
    random, spacing = np.random.default_rng(7), np.resize(spacing, len(shape))
    for radius in np.linspace(4, 9, 8):
        whole = balls(shape, (*random.random(len(shape)) * 40, radius), spacing=spacing)
        whole = cut_off(whole, dealias) if dealias < 1 else whole
        for sign in (1, -1):
            found = found_in(sign * whole, above=sign > 0, spacing=spacing, dealias=dealias)
            assert found.gathered()["radius"] == pytest.approx([radius], abs=error)


def test_a_wall_halves_a_disc_and_a_speck_keeps_a_volume():
    whole = balls((30, 60), (12.3, -0.5, 7.2))[:30]
    whole[20, 5] = 0.25  # its lines end a fifth of the way to the neighbours
    half, speck = found_in(whole, walls="y").gathered()["volume"]
    assert half == pytest.approx(np.pi * 7.2**2 / 2, rel=3e-3)
    assert speck == pytest.approx(np.pi * 0.2**2, rel=0.5)


def test_a_stripe_has_a_centre_only_across_itself():
    y, x = np.ix_(np.arange(24), np.arange(30))
    found = found_in(np.cos(2 * np.pi * (x + 1) / 30) - 0.5 + 0 * y).gathered()
    assert np.isnan(found["y"]).all() and found["x"] == pytest.approx([29], abs=0.51)
    assert found["volume"] == pytest.approx([24 * 10])


@pytest.mark.parametrize("batch", [forest.BATCH_LINKS, 7])
def test_noise_gives_the_same_table_on_any_ranks(layout, batch, monkeypatch):
    whole = np.random.default_rng(3).random(layout["grid_shape"][::-1]) - 0.72
    alone = found_in(whole, [1], MPI.COMM_SELF)
    monkeypatch.setattr(forest, "BATCH_LINKS", batch)
    shared = found_in(whole, layout["grid_ranks"])
    for name, column in alone.columns.items():
        np.testing.assert_array_equal(shared.columns[name], column[WORLD.rank :: WORLD.size])
    centres = np.transpose([alone.columns[name] for name in "zyx"[-whole.ndim :]])
    for number in np.flatnonzero(np.isfinite(centres).all(axis=1)):
        # Rolled to the middle of the box, a small droplet is in one piece.
        is_inside = alone.numbers[alone.labels] == number
        roll = np.array(whole.shape) // 2 - centres[number].round().astype(int)
        middle = np.roll(is_inside, roll, range(whole.ndim))
        if ndimage.label(middle)[1] == 1:
            apart = (ndimage.center_of_mass(middle) - roll - centres[number] + 0.5) % whole.shape
            assert apart == pytest.approx(0.5)


@pytest.fixture
def arrivals(monkeypatch):
    """The number of rows that reach this rank in each exchange."""
    counts, send = [], routing.Route.send

    def counting(route, rows):
        counts.append(len(arrived := send(route, rows)))
        return arrived

    monkeypatch.setattr(routing.Route, "send", counting)
    return counts


def test_a_band_of_many_turns_takes_few_rounds(arrivals):
    """Its 257 pieces form a chain, as a stripe's do on as many slabs."""
    y, x = np.ix_(np.arange(16), np.arange(2048))
    whole = np.sin(2 * np.pi * (256 * x / 2048 + y / 16) + 0.1)
    with transform_for(whole) as transform:
        sizes = list(droplet_sizes(transform, whole[transform.block].copy(), 0.0, True))
    assert WORLD.allreduce(np.concatenate(sizes).tolist()) == [(whole > 0).sum()]
    assert len(arrivals) < 70


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_the_rounds_of_a_chain_grow_as_its_logarithm(is_shuffled, arrivals):
    count, nodes = 4096, np.arange(4096)
    nodes = np.random.default_rng(1).permutation(nodes) if is_shuffled else nodes
    ids = nodes * WORLD.size // count << LABEL_BITS | nodes
    links = np.column_stack([ids[:-1], ids[1:]])[WORLD.rank :: WORLD.size]
    sums = np.ones(count, int)
    Forest(WORLD, links).reduce(sums)
    assert WORLD.bcast(sums[0]) == count
    assert len(arrivals) < (150 if is_shuffled else 50)


def test_no_rank_gets_much_more_than_its_share_of_the_droplets(arrivals):
    """Every droplet has the same size, and then all merge into one."""
    y, x = np.ix_(np.arange(192), np.arange(192))
    tracker, count = Tracker(), 64**2
    for time, whole in enumerate([(x % 3 == 1) * (y % 3 == 1) - 0.5, np.ones((192, 192))]):
        tracker.follow(time, found_in(whole))
    assert max(arrivals) <= 1.5 * count / WORLD.size


def followed(fields, *layout):
    """For each field, this rank's rows of x, id, came_from, goes_to and growth_rate."""
    tracker, found = Tracker(), [found_in(whole, *layout) for whole in fields]
    tracks = [tracker.follow(2.0 * n, droplets) for n, droplets in enumerate(found)]
    return [np.transpose([d.columns["x"], *own]) for d, own in zip(found, tracks, strict=True)]


@pytest.mark.parametrize("depth", [(), (16,)])
def test_droplets_move_dissolve_merge_split_and_nucleate(depth, ranks_3d):
    stages = [
        [(98, 7), (20, 6), (32, 4), (50, 3), (70, 5)],
        [(2, 7), (24, 7.5), (70, 5), (85, 2)],  # across the edge, merged, dissolved, nucleated
        [(3, 7.5), (20, 3.5), (29, 2.5), (73, 7), (50, 3)],  # split, and nucleated
    ]
    centre = (1, 15)[: 1 + len(depth)]
    fields = [balls((100, 20, *depth), *[(x, *centre, r) for x, r in own]) for own in stages]
    rows = [np.vstack(WORLD.allgather(own)) for own in followed(fields, depth and ranks_3d)]
    expected = [
        [(98, 1, nan, 1, 0), (20, 2, nan, 2, nan), (70, 3, nan, 3, 0)],
        [(2, 1, 1, 1, 0.25), (24, 2, 2, 2, nan), (70, 3, 3, 3, 1), (85, 6, 0, 0, nan)],
        [(3, 1, 1, nan, nan), (20, 2, 2, nan, nan), (73, 3, 3, nan, nan), (50, 7, 0, nan, nan)],
    ]
    expected[0] += [(32, 4, nan, 2, nan), (50, 5, nan, 0, nan)]
    expected[2] += [(29, 8, 2, nan, nan)]
    for own, truth in zip(rows, expected, strict=True):
        np.testing.assert_allclose(own[own[:, 1].argsort()], truth, atol=0.01)


def test_ids_are_the_same_on_any_ranks(layout):
    random, shape = np.random.default_rng(5), layout["grid_shape"][::-1]
    base = random.random(shape)
    fields = [base + 0.4 * random.random(shape) - level for level in (1, 0.8, 2, 1, 0.9)]
    results = followed(fields, layout["grid_ranks"]), followed(fields, [1], MPI.COMM_SELF)
    for shared, alone in zip(*results, strict=True):
        np.testing.assert_array_equal(shared, alone[WORLD.rank :: WORLD.size])
