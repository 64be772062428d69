import numpy as np
import pytest
from mpi4py import MPI

import parch
from parch.diagnostics import curvature
from tests.diagnostics.test_statistics_on_ranks import balls, measure
from tests.helpers import small_case

pytestmark = pytest.mark.mpi


def moments(fractions, values):
    mean = (fractions * values).sum()
    return mean, np.sqrt((fractions * (values - mean) ** 2).sum())


def fractions_of(scalars, curves):
    """The curvatures in the case's units, with the fractions of area by mean and principal ones."""
    widths = curves["curvature_widths"]
    joint = curves.get("shape_distribution", 0) * np.outer(widths, widths)
    values = curves["curvature"] * scalars["interface_density"]
    return values, curves["curvature_distribution"] * widths, joint


@pytest.mark.parametrize("sign", ["", "-"])
def test_discs_count_by_their_perimeter(sign):
    discs = balls((110, 81), ((0.31, 0.2), 24), ((56.13, 40.4), 8))
    scalars, curves = measure(f"{sign}({discs})", grid_shape=[147, 81], grid_length=[110, 81])
    values, fractions, _ = fractions_of(scalars, curves)
    assert fractions.sum() == pytest.approx(1, rel=1e-12)
    for radius, part in ((24, values < 1 / 14), (8, values > 1 / 14)):
        assert fractions[part].sum() == pytest.approx(radius / 32, rel=0.01)
        mean, spread = moments(fractions[part] / fractions[part].sum(), values[part])
        assert mean == pytest.approx(1 / radius, rel=0.03)
        assert spread < 0.05 / radius
    assert np.isnan(scalars["scaled_genus"])
    assert "shape_distribution" not in curves


def test_a_sphere(ranks_3d):
    box = 36, 40, 33
    sphere = balls(box, ((0.3, 20.1, 0.2), 11))
    scalars, curves = measure(sphere, grid_shape=[45, 40, 37], grid_length=box, grid_ranks=ranks_3d)
    values, fractions, joint = fractions_of(scalars, curves)
    for marginal in (fractions, joint.sum(axis=0), joint.sum(axis=1)):
        mean, spread = moments(marginal, values)
        assert mean == pytest.approx(1 / 11, rel=0.035)  # half a bin
        assert spread < 0.05 / 11
    expected = -(np.prod(box) ** 2) / (4 * np.pi * 11**2) ** 3
    assert scalars["scaled_genus"] == pytest.approx(expected, rel=0.02)


def test_a_slanted_cylinder_is_flat_along_its_axis(ranks_3d):
    cylinder = "tanh((8-hypot((mod(x-z+20,40)-20)/sqrt(2),y-15.2))/sqrt(2))"
    scalars, curves = measure(cylinder, grid_shape=[40, 31, 40], grid_ranks=ranks_3d)
    values, fractions, joint = fractions_of(scalars, curves)
    assert moments(joint.sum(axis=1), values) == pytest.approx((0, 0), abs=0.03 / 8)
    assert moments(joint.sum(axis=0), values) == pytest.approx((1 / 8, 0), abs=0.05 / 8)
    assert moments(fractions, values)[0] == pytest.approx(1 / 16, rel=0.05)  # half a bin there
    assert scalars["scaled_genus"] == 0


def test_a_slanted_plane_has_no_curvature(ranks_3d):
    planes = "tanh((abs(mod(x+2*y+z,60)-30)-14)/sqrt(12))"
    scalars, curves = measure(planes, grid_shape=[60, 30, 60], grid_ranks=ranks_3d)
    values, _, joint = fractions_of(scalars, curves)
    assert abs(values[np.argwhere(joint)]).max() < 0.01


def gaussian_field(size, wavelength):
    k = np.sqrt(sum(along**2 for along in np.ix_(*[np.fft.fftfreq(size) * wavelength] * 3)))
    noise = np.random.default_rng(1).standard_normal(k.shape)
    field = np.fft.ifftn(np.fft.fftn(noise) * (abs(k - 1) < 0.1)).real
    return 0.1 * field / field.std()


def statistics_of(field, ranks, comm=None):
    case = small_case(grid_shape=field.shape, grid_ranks=ranks)
    with parch.Simulation(case, comm, field=field) as simulation:
        statistics = simulation.statistics()
    return statistics.scalars, statistics.curves


def test_a_gaussian_field(ranks_3d):
    """Cut at its median it has the scaled genus π/32, and by Gauss-Bonnet ∫K dA = 4πχ."""
    scalars, curves = statistics_of(gaussian_field(80, 16), ranks_3d)
    assert scalars["scaled_genus"] == pytest.approx(np.pi / 32, rel=0.02)
    values, fractions, joint = fractions_of(scalars, curves)
    area = scalars["interface_density"] * 80**3
    total = area * (joint * np.outer(values, values)).sum()
    assert total == pytest.approx(4 * np.pi * scalars["euler_characteristic"], rel=0.02)
    assert abs(moments(fractions, values)[0]) < 0.02 * scalars["interface_density"]
    assert not np.tril(joint, -1).any()


def test_a_sample_of_the_lines_tells_the_same_on_any_ranks(ranks_3d, monkeypatch):
    field = gaussian_field(41, 12)
    whole = statistics_of(field, ranks_3d)[1]
    monkeypatch.setattr(curvature, "LEAST_SAMPLES", 2000)
    shared, alone = statistics_of(field, ranks_3d)[1], statistics_of(field, [1], MPI.COMM_SELF)[1]
    np.testing.assert_allclose(shared["shape_distribution"], alone["shape_distribution"], 1e-10)
    difference = shared["curvature_distribution"] - whole["curvature_distribution"]
    assert 0 < abs(np.cumsum(difference * whole["curvature_widths"])).max() < 0.03


def test_a_field_with_no_interface_has_no_distribution(ranks_3d):
    scalars, curves = measure("0.8+0.01*cos(x)", grid_shape=[8, 8, 8], grid_ranks=ranks_3d)
    assert np.isnan(scalars["scaled_genus"])
    assert np.isnan(curves["curvature_distribution"]).all()
    assert np.isnan(curves["shape_distribution"]).all()
