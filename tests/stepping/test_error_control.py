"""Expected numbers are from independent converged solutions."""

from itertools import pairwise

import numpy as np
import pytest

import parch
from tests.helpers import formula_case, keys, run, small_case
from tests.reference import Reference, philox_field

TWO_DROPLETS = "1+tanh((16-hypot(x-24,y-24))/sqrt(2))+tanh((17-hypot(x-72,y-72))/sqrt(2))"
# Reference([256, 256], [256, 256]).etdrk4 from philox_field([256, 256]), with τ = 1/4.
COARSENING = {20: 14621.55, 40: 12347.27, 80: 10216.06, 160: 8283.51, 320: 6506.86}
COARSENING |= {640: 5297.46, 1280: 4345.37, 2560: 3447.58}
BOTH = pytest.mark.parametrize("name", ["leapfrog", "drift", "rierk24"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "evaluations", "rejected"),
    [("leapfrog", 520, 0.02), ("drift", 3500, 0.3), ("rierk24", 8000, 0.01)],
)
def test_coarsening_is_accurate_and_cheap(name, evaluations, rejected):
    times, converged = list(COARSENING), list(COARSENING.values())
    summary = parch.solve(
        small_case(method_name=name, grid_shape=[256, 256], time_end=2560, output_snapshots=times)
    )
    history = parch.open_run("runs/spinodal").history
    assert history["energy"][np.isin(history["time"], times)] == pytest.approx(converged, rel=0.005)
    assert summary["evaluations"] <= evaluations
    assert summary["rejected"] < rejected * summary["steps"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["leapfrog", "rierk24"])
def test_the_steps_do_not_depend_on_the_box(name):
    small, large = (
        len(run(small_case(method_name=name, grid_shape=[n, n]), 1000)) for n in (128, 512)
    )
    assert small == pytest.approx(large, rel=0.1)


@pytest.mark.slow
# In single precision a step's drop in energy nears round-off here, which blunts the speed check.
@pytest.mark.parametrize(
    ("name", "precision", "lag", "most_steps"),
    [
        ("leapfrog", "double", 0.015, 1200),
        ("leapfrog", "single", 0.02, 1200),
        ("drift", "double", 0.03, 3000),
        ("rierk24", "double", 0.03, 5000),
        ("rierk24", "single", 0.1, 5000),
    ],
)
def test_two_droplets_ripen_at_the_right_speed_and_then_rest(name, precision, lag, most_steps):
    named = {"method_name": name, "grid_shape": [96, 96], "grid_precision": precision}
    steps = run(formula_case(TWO_DROPLETS, **named), 1e12)
    assert len(steps) < most_steps
    assert next(step.time for step in steps if step.energy < 165) == pytest.approx(34790, rel=lag)
    assert steps[-1].energy == pytest.approx(137.61, abs=0.01)
    assert sum(step.time > 1e6 for step in steps) < 60


@BOTH
def test_example_1_does_not_freeze(name):
    case = parch.load_case(
        "paper-example-1", keys(method_name=name, time_control="error", method_kappa="auto")
    )
    assert run(case)[-1].energy == pytest.approx(0.9620, abs=5e-5)


@pytest.mark.slow
@BOTH
def test_white_noise_on_a_fine_grid(name):
    box = {"grid_shape": [256, 256], "grid_length": "2*pi", "model_epsilon": 0.1}
    summary = parch.solve(
        small_case(method_name=name, time_end=10, initial_amplitude=1, **box), quiet=True
    )
    assert summary["evaluations"] <= 8000
    assert (np.diff(parch.open_run("runs/spinodal").history["energy"]) < 0).all()


def church_iv(**named):
    """Benchmark IV of Church et al."""
    start = "0.05*(cos(3*x)*cos(4*y)+(cos(4*x)*cos(3*y))^2+cos(x-5*y)*cos(2*x-y))"
    box = {"grid_shape": [256, 256], "grid_length": "2*pi", "model_epsilon": "pi/100*sqrt(2/5)"}
    return formula_case(start, **box, **named)


@BOTH
def test_small_unstable_modes_grow_at_the_right_rate(name):
    with parch.Simulation(church_iv(method_name=name)) as simulation:
        energies = [simulation.advance(time).energy for time in (0.02, 0.05)]
    assert energies == pytest.approx([9.6624, 5.8728], rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["leapfrog", "drift", "rierk24", "rierk36", "ierk23", "ierk35"])
def test_a_tighter_tolerance_gives_a_smaller_error(name):
    truth = Reference([24, 20], [24, 20]).etdrk4(philox_field([24, 20]), 0.01, 4000)
    errors = []
    for tolerance in (1e-2, 1e-3, 1e-4, 1e-5):
        with parch.Simulation(small_case(method_name=name, time_tolerance=tolerance)) as simulation:
            simulation.advance(40.0)
            errors.append(np.abs(simulation.field() - truth).max())
    assert all(tight < loose / 2 for loose, tight in pairwise(errors))


