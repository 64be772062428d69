import numpy as np
import pytest
from mpi4py import MPI
from scipy import special

import parch
from parch.diagnostics import halo
from parch.spectral import blocks
from parch.spectral.decomposition import Decomposition
from parch.spectral.grid import Grid
from parch.spectral.transform import Transform
from tests.helpers import formula_case, small_case
from tests.reference import philox_field

pytestmark = pytest.mark.mpi


def measure(expression, **named):
    with parch.Simulation(formula_case(expression, **named)) as simulation:
        statistics = simulation.statistics()
    return statistics.scalars, statistics.curves


def balls(box, *placed):
    """Equilibrium profiles around (centre, radius) pairs, wrapped around the box."""
    terms = []
    for centre, radius in placed:
        offsets = zip("xyz", centre, box, strict=False)
        squares = "+".join(
            f"(mod({n}-{c}+{side / 2},{side})-{side / 2})^2" for n, c, side in offsets
        )
        terms.append(f"1+tanh(({radius}-sqrt({squares}))/sqrt(2))")
    return "-1+" + "+".join(terms)


def test_a_wave_has_its_period_and_a_bessel_correlation():
    scalars, curves = measure("0.1+0.5*cos(2*pi*x/16)", grid_shape=[96, 75])
    assert scalars["length_k1"] == pytest.approx(16, rel=1e-12)
    assert scalars["variance"] == pytest.approx(0.125, rel=1e-12)
    assert scalars["spectral_tail"] < 1e-20
    k = 2 * np.pi / 16
    assert curves["k"][curves["structure_factor"].argmax()] == pytest.approx(k)
    y, x = np.mgrid[-37:38, -48:48]
    rings = [np.cos(k * x[np.hypot(x, y).round() == n]).mean() for n in range(38)]
    assert curves["correlation"] == pytest.approx(rings, abs=1e-12)
    assert scalars["length_correlation"] == pytest.approx(special.jn_zeros(0, 1)[0] / k, rel=0.02)


def test_a_wave_in_3d_has_a_sinc_correlation(ranks_3d):
    scalars, _ = measure("cos(2*pi*z/20)", grid_shape=[30, 33, 40], grid_ranks=ranks_3d)
    assert scalars["length_k1"] == pytest.approx(20, rel=1e-12)
    assert scalars["length_correlation"] == pytest.approx(10, rel=0.02)


def test_flat_stripes():
    scalars, _ = measure("tanh((abs(mod(y,40)-20)-7.5)/sqrt(2))", grid_shape=[21, 120])
    assert scalars["interface_density"] == pytest.approx(1 / 20, rel=1e-12)
    assert scalars["length_energy"] == pytest.approx(20, rel=1e-3)
    assert (scalars["fraction_lower"], scalars["fraction_upper"]) == (15 / 40, 25 / 40)
    assert (scalars["droplets"], scalars["euler_characteristic"]) == (3, 0)


def test_slanted_stripes_are_one_band_around_the_torus():
    scalars, _ = measure("sin(2*pi*(x/60+2*y/45))-0.1", grid_shape=[60, 45])
    assert scalars["interface_density"] == pytest.approx(2 * np.hypot(1 / 60, 2 / 45), rel=2e-3)
    assert (scalars["droplets"], scalars["euler_characteristic"]) == (1, 0)


@pytest.mark.parametrize("sign", ["", "-"])
def test_discs_across_the_boundaries_of_ranks_and_box(sign):
    box, radii = (90, 81), np.array([13, 11, 8, 5.5])
    centres = [(0.31, 0.2), (45.13, 40.4), (88.4, 41.27), (44.1, 79.33)]
    discs = balls(box, *zip(centres, radii, strict=True))
    scalars, curves = measure(f"{sign}({discs})", grid_shape=[120, 81], grid_length=box)
    area = np.prod(box)
    assert scalars["droplets"] == scalars["euler_characteristic"] == 4
    assert scalars["interface_density"] * area == pytest.approx(2 * np.pi * radii.sum(), rel=5e-3)
    assert scalars["droplet_radius"] == pytest.approx(radii.mean(), rel=5e-3)
    y, x = np.ix_(np.arange(-20, 100), 0.75 * np.arange(-30, 150))
    points = [(np.hypot(x - a, y - b) < r).sum() for (a, b), r in zip(centres, radii, strict=True)]
    assert scalars["droplet_radius"] == pytest.approx(
        np.sqrt(0.75 / np.pi * np.array(points)).mean()
    )
    minority = scalars["fraction_lower" if sign else "fraction_upper"]
    assert minority * area == pytest.approx(np.pi * (radii**2).sum(), rel=0.01)
    lower_edges = curves["droplet_volume"][curves["droplet_counts"] == 1]
    assert np.pi * radii[::-1] ** 2 / lower_edges == pytest.approx([1.095] * 4, abs=0.11)


def test_spheres(ranks_3d):
    box, radii = (44, 40, 46), np.array([9, 7.5, 5])
    spheres = balls(box, *zip([(0, 0.3, 0), (22, 20, 23), (1, 20, 22.5)], radii, strict=True))
    scalars, _ = measure(spheres, grid_shape=box, grid_ranks=ranks_3d)
    assert scalars["droplets"] == scalars["euler_characteristic"] == 3
    area = scalars["interface_density"] * np.prod(box)
    assert area == pytest.approx(4 * np.pi * (radii**2).sum(), rel=0.01)
    assert scalars["droplet_radius"] == pytest.approx(radii.mean(), rel=0.01)


