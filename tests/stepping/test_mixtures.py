"""Several fields, against theory, an implicit solver and published references."""

import re

import numpy as np
import pytest
from scipy.linalg import expm

import parch
from parch.physics.potentials.coupled import REMEDY
from parch.physics.stability import interface_width
from tests.helpers import TERNARY, mixture, run, small_case, starting_as, steps_to
from tests.reference import philox_field
from tests.stepping.test_mixtures_on_ranks import COUPLED, coupled_reference, noisy

METHODS = pytest.mark.parametrize(
    "name", ["leapfrog", pytest.param("rierk24", marks=pytest.mark.slow)]
)
WAVES = {
    "constants_X": "pi*x/16",
    "constants_Y": "pi*y/16",
    "fields_a": starting_as("0.34 + 0.08*cos(2*X)*cos(3*Y) + 0.04*sin(X + 2*Y)", (0, 1)),
    "fields_b": starting_as("0.32 + 0.08*sin(3*X - Y) + 0.04*cos(2*Y + 1)", (0, 1)),
}


@METHODS
def test_the_ternary_reference(name):
    case = mixture(grid_shape=[96, 96], grid_length=32, method_name=name, **WAVES)
    with parch.Simulation(case) as simulation:
        parts = [steps_to(simulation, time) for time in (0, 20, 60, 200)]
    truth = np.array([67.990, 25.728, 2.258, -21.284])
    errors = np.array([steps[-1].energy for steps in parts]) - truth
    assert (np.abs(errors) <= 0.01 * (truth[0] - truth) + 1e-3).all(), errors
    steps = [step for own in parts for step in own[1:]]
    assert np.diff([step.energy for step in steps]).max() < 0
    assert np.abs([step.volume_a / 1024 - 0.34 for step in steps]).max() < 1e-14


@pytest.mark.parametrize("name", ["leapfrog", "rierk24"])
def test_a_field_that_takes_no_part_leaves_the_run_of_one(name):
    idle = {"model.free_energy": "(u^2 - 1)^2/4 + v^2", "fields.u": {"span": [-1, 1]}}
    idle["fields.v"] = starting_as("0")
    for steps, tolerance in (({"time_control": "fixed", "time_dt": 0.25}, 1e-10), ({}, 0.01)):
        named = {"method_name": name, "grid_length": [24, 20], **steps}
        one, two = (run(case, 40)[-1] for case in (small_case(**named), mixture(idle, **named)))
        assert (two.energy, two.u_max) == pytest.approx((one.energy, one.phi_max), rel=tolerance)


@pytest.mark.parametrize(
    ("name", "source"), [("leapfrog", None), ("rierk24", None), ("leapfrog", "0.01 - phi/50")]
)
def test_one_named_field_takes_the_steps_of_the_plain_case(name, source):
    common = {"grid_length": [24, 20], "method_name": name, "initial_mean": 0.1}
    plain = small_case(model_epsilon=0.9, model_mobility=3, model_source=source, **common)
    own = {"span": [-1, 1], "mobility": 3} | ({"source": source} if source else {})
    model = {"model.free_energy": "(phi^2 - 1)^2/4", "model.epsilon": 0.9, "fields.phi": own}
    with parch.Simulation(plain) as one, parch.Simulation(mixture(model, **common)) as other:
        times = [[step.time for step in steps_to(simulation, 100)] for simulation in (one, other)]
        np.testing.assert_allclose(*times, rtol=1e-7)
        np.testing.assert_allclose(one.field(), other.field(), rtol=0, atol=1e-7)
        assert other.statistics().scalars == pytest.approx(one.statistics().scalars, nan_ok=True)


@pytest.mark.parametrize(
    "changes",
    [{}, pytest.param({"fields_v.source": "0.01*(0.3 + u*w - v)"}, marks=pytest.mark.slow)],
    ids=str,
)
def test_uniform_fields_stay_uniform_while_their_means_move(changes):
    """Transforms of these sizes leave round-off in every mode, and u is unstable."""
    start = {name: np.full((35, 33), 0.1) for name in "uvw"}
    case = mixture(COUPLED, grid_shape=[33, 35], grid_length=[33, 35], **changes)
    with parch.Simulation(case, field=start) as simulation:
        step = simulation.advance(400)
        assert [simulation.statistics(name).scalars["variance"] for name in "uvw"] == [0, 0, 0]
    assert step.w_max == pytest.approx(-step.u_max * step.v_max / 2, rel=0.01)


