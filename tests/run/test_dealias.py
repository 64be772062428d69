"""What a user sees of `grid.dealias`."""

import h5py
import numpy as np
import pytest

import parch
from parch.run.planning import Plan
from parch.support.errors import noting_warnings
from tests.helpers import assert_identical_runs, mixture, small_case, starting_as
from tests.reference import Reference, philox_field

GRID = {"grid_shape": [48, 48], "grid_length": 64, "grid_dealias": "2/3"}
RADIUS = "sqrt((x - 32)^2 + (y - 32)^2)"


def from_formula(formula, **named):
    return small_case(initial_kind="expression", initial_expression=formula, **GRID, **named)


def warnings_of(case, field=None):
    with noting_warnings() as warnings, parch.Simulation(case) as simulation:
        if field is not None:
            simulation.set_field(field)
    return [text for text in warnings if text.startswith("grid.dealias")]


@pytest.mark.parametrize("value", [0, -0.5, 1.5, "3/2", "much", [0.5]])
def test_the_fraction_must_be_one(value):
    with pytest.raises(parch.InputError, match=r"grid\.dealias"):
        small_case(grid_dealias=value)


def test_the_start_is_truncated_and_harmless_losses_pass_in_silence():
    with parch.Simulation(small_case(**GRID)) as simulation:
        expected = Reference([48, 48], [64, 64], dealias=2 / 3).truncated(philox_field([48, 48]))
        np.testing.assert_allclose(simulation.field(), expected, atol=1e-15)
    assert not warnings_of(small_case(**GRID))
    assert not warnings_of(small_case(**GRID), philox_field([48, 48], 0.3))
    assert not warnings_of(from_formula(f"tanh((15 - {RADIUS})/sqrt(2))"))


@pytest.mark.parametrize(
    ("formula", "loss"),
    [(f"2*({RADIUS} < 15) - 1", "changes"), ("0.3 + 0.01*cos(2*pi*20*x/64)", "100% of the var")],
)
def test_short_waves_that_matter_get_one_warning(formula, loss):
    (warning,) = warnings_of(from_formula(formula))
    assert loss in warning


def test_set_field_and_mixtures_warn_once_too():
    stripes = np.tile([0.8, -0.8], (48, 24))
    assert len(warnings_of(small_case(**GRID), stripes)) == 1
    fields = {f"fields.{name}": starting_as(f"2*({RADIUS} < 15) - 1") for name in "ab"}
    energy = {"model.free_energy": "(a^2 - 1)^2/4 + (b^2 - 1)^2/4"}
    assert len(warnings_of(mixture(energy | fields, **GRID))) == 1


def test_a_uniform_unstable_field_stays_uniform():
    with parch.Simulation(from_formula("0.1")) as simulation:
        step = simulation.advance(500)
    assert step.phi_max - step.phi_min < 1e-15


def test_ripples_beyond_a_logarithms_bound_are_refused():
    model = {"model_potential": "flory-huggins", "model_chi": 3}
    with pytest.raises(parch.InputError, match=r"grid.dealias .* ripples.*raise grid.dealias$"):
        parch.Simulation(from_formula(f"0.02 + 0.96*({RADIUS} < 15)", **model))
    with parch.Simulation(small_case(initial_mean=0.5, **GRID, **model)) as simulation:
        before = simulation.field()
        with pytest.raises(parch.InputError, match="ripples"):
            simulation.set_field(np.where(before > 0.5, 0.98, 0.02))
        np.testing.assert_array_equal(simulation.field(), before)


def test_a_run_stores_only_the_kept_modes_and_resumes_exactly(cli):
    case = small_case(**GRID, time_end=60)
    parch.solve(case, "whole", quiet=True)
    parch.solve(case, "parts", on_step=lambda one: one.latest.step == 30, quiet=True)
    with pytest.raises(parch.InputError, match=r"grid\.dealias is 0\.66\d* there and 0\.5 here"):
        parch.solve(parch.load_case(case, {"grid.dealias": 0.5}), "parts", quiet=True)
    parch.solve(case, "parts", quiet=True)
    assert_identical_runs("whole", "parts")
    with h5py.File(max((parch.open_run("whole").path / "checkpoints").glob("*.h5"))) as file:
        assert file["spectrum"].shape == (16, 31)
    assert Plan.of(case, 1).checkpoint_bytes == 2 * 16 * 31 * 16

    finer = "--set=grid.shape=[64,64]", "--set=grid.dealias=1", "--set=time.end=61"
    assert cli("run", "--from", "whole", "--out", "branch", *finer)[0] == 0
    last, first = parch.open_run("whole").snapshots[-1], parch.open_run("branch").snapshots[0]
    np.testing.assert_allclose(first[...][::4, ::4], last[...][::3, ::3], atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("walls", ["", "x"])
def test_noise_gives_the_kept_modes_their_exact_variance_and_the_others_none(walls):
    """⟨|c|²⟩ = T/(F″ + k²) for each mode of an orthonormal basis, on a spacing of 1."""
    from scipy import fft

    model = {"model_potential": "polynomial", "model_coefficients": [0, 0, 0.5], "model_noise": 0.1}
    grid = {"grid_shape": [9, 6], "grid_walls": walls, "grid_dealias": "2/3"}
    with parch.Simulation(small_case(time_dt=0.5, **model, **grid)) as simulation:
        fields = np.array([simulation.step() and simulation.field() for _ in range(20_000)])[100:]
    along_x = (fft.dct if walls else fft.fft)(fields, norm="ortho")
    found = np.mean(np.abs(fft.fft(along_x, axis=1, norm="ortho")) ** 2, axis=0)
    kx = np.pi * np.arange(9) / 9 if walls else 2 * np.pi * fft.fftfreq(9)
    ky = 2 * np.pi * fft.fftfreq(6)[:, None]
    expected = 0.1 / (1 + kx**2 + ky**2) * (np.maximum(abs(kx), abs(ky)) < 2.09)
    np.testing.assert_allclose(found.ravel()[1:], expected.ravel()[1:], rtol=0.08, atol=1e-25)
