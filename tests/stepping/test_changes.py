"""Equations that change in time."""

import numpy as np
import pytest

import parch
from parch.expressions.formula import Formula
from tests.helpers import formula_case, run, small_case, steps_to
from tests.reference import Reference, philox_field

LANDAU = {
    "model_potential": "formula",
    "model_free_energy": "phi^4/4 + a*phi^2/2",
    "model_span": [-2, 2],
}
K = 2 * np.pi / 24  # the longest wave in the box


def growth_of_a_wave(a, end, mobility="1", **named):
    """Over that of linear theory."""
    case = formula_case(
        f"1e-9*cos({K}*x)", constants_a=a, model_mobility=mobility, time_end=end, **LANDAU | named
    )
    curvature, speed = Formula(a, "t"), Formula(mobility, "t")
    t = np.linspace(0, end, 400_001)
    exponent = np.trapezoid(-speed(t=t) * K**2 * (curvature(t=t) + K**2), t)
    with parch.Simulation(case) as simulation:
        simulation.advance(end)
        return simulation.latest.phi_max / (1e-9 * np.exp(exponent))


@pytest.mark.parametrize("method", ["leapfrog", "drift", "rierk24"])
@pytest.mark.parametrize(
    ("a", "end", "mobility"),
    [
        ("0.2 - t/40", 100, "1"),
        ("-0.6 + 0.5*sin(t/3)", 80, "1"),
        ("-1 + 0*t", 80, "3*exp(-t/40)"),
    ],
)
@pytest.mark.slow
def test_a_small_wave_grows_by_the_integral_of_its_rate(a, end, mobility, method):
    assert growth_of_a_wave(a, end, mobility, method_name=method) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    "pulse",
    [
        "3*(t > 7000)*(t < 7001)",
        "3*exp(-(t - 7000)^2)",
        "3*max(1 - abs(t - 7000), 0)",
        "1.5*(tanh(5*(t - 7000)) - tanh(5*(t - 7001)))",
        "3*(mod(t + 3000, 10000) < 1)",
    ],
)
@pytest.mark.slow
def test_no_step_passes_over_a_pulse(pulse):
    """The wave is neutral for a long time, so the steps are thousands of times the pulse's."""
    assert growth_of_a_wave(f"-{K}^2 - {pulse}", 8000) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("control", [{}, {"time_control": "fixed", "time_dt": 0.3}], ids=str)
@pytest.mark.parametrize("jump", ["t > 10", "t >= 10"])
@pytest.mark.slow
def test_a_two_step_quench_is_two_runs(jump, control):
    shared = LANDAU | control | {"initial_amplitude": 0.5, "method_name": "rierk24"}
    with parch.Simulation(small_case(constants_a=f"-0.5 - 0.7*({jump})", **shared)) as both:
        steps = steps_to(both, 20)
    with parch.Simulation(small_case(constants_a=-0.5, **shared)) as first:
        before = next(step for step in steps if step.time == 10)
        assert first.advance(10).energy == pytest.approx(before.energy, rel=1e-9)
        field = first.field()
    second = small_case(constants_a=-1.2, time_start=10, **shared)
    with parch.Simulation(second, field=field) as simulation:
        assert simulation.advance(20).energy == pytest.approx(steps[-1].energy, rel=1e-9)


@pytest.mark.slow
def test_heating_raises_the_energy_by_its_work_and_the_field_follows():
    case = small_case(constants_a="-1 + t/100", time_end=60, initial_amplitude=0.8, **LANDAU)
    power = []

    def note(simulation):
        power.append((simulation.latest.time, (simulation.field() ** 2).sum() / 200))

    summary = parch.solve(case, "run", on_step=note, quiet=True)
    gains = np.diff(parch.open_run("run").history["energy"][1:])
    times, powers = np.transpose(power)
    assert gains.max() > 0
    assert (gains <= np.diff(times) * np.maximum(powers[:-1], powers[1:])).all()
    assert summary["work"] == pytest.approx(np.trapezoid(powers, times), rel=0.01)
    reference, phi = Reference([24, 20], [24, 20]), philox_field([24, 20], amplitude=0.8)
    for time in np.arange(0.025, 60, 0.05):
        reference.slope = lambda phi, a=-1 + time / 100: phi**3 + a * phi
        phi = reference.etdrk4(phi, 0.05, 1)
    assert np.abs(parch.open_run("run").snapshots[-1][...] - phi).max() < 0.02


@pytest.mark.slow
def test_a_field_that_keeps_up_with_a_slow_ramp_takes_long_steps():
    stripes = "tanh(3*sin(2*pi*x/24))"
    case = formula_case(stripes, constants_a="-0.5 - t/1e6", time_end=1e6, **LANDAU)
    steps = run(case)
    assert len(steps) < 400
    assert steps[-1].phi_max == pytest.approx(1.5**0.5, rel=1e-3)
    with parch.Simulation(case) as simulation:
        simulation.advance(1e6)
        assert simulation.statistics().scalars["length_energy"] == pytest.approx(12, rel=0.01)


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"model_mobility": "1 - t/10"}, "model.mobility is -0.0625 at t = 10.6"),
        ({"model_noise": "0.1 - t"}, "model.noise is -0.525"),
        ({"constants_a": "sqrt(5 - t)", **LANDAU}, "model.free_energy is not finite at t = 5.6"),
        ({**LANDAU, "model_free_energy": "T*phi^2"}, "give the temperature T under"),
    ],
)
def test_a_change_that_goes_wrong_is_refused(named, message):
    with pytest.raises(parch.InputError, match=message):
        small_case(**named)