@pytest.mark.parametrize(
    ("model", "idle"),
    [
        (TERNARY | {"model.epsilon": 2}, "model.epsilon"),
        ({"model.mobility": 2, "fields.u": {"span": [-1, 1], "mobility": 3}}, "model.mobility"),
        ({"model.epsilon": 2, "fields.u": {"span": [-1, 1], "epsilon": 3}}, "model.epsilon"),
        ({"model.epsilon": 2, "model.mobility": 2, "fields.u": {"span": [-1, 1]}}, None),
        (TERNARY | {"model.epsilon": 1}, None),  # as in a run's case.toml
    ],
)
def test_a_coefficient_that_no_field_uses_draws_a_warning(model, idle):
    warnings = mixture({"model.free_energy": "u^4"} | model).warnings
    assert [text.partition(" = 2.0 changes nothing")[0] for text in warnings] == [idle] * bool(idle)


def test_a_named_field_may_have_a_free_energy_with_a_kink():
    case = mixture({"model.free_energy": "(abs(u) - 1)^2", "fields.u": {"span": [-1, 1]}})
    assert case.equation.theory is None
    assert interface_width(case.equation, 0) is None  # F″ = 2 wherever it exists


@pytest.mark.slow
def test_drift_gives_each_component_its_own_velocity():
    """Without one, its error would fall only in proportion to the step."""
    errors, start = [], noisy([6, 5])
    truth = coupled_reference([6, 5], [6, 5]).implicit(np.array([*start.values()]), 0.5)
    for dt in (0.002, 0.001):
        steps = {"method_name": "drift", "time_control": "fixed", "time_dt": dt}
        case = mixture(COUPLED, grid_shape=[6, 5], grid_length=[6, 5], **steps)
        with parch.Simulation(case, field=start) as simulation:
            simulation.advance(0.5)
            errors.append(np.abs([simulation.field(name) for name in "uvw"] - truth).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.15)


@METHODS
def test_small_waves_grow_by_the_eigenvalues(name):
    k, (a, b, c) = 2 * np.pi / 9, (0.34, 0.32, 0.34)
    hessian = np.array([[1 / a - 6.8, -3.3], [-3.3, 1 / b - 7]]) + 1 / c
    rates = (
        -(k**2)
        * np.array(TERNARY["model.mobility"])
        @ (hessian + k**2 * np.array(TERNARY["model.gradient"]))
    )
    start = {
        "fields_a": starting_as("0.34 + 1e-7*cos(2*pi*x/9)", (0, 1)),
        "fields_b": starting_as("0.32", (0, 1)),
    }
    with parch.Simulation(mixture(method_name=name, time_tolerance=1e-5, **start)) as simulation:
        simulation.advance(20)
        found = [simulation.field(own)[0, 0] - mean for own, mean in zip("ab", (a, b), strict=True)]
    np.testing.assert_allclose(found, expm(20 * rates) @ [1e-7, 0], rtol=2e-3)


@pytest.mark.slow
@METHODS
def test_a_disc_that_is_not_conserved_shrinks_by_its_curvature(name):
    disc = starting_as(
        "tanh((25 - hypot(x - 32, y - 32))/1.7)", conserved=False, mobility=0.5, epsilon=1.2
    )
    model = {"model.free_energy": "(eta^2 - 1)^2/4", "fields.eta": disc}
    with parch.Simulation(
        mixture(model, grid_shape=[64, 64], grid_length=64, method_name=name)
    ) as one:
        areas = [one.advance(time).volume_eta / 2 for time in (20, 220)]
    assert np.diff(areas) / np.pi == pytest.approx(-2 * 0.5 * 1.2**2 * 200, rel=0.01)


