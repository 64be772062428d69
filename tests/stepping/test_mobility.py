from itertools import pairwise

import pytest

import parch
from tests.helpers import formula_case, run, small_case, steps_to
from tests.reference import Reference

WAVES = "0.1 + 0.3*cos(5*X)*cos(3*Y) + 0.2*sin(2*X + 6*Y) + 0.1*cos(X - 4*Y + 1)"
ANGLES = {"constants_X": "2*pi*x/64", "constants_Y": "2*pi*y/64"}
# E at t = 20, 100 and 500, from a plain serial solver
REFERENCES = {
    "(1 - phi^2)^2": (766.25, 674.9, 502.6),
    "0.01 + 0.99*(1 + tanh(3*phi))/2": (809.63, 646.8, 462.3),
}
DAY = 86400


def reference_case(mobility):
    return formula_case(
        WAVES, grid_shape=[96, 96], grid_length=64, model_mobility=mobility, **ANGLES
    )


@pytest.mark.slow
@pytest.mark.parametrize("mobility", REFERENCES)
def test_the_reference_cases_with_the_defaults(mobility):
    with parch.Simulation(reference_case(mobility)) as simulation:
        steps = [step for end in (20, 100, 500) for step in steps_to(simulation, end)]
        assert simulation.field().mean() == pytest.approx(0.1, abs=1e-15)
    energies = {step.time: step.energy for step in steps}
    assert [energies[t] for t in (20, 100, 500)] == pytest.approx(REFERENCES[mobility], rel=0.004)
    assert all(later.energy <= step.energy for step, later in pairwise(steps))
    assert len({step.volume for step in steps}) == 1


@pytest.mark.slow
@pytest.mark.parametrize("shape", [[24, 20], [8, 9, 10]])
def test_a_formula_that_is_constant_gives_the_run_of_its_number(shape):
    shared = {"grid_shape": shape, "time_control": "fixed", "time_dt": 0.2, "method_name": "drift"}
    plain, formula = (run(small_case(model_mobility=m, **shared)) for m in (0.7, "0.7 + 0*phi"))
    assert [s.energy for s in formula] == pytest.approx([s.energy for s in plain], rel=1e-12)


@pytest.mark.slow
def test_iron_chromium_does_not_coast_past_its_composition():
    case = parch.load_case(
        "fe-cr", {"initial.seed": 3, "grid.shape": [64, 64], "grid.length": 16e-9}
    )
    phases = case.equation.phases(case["initial.mean"])
    assert (phases.lower, phases.upper) == pytest.approx((0.236, 0.823), abs=1e-3)
    assert case.equation.mobility(0.46774) == pytest.approx(2.2841e-26, rel=1e-4)
    steps, tight = run(case), run(parch.load_case(case, {"time.tolerance": 2e-5}))
    assert steps[-1].time == 7 * DAY
    assert max(step.phi_max for step in steps) < phases.upper
    assert steps[-1].phi_max == pytest.approx(tight[-1].phi_max, abs=0.005)
    drop = tight[0].energy - tight[-1].energy
    assert steps[-1].energy == pytest.approx(tight[-1].energy, abs=0.01 * drop)


@pytest.mark.parametrize(
    ("mobility", "message"),
    [
        ("phi", "negative at φ = -0.049"),
        ("-1 - phi^2", "negative"),
        ("sqrt(phi)", "not finite at φ = -0.049"),
        ("max(phi - 1, 0)", "nothing would move"),
        ("z", "the name z is unknown"),
        ("1 - 2", "give a positive number"),
    ],
)
def test_a_mobility_that_cannot_be_is_refused(mobility, message):
    with pytest.raises(parch.InputError, match=f"model.mobility = .*{message}"):
        parch.Simulation(small_case(model_mobility=mobility))


@pytest.mark.slow
def test_an_overshoot_into_a_negative_mobility_counts_by_its_size_and_is_told():
    ends = []
    for mobility in ("1 - phi^2", "abs(1 - phi^2)"):
        case = small_case(model_mobility=mobility, time_end=200, initial_mean=0.3)
        ends.append(parch.solve(case, f"run{len(ends)}", quiet=True))
    told, chosen = ("mobility is negative" in " ".join(end["warnings"]) for end in ends)
    assert (told, chosen) == (True, False)
    assert ends[0]["energy"] == pytest.approx(ends[1]["energy"], rel=1e-9)


