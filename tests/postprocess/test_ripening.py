from math import pi

import numpy as np
import pytest
from scipy.integrate import quad

from parch.postprocess.fits.ripening import are_droplets, lsw_density, scaled_counts


def moment(order, ndim):
    return quad(lambda x: x**order * lsw_density(x, ndim), 0, 1.6, points=[1.3, 1.5])[0]


@pytest.mark.parametrize("ndim", [2, 3])
def test_the_lsw_density_is_normalised_and_has_the_mean_1(ndim):
    assert (moment(0, ndim), moment(1, ndim)) == pytest.approx((1, 1), abs=1e-6)


@pytest.mark.parametrize(("ndim", "mean_over_critical"), [(2, 1.0665), (3, 1.0)])
def test_the_lsw_density_is_self_similar_under_its_growth_law(ndim, mean_over_critical):
    critical = moment(ndim - 2, ndim) / moment(ndim - 3, ndim)  # conserves the sum of R^ndim
    assert 1 / critical == pytest.approx(mean_over_critical, abs=1e-4)
    u = np.linspace(0.1, 1.45, 5001)
    density = lsw_density(critical * u, ndim)
    speed = 27 / 4 * (u - 1) / u**2 - u  # du/d ln R_c, while the number falls as R_c^−ndim
    assert np.gradient(speed * density, u, edge_order=2) == pytest.approx(ndim * density, abs=1e-4)


@pytest.mark.parametrize(("ndim", "ball"), [(2, pi), (3, 4 * pi / 3)])
def test_stored_counts_give_the_histogram_of_the_radii(ndim, ball):
    radii, edges = np.linspace(4e-9, 12e-9, 10_000), np.array([0, 0.75, 1, 1.25, 2])
    bounds = 1e-9**ndim * 2 ** (np.arange(70) / 4)
    counts = np.histogram(ball * radii**ndim, bounds)[0]
    assert scaled_counts(bounds[:-1], counts, 8e-9, ndim, edges) == pytest.approx(2500, rel=0.01)


@pytest.mark.parametrize(
    ("ndim", "parts", "volume", "area", "euler", "expected"),
    [
        (2, 5, pi * 9, 2 * pi * 3, 5, True),
        (3, 5, 4 * pi / 3 * 27, 4 * pi * 9, 5, True),
        (2, 5, 2 * 30, 2 * (2 + 30), 5, False),
        (3, 1, 20**3 / 2, 2 * 20**2, 0, False),
    ],
    ids=["discs", "balls", "worms", "a slab"],
)
def test_what_counts_as_droplets(ndim, parts, volume, area, euler, expected):
    statistics = {
        "separation": 0.8,
        "droplets": parts,
        "droplet_radius": (volume / (pi if ndim == 2 else 4 * pi / 3)) ** (1 / ndim),
        "interface_density": parts * area / 8000,
        "euler_characteristic": euler,
    }
    assert are_droplets(statistics, 8000, ndim) == expected