@pytest.mark.slow
@METHODS
def test_reactions_between_fields_follow_an_implicit_solver(name):
    wave, shape = "sin(2*pi*(x/6 + y/5 - z/4))", [6, 5, 4]
    sources = {"fields_u.source": "0.2*v*w - u/10", "fields_w.source": f"cos(t)*u + {wave}"}
    case = mixture(COUPLED, grid_shape=shape, grid_length=shape, method_name=name, **sources)
    start, (z, y, x) = noisy(shape), np.indices(shape[::-1])

    def source(t, u, v, w):
        wave = np.sin(2 * np.pi * (x / 6 + y / 5 - z / 4))
        return 0.2 * v * w - u / 10, 0 * v, np.cos(t) * u + wave

    truth = coupled_reference(shape, shape, source).implicit(np.array([*start.values()]), 8)
    with parch.Simulation(case, field=start) as simulation:
        assert simulation.advance(8).step < 2000
        np.testing.assert_allclose([simulation.field(own) for own in "uvw"], truth, atol=0.005)


def test_a_uniform_field_relaxes_under_terms_in_time():
    """η′ = −(1 + t)·(η − t > 1), so η stays until t = 1, and then nears 1."""
    model = {"model.free_energy": "(eta - (t > 1))^2/2", "model.mobility": "1 + t"}
    steps = run(mixture(model | {"fields.eta": starting_as("0", conserved=False)}), 2)
    assert steps[-1].eta_max == pytest.approx(1 - np.exp(-2.5), rel=0.003)
    assert len(steps) < 500


@pytest.mark.slow
def test_three_phases_meet_at_neumanns_angles():
    """A lens of phase 3 between 1 and 2, in Boyer and Lapuerta's energy."""
    from contourpy import contour_generator

    s1, s2, s3, width = 0.4, 1.6, 1.2, 4.0
    energy = (
        f"12/{width}*(({s1}*(a - a^2)^2 + {s2}*(b - b^2)^2 + {s3}*(c - c^2)^2)/2 + 3*(a*b*c)^2)"
    )
    spreading = np.array([[s1 + s3, s3], [s3, s2 + s3]])
    outside = "(1 + tanh((hypot(x, y - 64) - 44)/2))/2"
    model = {"model.free_energy": energy, "constants.c": "1 - a - b"}
    model |= {
        "model.gradient": 0.75 * width * spreading,
        "model.mobility": np.linalg.inv(spreading),
    }
    for name, sign in (("a", "+"), ("b", "-")):
        model[f"fields.{name}"] = starting_as(f"{outside}*(1 {sign} tanh((y - 64)/2))/2", (0, 1))
    box = {"grid_shape": [80, 140], "grid_length": [80, 140], "grid_walls": "xy"}
    with parch.Simulation(mixture(model, time_end=2e5, **box)) as simulation:
        simulation.advance(2e5)
        a, b, at = simulation.field("a"), simulation.field("b"), simulation.coordinates
    circles = []
    for own, other in ((a, b), (b, a)):
        level = np.ma.masked_where(other > 0.02, own - (1 - a - b))
        x, y = np.vstack(contour_generator(at["x"].ravel(), at["y"].ravel(), level).lines(0)).T
        centre, rest = np.linalg.lstsq(np.c_[2 * y, 1 + 0 * y], x**2 + y**2)[0]
        circles.append((centre, np.sqrt(rest + centre**2)))
    (y1, r1), (y2, r2) = circles
    height = (r1**2 - r2**2 + y2**2 - y1**2) / (2 * (y2 - y1))
    upper, lower = np.degrees(np.arccos([(height - y1) / r1, (y2 - height) / r2]))
    assert [180 - upper, 180 - lower, upper + lower] == pytest.approx(
        [78.46, 145.95, 135.58], abs=2
    )


@pytest.mark.slow
def test_a_deep_quench_stops_with_a_remedy_that_works():
    def blend(entropy):
        terms = " + ".join(entropy.replace("x", f"({x})") for x in ("a", "b", "1-a-b"))
        model = TERNARY | {"model.free_energy": f"{terms} + 14*(a*b + (a + b)*(1-a-b))"}
        return mixture(model, grid_shape=[24, 24], grid_length=6, time_end=50, constants_d=0.001)

    with pytest.raises(parch.ParchError, match=re.escape(REMEDY)):
        run(blend("x*log(x)"))
    cured = run(blend(REMEDY.partition("by writing ")[2]))[-1]
    assert cured.a_max == pytest.approx(1, abs=0.05)