@pytest.mark.slow
def test_fixed_steps_that_are_too_long_are_told_and_short_ones_are_not():
    def warnings(dt):
        fixed = {"time_control": "fixed", "time_dt": dt, "time_end": 100, "method_name": "drift"}
        case = small_case(model_mobility="(1 - phi^2)^2", initial_amplitude=0.5, **fixed)
        return " ".join(parch.solve(case, str(dt), quiet=True)["warnings"])

    assert "too long" in warnings(10)
    assert "too long" not in warnings(0.1)


@pytest.mark.slow
def test_a_settled_field_takes_long_steps():
    stripes = "tanh(3*sin(2*pi*x/24))*(0.9 + 0.05*cos(pi*y/2))"
    steps = run(formula_case(stripes, model_mobility="1.1 + tanh(phi)", time_end=1e9))
    assert len(steps) < 1500
    assert steps[-1].energy == pytest.approx(2 * 20 * 8**0.5 / 3, rel=1e-3)  # two flat interfaces


def beside_an_implicit_solver(case, reference, times):
    """At each time: the step, the true field, and the error over that one's deviation."""
    with parch.Simulation(case) as simulation:
        phi = simulation.field()
        truths = reference.implicit(phi[:1] if len(phi) == 2 else phi, [0, *times], 1e-6)
        for time, truth in zip(times, truths, strict=True):
            yield simulation.advance(time), truth, (simulation.field() - truth).std() / truth.std()


def contrasted(contrast, shape, **named):
    waves = "0.05*cos(2*pi*x*3/32) + 0.02*sin(2*pi*x*2/32)"
    if shape[1] > 2:
        waves = "0.1*cos(2*pi*x/12 + 1) + 0.07*sin(2*pi*(x + y)/12) + 0.05*cos(2*pi*y/12)"
    box = {"grid_shape": shape, "grid_length": [32, 1] if shape[1] == 2 else 12}
    return formula_case(waves, model_mobility=f"{contrast}^(-phi/2)", **box, **named)


@pytest.mark.slow
@pytest.mark.parametrize("contrast", [1e3, 1e4, 1e5, 1e-5])
@pytest.mark.parametrize(("shape", "end"), [([64, 2], 160), ([20, 20], 40)])
def test_a_slow_phase_follows_an_implicit_solver(contrast, shape, end):
    case = contrasted(contrast, shape, time_end=end)
    points = shape if shape[1] > 2 else [shape[0], 1]
    reference = Reference(
        points, case["grid.length"], variable_mobility=lambda phi: contrast ** (-phi / 2)
    )
    halfway, (last, truth, _) = beside_an_implicit_solver(case, reference, [end / 2, end])
    assert halfway[2] < 0.01  # in 1D a merger follows, which magnifies any error in the field
    assert last.energy == pytest.approx(reference.energy(truth), rel=0.005)
    assert not case.warnings


def film(**named):
    model = {"model_potential": "formula", "model_span": [0.05, 10], "model_mobility": "phi^3"}
    model["model_free_energy"] = "8.6*(0.15^3/(2*phi^2) - 0.15^2/phi)"
    box = {"grid_shape": [64, 2], "grid_length": [16, 0.5], "time_end": 185}
    return formula_case("1 + 0.01*cos(2*pi*x/16)", **model, **box, **named)


@pytest.mark.slow
def test_a_film_thins_on_time():
    reference = Reference([64, 1], [16, 0.5], variable_mobility=lambda h: h**3)
    reference.slope = lambda h: 8.6 * (0.15**2 / h**2 - 0.15**3 / h**3)
    ((last, truth, _),) = beside_an_implicit_solver(film(), reference, [185])
    assert truth.min() == pytest.approx(0.204, abs=5e-4)
    assert last.phi_min == pytest.approx(0.204, rel=0.05)


def test_a_method_that_cannot_see_a_slow_phase_says_so():
    for case in (film(method_name="drift"), contrasted(1e4, [64, 2], method_name="drift")):
        assert "times as slow" in case.warnings[-1]
    assert "leapfrog" in film(method_name="rierk24").warnings[-1]
    for mobility in REFERENCES:
        assert not parch.load_case(reference_case(mobility), {"method.name": "drift"}).warnings