@pytest.mark.parametrize("precision", ["double", "single"])
@BOTH
def test_units_do_not_matter(name, precision):
    """Nanometres, milliseconds and a rescaled φ."""
    length, time, phi, energy = 1e-9, 1e-3, 40.0, 1e8
    scaled = small_case(
        method_name=name,
        grid_precision=precision,
        grid_length=[24 * length, 20 * length],
        model_minima=[-phi, phi],
        model_scale=energy / 4 / phi**4,
        model_epsilon=length * energy**0.5 / phi,
        model_mobility=length**2 * phi**2 / energy / time,
        initial_amplitude=0.05 * phi,
    )
    plain, other = (
        run(small_case(method_name=name, grid_precision=precision), 60),
        run(scaled, 60 * time),
    )
    assert len(other) == pytest.approx(len(plain), abs=0 if precision == "double" else 5)
    assert other[-1].energy / (energy * length**2) == pytest.approx(plain[-1].energy, rel=1e-4)


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize("mean", [0.0, 0.1, 0.8, 1.0])
@BOTH
def test_a_uniform_field_stays_so_in_few_steps(name, mean, precision):
    uniform = {"initial_mean": mean, "initial_amplitude": 0, "grid_precision": precision}
    steps = run(small_case(method_name=name, grid_shape=[23, 35], **uniform), 1e15)
    assert len(steps) < 40
    assert [steps[-1].phi_min, steps[-1].phi_max] == pytest.approx([mean] * 2, abs=1e-6)


@BOTH
def test_a_field_at_equilibrium_takes_few_steps(name):
    with parch.Simulation(formula_case("sin(2*pi*x/24)")) as simulation:
        settled = simulation.advance(1e4)
        np.save("settled.npy", simulation.field())
    steps = run(small_case(method_name=name, initial_kind="file", initial_file="settled.npy"), 1e15)
    assert len(steps) < 60
    assert steps[-1].energy == pytest.approx(settled.energy, rel=1e-12)


@pytest.mark.parametrize(
    ("source", "gain"), [("0.01*cos(t)", 0.01 * np.sin(20)), ("0.02*(t>10)*(t<12)", 0.04)]
)
@BOTH
def test_a_source_moves_a_uniform_field_in_a_modest_number_of_steps(name, source, gain):
    uniform = {"initial_mean": -0.9, "initial_amplitude": 0, "model_source": source}
    steps = run(small_case(method_name=name, time_dt_max=1, **uniform))
    assert steps[-1].phi_max == pytest.approx(-0.9 + gain, abs=2e-4)
    assert len(steps) < 400


@pytest.mark.parametrize("width", [1, 1e-3])
@BOTH
def test_no_step_passes_over_a_smooth_pulse_of_a_source(name, width):
    source = f"0.02/{width}*exp(-((t - 700)/{width})^2)"
    uniform = {"initial_mean": -0.9, "initial_amplitude": 0, "model_source": source}
    case = small_case(method_name=name, time_end=1000, **uniform)
    steps = run(case)
    assert steps[-1].phi_max + 0.9 == pytest.approx(0.02 * np.pi**0.5, rel=0.02)
    assert len(steps) < 300
    assert not case.warnings


def test_a_moving_source_asks_for_a_longest_step_and_takes_no_tiny_ones():
    with pytest.warns(parch.ParchWarning, match="set time.dt_max"):
        case = small_case(initial_amplitude=0, model_source="0.01/cosh(x - 10 - sin(t/3))^2")
    assert min(step.dt for step in run(case)[10:]) > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5, 8])
def test_third_order_is_as_accurate_as_second_order_in_steep_wells(seed):
    flory = Reference([32, 32], [32, 32], slope=lambda c: np.log(c / (1 - c)) + 4 * (1 - 2 * c))
    truth, errors = flory.etdrk4(philox_field([32, 32], 0.5, seed=seed), 2e-3, 1500), []
    model = {"model_potential": "flory-huggins", "model_chi": 4, "grid_shape": [32, 32]}
    for name in ("rierk36", "rierk24"):
        case = small_case(method_name=name, initial_mean=0.5, initial_seed=seed, **model)
        with parch.Simulation(case) as simulation:
            simulation.advance(3.0)
            errors.append((simulation.field() - truth).std())
    assert errors[0] < 1.3 * errors[1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["leapfrog", "rierk24", "ierk23"])
@pytest.mark.parametrize("source", ["0", "2e-7*(1 + 5*sin(2*pi*x/64))", "4e-7*cos(t/2000)"])
def test_a_source_leaves_the_ripening_as_accurate_as_it_is_without(name, source):
    discs = "1+tanh((10-hypot(x-16,y-16))/sqrt(2))+tanh((11-hypot(x-48,y-48))/sqrt(2))"

    def event(method, source, tolerance=1e-3):
        named = {"method_name": method, "model_source": source, "time_tolerance": tolerance}
        with parch.Simulation(formula_case(discs, grid_shape=[64, 64], **named)) as simulation:
            steps = [simulation.latest]
            while steps[-1].energy > 108:
                steps.append(simulation.step(2e4))
        return np.interp(108, *zip(*[(s.energy, s.time) for s in steps[:-3:-1]], strict=True))

    truth = 6983 if source == "0" else event("leapfrog", source, 2e-5)
    assert abs(event(name, source) / truth - 1) < abs(event(name, None) / 6983 - 1) + 0.004
