import re
from importlib import import_module

import pytest

import parch
from tests.helpers import formula_case, run, sets, small_case


@pytest.mark.parametrize(
    ("named", "expected"),
    [
        ({"grid_shape": [96, 96], "time_end": 80}, []),
        ({"grid_shape": [64, 64], "grid_length": 128, "time_end": 80}, ["resolve", "too coarse"]),
        ({"grid_shape": [32, 32], "time_end": 300}, ["size of the box"]),
    ],
)
def test_warnings_that_protect_the_science(named, expected, cli):
    import_module("tqdm")  # as a movie does; a log must get no codes that wipe its bar
    status, _, err = cli(*sets(**named))
    assert status == 0
    assert all(word in line for word, line in zip(expected, err.splitlines(), strict=True))
    kept = parch.open_run("runs/spinodal").summary["warnings"]
    assert [f"parch: warning: {message}" for message in kept] == err.splitlines()


def test_long_fixed_steps_are_named_and_error_control_cures_them():
    model = {"grid_shape": [96, 96], "grid_length": 24, "model_minima": [0, 1], "model_scale": 0.5}
    named = model | {"initial_mean": 0.5, "initial_amplitude": 0.17, "time_end": 500}
    fixed = {"time_control": "fixed", "time_dt": 10, "analysis_times": {"every": 50}}
    messages = parch.solve(small_case(**named, **fixed), "fixed", quiet=True)["warnings"]
    assert re.match('time.dt = 10 is too long.*ripples.*time.control = "error"', messages[0])
    assert not any("too coarse" in message for message in messages)
    assert parch.solve(small_case(**named), quiet=True)["energy"] == pytest.approx(9.85, abs=0.01)


@pytest.mark.parametrize(
    "case",
    [
        lambda: small_case(time_control="fixed", time_dt=0.1, initial_amplitude=0.5),
        lambda: parch.load_case("paper-example-1", {"method.kappa": "auto", "time.end": 100}),
    ],
)
def test_sound_steps_draw_no_warning(case):
    assert parch.solve(case(), quiet=True)["warnings"] == []


def test_a_metastable_mixture_is_told_what_would_separate():
    named = {"grid_shape": [48, 48], "time_end": 2000}
    with pytest.warns(parch.ParchWarning, match="will not nucleate.*-0.575 and 0.575") as caught:
        steps = run(small_case(initial_mean=0.6, **named))
    assert (len(caught), steps[-1].phi_min > 0.599) == (1, True)
    for cured in (
        small_case(initial_mean=0.5, **named),
        formula_case("0.6 - 1.6*(hypot(x-24, y-24) < 5)", **named),
    ):
        summary = parch.solve(cured, overwrite=True, quiet=True)
        assert not any("metastable" in message for message in summary["warnings"])
        assert parch.open_run("runs/spinodal").history["phi_min"][-1] < -0.9


def cooled(temperature, **named):
    energy = "T*(phi*log(phi) + (1 - phi)*log(1 - phi)) + 2*phi*(1 - phi)"
    model = {"model_potential": "formula", "model_free_energy": energy, "model_domain": [0, 1]}
    box = {"grid_shape": [16, 16], "grid_length": 16, "initial_mean": 0.5, "time_end": 4500}
    summary = parch.solve(
        small_case(constants_T=temperature, **model | box | named),
        "run",
        overwrite=True,
        quiet=True,
    )
    told = [message for message in summary["warnings"] if "round-off decides" in message]
    return told, parch.open_run("run").history["phi_max"][-1] > 0.8


@pytest.mark.slow
def test_a_mixture_that_flattens_while_it_is_hot_is_told_and_both_remedies_work():
    ramp = "max(1.5 - 0.0002*t, 0.7)"
    (message,), _ = cooled(ramp)
    assert "model.noise" in message
    assert cooled(ramp, time_start=float(message.split()[-1])) == ([], True)
    assert cooled(ramp, model_noise=1e-8, time_dt=0.5) == ([], True)


@pytest.mark.parametrize(
    ("start", "precision", "is_told"),
    [
        ("0.1", "double", True),
        ("0.1 + 1e-8*sin(7*x*y)", "single", True),
        ("0.1 + 1e-8*sin(7*x*y)", "double", False),
        ("1e-20*sin(7*x*y)", "double", False),
        ("0.1 + 1e-6*cos(2*pi*x/24)*cos(pi*y/10)", "double", False),
        ("0.1 + 1e-12*cos(2*pi*x/24)", "double", True),
        ("0.8", "double", False),
    ],
)
def test_round_off_is_named_only_where_it_would_overtake_the_field(start, precision, is_told):
    summary = parch.solve(formula_case(start, grid_precision=precision, time_end=250), quiet=True)
    assert any("round-off decides" in message for message in summary["warnings"]) == is_told


def test_a_resumed_run_remembers_how_far_round_off_has_grown():
    case = formula_case("0.1 + 1e-12*cos(2*pi*x/24)", time_end=250)
    straight = parch.solve(case, "straight", quiet=True)["warnings"]
    parch.solve(case, "broken", on_step=lambda run: run.latest.time > 20, quiet=True)
    assert "round-off decides" in straight[0]
    assert parch.solve(case, "broken", quiet=True)["warnings"] == straight


@pytest.mark.parametrize(
    ("source", "is_told"), [("-0.2", True), ("-0.2 - 0.4*phi", False), ("-0.004", False)]
)
def test_a_source_that_drives_the_mean_away_is_named(source, is_told):
    case = small_case(model_source=source, time_end=300)
    messages = parch.solve(case, "a", quiet=True)["warnings"]
    assert any("model.source has driven the mean of φ" in own for own in messages) == is_told