def test_each_field_has_its_own_random_values_and_can_be_set():
    with parch.Simulation(mixture(initial_seed=5)) as simulation:
        a, b = simulation.field("a"), simulation.field("b")
        np.testing.assert_allclose(a, philox_field((24, 20), 0.34, seed=5), atol=1e-15)
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.15
        with pytest.raises(parch.InputError, match="outside the domain"):
            simulation.set_field({"a": a + 0.5})
        with pytest.raises(parch.InputError, match="name one of the fields a, b"):
            simulation.field()
        simulation.set_field({"b": b / 2})
        np.testing.assert_allclose([simulation.field(n) for n in "ab"], [a, b / 2], atol=1e-15)


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"model_gradient": [[1, 0.5], [0.4, 1]]}, "not symmetric"),
        ({"model_mobility": [[1, -1], [-1, 1]]}, "not positive definite"),
        ({"model_gradient": [[1]]}, "2 rows of 2"),
        ({"fields_b.conserved": False}, "couples a field"),
        ({"fields_a.epsilon": 2}, "keep one of the two"),
        ({"model_contact_angle": 60, "grid_walls": "y"}, "as model.wall_energy"),
        ({"model_source": "a"}, "its own source"),
        ({"fields_a.source": "+".join(f"sin({n}*b)" for n in range(2, 300))}, "at most 500 op"),
        ({"constants_a": 1}, "the name a is taken"),
        ({"fields_x": {"span": [0, 1]}}, "the name x is taken"),
        ({"fields_A": {"span": [0, 1]}}, "is taken"),
        ({"initial_mean": 0.3}, "initial.mean: no field takes it"),
        ({"fields_a.span": None}, "span is missing"),
        ({"fields_a.spun": 1}, "did you mean span"),
        ({"fields_a.source": "c"}, "the name c is unknown"),
        ({"fields_a": starting_as("1/")}, r"\[fields.a\]"),
        ({"fields_a.initial.mean": 0.7}, "outside the domain"),
        ({f"fields_f{n}": {"span": [0, 1]} for n in range(7)}, "at most 8"),
    ],
)
def test_bad_mixtures(named, message):
    with pytest.raises(parch.InputError, match=message):
        parch.Simulation(mixture(**named))


def test_the_width_is_that_of_real_interfaces():
    """Where two variants are both 1, F is so unstable that the width would be 1.2."""
    equation = parch.load_case("pfhub-2a").equation
    assert 2.5 < interface_width(equation, 0.5) < np.sqrt(3 * 8)  # which one variant alone has


@pytest.mark.slow
def test_a_vanishing_precipitate_is_not_carried_over_the_edge_of_an_unbounded_energy():
    with parch.Simulation(parch.load_case("pfhub-2a", {"time.tolerance": 0.01})) as simulation:
        steps = steps_to(simulation, 100)
    assert steps[-1].energy == pytest.approx(967.5, rel=0.02)
    assert min(step.eta1_min for step in steps) > -0.2


def test_steps_land_on_a_pulse_in_one_corner():
    model = {"model.free_energy": "u^2", "fields.u": starting_as("0")}
    case = mixture(model, **{"fields_u.source": "(x > 14.9)*(t > 500)*(t < 501)"})
    assert run(case, 2000)[-1].volume_u == pytest.approx(3 * 15, rel=1e-9)


def test_a_field_may_be_called_phi():
    model = {"model.free_energy": "phi^2 + u^2", "fields.phi": starting_as("0.1")}
    with parch.Simulation(mixture(model, fields_u=starting_as("0.5"))) as simulation:
        assert (simulation.latest.phi_max, simulation.latest.u_max) == pytest.approx((0.1, 0.5))
        assert len({simulation.latest, simulation.step()}) == 2
