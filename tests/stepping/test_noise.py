import numpy as np
import pytest
from scipy import fft

import parch
from tests.helpers import small_case
from tests.reference import Reference

T = 1e-6  # so small that the equation is linear


def noisy(**named):
    return small_case(**{"model_noise": T, "initial_amplitude": 0} | named)


def k2_of(case):
    return Reference(case["grid.shape"], case["grid.length"]).k2


def structure_factor(simulation, case):
    field = simulation.field().astype(float)
    return case.grid.volume * np.abs(fft.rfftn(field - field.mean(), norm="forward")) ** 2


def in_bands(ratio, k2, bands):
    """Means over bands of k with equally many modes, leaving out the mean's."""
    ordered = ratio.ravel()[np.argsort(k2, axis=None)[1:]]
    return [band.mean() for band in np.array_split(ordered, bands)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "named",
    [
        {"grid_shape": [32, 30], "grid_length": [12, 12]},  # up to −z/2 = 180
        {"grid_shape": [10, 9, 12], "grid_length": 7},
    ],
    ids=str,
)
def test_a_stable_mixture_settles_at_the_exact_structure_factor(named):
    case = noisy(initial_mean=1, model_epsilon=1.2, model_mobility=1.5, **named)
    k2, intervals = k2_of(case), np.random.default_rng(0).uniform(0.04, 0.2, 600)
    with parch.Simulation(case) as simulation:
        simulation.advance(3.0)
        total = 0 * k2
        for time in 3 + intervals.cumsum():  # which no whole number of steps reaches
            simulation.advance(time)
            total += structure_factor(simulation, case)
        assert simulation.latest.volume == case.grid.volume
    ratio = total / len(intervals) * (2 + 1.2**2 * k2) / T
    assert in_bands(ratio, k2, 6) == pytest.approx([1] * 6, abs=0.03)
    # Each mode of this plane has its conjugate there too.
    assert in_bands(ratio[..., 0], k2[..., 0], 1) == pytest.approx([1], abs=0.1)


@pytest.mark.slow
def test_an_unstable_mixture_grows_by_cooks_formula():
    case = noisy(grid_shape=[384, 384], grid_length=768)
    k2 = k2_of(case)
    a = k2 - 1 + 1e-12
    with parch.Simulation(case) as simulation:
        for time in (0.2, 4.0):
            simulation.advance(time)
            expected = T * -np.expm1(-2 * k2 * a * time) / a + (k2 == 0)
            ratios = in_bands(structure_factor(simulation, case) / expected, k2, 5)
            assert ratios == pytest.approx([1] * 5, abs=0.04)


def test_the_field_stays_real_and_the_seed_decides_it():
    def field(seed, shape):
        with parch.Simulation(noisy(initial_seed=seed, grid_shape=shape)) as simulation:
            simulation.advance(0.1)
            variance = simulation.statistics().scalars["variance"]  # from the modes
            assert simulation.field().var() == pytest.approx(variance, rel=1e-12)
            return simulation.field().ravel()

    for shape in ([24, 20], [9, 7], [6, 8, 5]):
        assert (field(1, shape) == field(1, shape)).all()
        assert abs(np.corrcoef(field(1, shape), field(2, shape))[0, 1]) < 0.5


@pytest.mark.slow
def test_a_metastable_mixture_nucleates_only_with_noise():
    metastable = {"grid_shape": [32, 32], "grid_length": 40, "initial_mean": -0.6, "time_end": 300}
    parch.solve(noisy(model_noise=0.03, time_dt=0.1, **metastable), "noisy", quiet=True)
    parch.solve(small_case(**metastable), "quiet", quiet=True)
    with_noise, without = (parch.open_run(name) for name in ("noisy", "quiet"))
    assert (with_noise.snapshots[-1][...] > 0.5).mean() > 0.05
    assert all("size of the box" in warning for warning in with_noise.summary["warnings"])
    assert without.snapshots[-1][...].max() < -0.55
    assert "model.noise" in without.summary["warnings"][0]


def test_the_default_step_follows_the_scales():
    assert noisy()["time.dt"] == 0.02
    assert noisy(model_mobility=1e-3, model_epsilon=10, grid_length=240)["time.dt"] == 2000
    assert noisy(model_scale=2.5)["time.dt"] == 2e-4
    assert small_case(model_noise=0)["time.control"] == "error"
    assert small_case(model_noise=0, time_dt=0.1)["time.control"] == "fixed"


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"time_control": "error"}, 'model.noise needs "fixed"'),
        ({"method_name": "drift"}, 'model.noise needs "rierk12"'),
        ({"time_tolerance": 1e-4}, "the steps are fixed"),
        ({"model_mobility": "1 - phi^2"}, "needs mobilities that do not depend on the fields"),
        ({"model_noise": -1}, "not negative"),
    ],
)
def test_what_noise_cannot_go_with_is_refused(named, message):
    with pytest.raises(parch.InputError, match=message):
        noisy(**named)


@pytest.mark.parametrize("clock", [{}, {"time_start": 1, "time_end": 2}])
def test_a_run_that_goes_on_in_a_new_folder_gets_fresh_noise(clock):
    """The mixture forgets its field within the time, so the same noise would give the same one."""
    stable = {"initial_mean": 1, "grid_length": 4, "time_end": 1, "time_dt": 0.002}
    parch.solve(noisy(**stable), "first", quiet=True)
    first = parch.open_run("first").snapshots[-1]
    later = noisy(
        **stable
        | clock
        | {"initial_mean": None, "initial_kind": "file", "initial_file": first.path}
    )
    for folder in ("second", "again"):
        parch.solve(later, folder, quiet=True)
    second, again = (parch.open_run(folder).snapshots[-1][...] for folder in ("second", "again"))
    assert (second == again).all()
    assert abs(np.corrcoef(first[...].ravel(), second.ravel())[0, 1]) < 0.6


def test_the_default_step_follows_the_real_mean_of_any_start():
    np.save("far.npy", field := np.full((20, 24), 2.0))
    step = noisy(initial_mean=2)["time.dt"]
    assert step < noisy()["time.dt"] / 10
    assert noisy(initial_kind="expression", initial_expression="2 + 0*x")["time.dt"] == step
    from_file = noisy(initial_kind="file", initial_file="far.npy", time_end=3 * step)
    assert parch.solve(from_file, "run", on_step=lambda _: True, quiet=True)["time"] == step
    assert parch.solve(from_file, "run", quiet=True)["steps"] == 3
    with parch.Simulation(noisy(), field=field) as simulation:
        assert simulation.step().dt == step