@pytest.mark.parametrize(("amplitude", "metre"), [(1e-15, 1), (1, 1e-9)])
def test_single_precision_finds_the_area_in_any_units(amplitude, metre):
    wave = f"{amplitude}*sin(2*pi*(x/60+2*y/45)/{metre})"
    box = {"grid_shape": [60, 45], "grid_length": [60 * metre, 45 * metre], "model_epsilon": metre}
    scalars, _ = measure(wave, grid_precision="single", model_mobility=metre**2, **box)
    expected = 2 * np.hypot(1 / 60, 2 / 45) / metre
    assert scalars["interface_density"] == pytest.approx(expected, rel=2e-3)


def test_a_torus(ranks_3d):
    torus = "tanh(4.5-hypot(hypot(y-20,z-19.5)-11,x-8.2))"
    scalars, _ = measure(torus, grid_shape=[17, 40, 39], grid_ranks=ranks_3d)
    assert (scalars["droplets"], scalars["euler_characteristic"]) == (1, 0)
    area = scalars["interface_density"] * 17 * 40 * 39
    assert area == pytest.approx(4 * np.pi**2 * 11 * 4.5, rel=0.01)


def flood_fill(inside):
    """The sizes of the periodic components, by walking."""
    unseen, sizes = set(map(tuple, np.argwhere(inside))), []
    moves = np.vstack([np.eye(inside.ndim, dtype=int), -np.eye(inside.ndim, dtype=int)])
    while unseen:
        component = [unseen.pop()]
        for point in component:
            found = unseen & set(map(tuple, (point + moves) % inside.shape))
            unseen -= found
            component += found
        sizes.append(len(component))
    return np.array(sizes)


def test_noise_obeys_parseval_and_matches_a_flood_fill(layout):
    case = small_case(initial_mean=-0.3, initial_amplitude=0.7, **layout)
    with parch.Simulation(case) as simulation:
        statistics = simulation.statistics()
    scalars, curves, grid = statistics.scalars, statistics.curves, case.grid
    phi = philox_field(layout["grid_shape"], -0.3, 0.7)
    assert curves["mode_counts"].sum() == phi.size - 1
    total = curves["mode_counts"] @ curves["structure_factor"] / grid.volume
    assert total == pytest.approx(phi.var(), rel=1e-12)
    density = np.histogram(phi, 120, (-1.5, 1.5), density=True)[0]
    assert curves["histogram"] == pytest.approx(density)
    sizes = flood_fill(phi > 0)
    assert scalars["droplets"] == len(sizes)
    ball = np.pi if phi.ndim == 2 else 4 * np.pi / 3
    radii = (sizes * grid.volume / phi.size / ball) ** (1 / phi.ndim)
    assert scalars["droplet_radius"] == pytest.approx(radii.mean())


def test_all_statistics_are_those_of_one_rank(layout):
    results = []
    for ranks, comm in ((layout["grid_ranks"], None), ([1], MPI.COMM_SELF)):
        case = small_case(initial_amplitude=0.7, **layout | {"grid_ranks": ranks})
        with parch.Simulation(case, comm) as simulation:
            statistics = simulation.statistics()
            results.append(statistics.scalars | statistics.curves)
    for name, value in results[0].items():
        np.testing.assert_allclose(value, results[1][name], rtol=1e-10, atol=1e-14, err_msg=name)


def test_statistics_do_not_depend_on_how_blocks_are_cut_into_parts(layout, monkeypatch):
    results = []
    for points in (blocks.CHUNK_POINTS, 30):
        monkeypatch.setattr(blocks, "CHUNK_POINTS", points)
        monkeypatch.setattr(halo, "LEAST_WIDTH", points // 10)
        with parch.Simulation(small_case(initial_amplitude=0.7, **layout)) as simulation:
            statistics = simulation.statistics()
            results.append(statistics.scalars | statistics.curves)
    for name, value in results[0].items():
        np.testing.assert_allclose(value, results[1][name], rtol=1e-10, atol=1e-14, err_msg=name)


def test_a_band_that_crosses_every_face_many_times_is_one_droplet():
    scalars, _ = measure("sin(2*pi*(7*x/90+9*y/120))-0.1", grid_shape=[90, 120])
    assert scalars["droplets"] == 1
    area = scalars["fraction_upper"] * 90 * 120
    assert scalars["droplet_radius"] == pytest.approx(np.sqrt(area / np.pi), rel=1e-12)


@pytest.mark.parametrize(("walls", "padding"), [("", "wrap"), ("xy", "symmetric")])
def test_a_halo_may_be_deeper_than_a_block(walls, padding):
    comm, whole = MPI.COMM_WORLD, np.arange(4.0 * 9).reshape(4, 9)
    grid = Grid((9, 4), (9.0, 4.0), (0.0, 0.0), walls)
    transform = Transform(comm, Decomposition(grid, comm.size), whole.dtype)
    padded = np.pad(whole, (2, 3), padding)
    for (y, x), strip in halo.strips_with_halo(transform, whole[transform.block], 2, 3):
        np.testing.assert_array_equal(strip, padded[y : y + len(strip), x : x + strip.shape[1]])
    transform.close()
