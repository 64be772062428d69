"""A flat interface under a cut-off, against plain relaxations on a periodic line or plane."""

import numpy as np
import pytest
from scipy import fft

from parch.physics.flat_interface import FlatInterface
from tests.helpers import small_case

TENSION = 8**0.5 / 3  # of the default well


def interface_of(mean=0.0, **settings):
    equation = small_case(initial_mean=mean, **settings).equation
    return FlatInterface(equation.energy, equation.epsilon, equation.phases(mean))


def relaxed(phi, spacing, mode_spacing, steps):
    """The energy of φ after Cahn-Hilliard steps among the modes with |k| < π/h_m, and that φ."""
    k = np.ix_(*(2 * np.pi * fft.fftfreq(n, spacing) for n in phi.shape))
    k2 = sum(along**2 for along in k)
    kept = np.max(np.abs(np.broadcast_arrays(*k)), axis=0) < np.pi / mode_spacing
    for _ in range(steps):
        modes = kept * (fft.fftn(phi) + 5 * k2 * fft.fftn(3 * phi - phi**3))
        phi = fft.ifftn(modes / (1 + 5 * k2 * (k2 + 2))).real
    density = (phi**2 - 1) ** 2 / 4 + phi * fft.ifftn(k2 * fft.fftn(phi)).real / 2
    return density.sum() * spacing**phi.ndim, phi


@pytest.mark.parametrize("mode_spacing", [1.5, 2.0])
def test_the_tension_and_the_ripples_are_those_of_two_stripes(mode_spacing):
    x = mode_spacing / 8 * np.arange(-512, 512)
    stripes = np.tanh((32 * mode_spacing - abs(x)) / 2**0.5)
    energy, phi = relaxed(stripes, mode_spacing / 8, mode_spacing, 100)
    found = interface_of().truncation(mode_spacing)
    assert found.tension_error == pytest.approx(energy / 2 / TENSION - 1, rel=0.03)
    assert found.highest - 1 == pytest.approx(phi.max() - 1, rel=0.05)


def test_the_mean_tension_is_that_of_a_disc():
    x = np.arange(160) - 80.0
    disc = np.tanh((45 - np.hypot(x, x[:, None])) / 2**0.5)
    cut, whole = (relaxed(disc, 1.0, mode_spacing, 30)[0] for mode_spacing in (2.0, 1.0))
    error = interface_of().mean_tension((2.0, 2.0)) / TENSION - 1
    assert error == pytest.approx(cut / whole - 1, rel=0.1)


@pytest.mark.parametrize(("length", "phi", "energy"), [(1, 1, 1), (1e-9, 0.2, 1e8)])
def test_the_pinning_radius_is_that_of_plain_relaxations_in_any_units(length, phi, energy):
    model = {"model_minima": [0.5 - phi, 0.5 + phi], "model_scale": energy / 4 / phi**4}
    interface = interface_of(0.5, model_epsilon=length * energy**0.5 / phi, **model)
    plain = {0.8: 8400, 0.9: 1900, 1: 600, 1.1: 243, 1.2: 117, 1.28: 72, 1.37: 45, 1.5: 26}
    found = {h: interface.pinning_radius(h * length) / length for h in plain}
    assert found == pytest.approx(plain, rel=0.02)
    cut = {(1, 1.5): 10600, (1.2, 1.5): 360, (1.2, 2): 13000, (1.3, 2): 1800, (1.5, 2): 150}
    found = {(h, m): interface.pinning_radius(h * length, h / m) / length for h, m in cut}
    assert found == pytest.approx(cut, rel=0.07)


def test_ripples_stay_inside_the_bounds_of_a_logarithm():
    interface = interface_of(0.5, model_potential="flory-huggins", model_chi=6)
    found = interface.truncation(interface.phases.width)
    assert 0 < found.lowest < interface.phases.lower
    assert 0.01 < found.tension_error < 0.2
