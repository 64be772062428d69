import re
from math import inf
from pathlib import Path

import numpy as np
import pytest

import parch
from parch.expressions.functions import FUNCTIONS
from tests.helpers import ENVIRONMENT, launch, run, sets, small_case
from tests.reference import Reference, philox_field

QUARTIC = {"model_free_energy": "(phi^2 - 1)^2/4", "model_span": [-2, 2]}
MIXING = "phi*log(phi)/4 + (1 - phi)*log(1 - phi) + 1.6*phi*(1 - phi)"
FLORY = {"model_potential": "flory-huggins", "model_chi": 1.6, "model_chain_lengths": [4, 1]}


def with_formula(**named):
    return small_case(model_potential="formula", **named)


def test_the_phases_tension_and_width_of_the_quartic_are_the_exact_ones():
    phases = with_formula(**QUARTIC, model_epsilon=2).equation.phases(0.0)
    found = phases.lower, phases.upper, phases.tension, phases.width
    assert found == pytest.approx((-1, 1, 4 * 2**0.5 / 3, 4 * 2**0.5), rel=1e-9)


@pytest.mark.parametrize(
    "where",
    [
        {"model_span": [0.05, 0.9]},  # the dilute phase lies outside, but near a bound
        {"model_span": [0, 1]},
        {"model_span": [-1, 2]},
        {"model_domain": [0, 1]},
    ],
)
def test_logarithms_give_the_domain_and_the_phases_of_flory_huggins(where):
    equation = with_formula(model_free_energy=MIXING, **where).equation
    assert equation.energy.domain == (0, 1)
    expected = vars(small_case(**FLORY).equation.phases(0.3))
    assert vars(equation.phases(0.3)) == pytest.approx(expected, rel=1e-8)


def test_a_domain_may_be_open_on_one_side():
    for domain in (None, [0, inf]):
        named = {"model_free_energy": "phi*log(phi)", "model_span": [1, 3], "model_domain": domain}
        assert with_formula(**named).potential.domain == (0, inf)


@pytest.mark.slow
def test_a_formula_runs_as_the_built_in_potential_does():
    for formula, built_in, mean in (
        (QUARTIC, {}, 0.1),
        ({"model_free_energy": MIXING, "model_domain": [0, 1]}, FLORY, 0.35),
    ):
        shared = {"initial_mean": mean, "time_control": "fixed", "time_dt": 0.25, "time_end": 80}
        ours = run(with_formula(**formula, **shared))
        theirs = run(small_case(**built_in, **shared))
        assert theirs[-1].phi_max - theirs[-1].phi_min > 0.4
        for name in ("energy", "kappa", "phi_min"):
            expected = [getattr(step, name) for step in theirs]
            assert [getattr(step, name) for step in ours] == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_every_function_compiles():
    terms = [f"{name}({'phi/3 + 0.5' + ', 7' * (f.nin - 1)})" for name, f in FUNCTIONS.items()]
    text = " + ".join(terms) + " + (phi > 5) + (phi + 3)^1.5 + (phi + 3)^-2"
    case = with_formula(model_free_energy=text, model_span=[-1, 1], model_domain=[-1.2, 1.2])
    density = case.formula("model.free_energy")
    reference = Reference([24, 20], [24, 20], density=lambda phi: density(phi=phi, t=0.0))
    with parch.Simulation(case) as simulation:
        energy = reference.energy(philox_field([24, 20]))
        assert simulation.latest.energy == pytest.approx(energy, rel=1e-12)


@pytest.mark.slow
def test_a_formula_is_compiled_once_for_all_its_constants():
    def compiled_by(scale):
        named = {"constants_W": scale, "model_free_energy": "W*(phi^2 - 1)^2", "time_end": 1}
        arguments = sets(model_potential="formula", model_span=[-2, 2], grid_shape=[8, 8], **named)
        watched = ENVIRONMENT | {"NUMBA_DUMP_BYTECODE": "1"}
        status, out, err = launch(0, "--out", f"w{scale}", *arguments, env=watched)
        assert status == 0, err
        return "LOAD_FAST" in out

    compiled_by(0.25)
    assert not compiled_by(0.3)
    assert parch.open_run("w0.3").summary["energy"] == pytest.approx(0.3 * 64, rel=0.01)


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"model_span": None}, "give model.span"),
        ({"model_span": [1, -1]}, "lower end first"),
        ({"model_domain": [3, 4]}, "must lie inside model.domain"),
        ({"model_free_energy": "log(phi - 1)"}, "not finite at φ = 0"),
        ({"model_free_energy": "log(phi + 1)", "model_domain": [-3, 3]}, "not finite at φ = -3"),
        ({"model_free_energy": "phi^2 + abs(phi - 0.5)"}, "a kink near φ = 0.49"),
        ({"model_free_energy": "phi^2 + (phi > 1)"}, "a jump near φ = 1"),
        ({"model_free_energy": "x^4 - x^2"}, "x, y and z are coordinates; write F in phi"),
        ({"model_free_energy": "phi^4 + phi/y"}, "not finite at y = 0"),
        ({"model_free_energy": "__import__('os').system('touch hacked')"}, "holds only numbers"),
    ],
)
def test_bad_free_energies(named, message):
    with pytest.raises(parch.InputError, match=message):
        with_formula(**QUARTIC | named)
    assert not Path("hacked").exists()


def test_smooth_pieces_pass_and_a_narrow_span_is_pointed_out():
    pieces = with_formula(model_free_energy="max(abs(phi) - 1, 0)^2", model_span=[-2, 2])
    assert pieces.potential.curvature(np.array([-1.5, 0.0, 1.5])).tolist() == [2, 0, 2]
    narrow = with_formula(**QUARTIC | {"model_span": [-2, 0.8]})
    assert "model.span ends at 0.799" in narrow.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    "entropy",
    [
        "(a >= d)*a*log(a) + (a < d)*(a*log(d) + (a^2 - d^2)/(2*d))",
        "if(a < d, a*log(d) + (a^2 - d^2)/(2*d), a*log1p(a - 1)) + 1e-30*erf(a)",
    ],
)
def test_a_logarithm_that_is_continued_by_hand_runs_as_with_a_cutoff(entropy):
    named = {"grid_shape": [64, 64], "grid_length": 16, "initial_mean": 0.5, "time_end": 20}
    parts = {"constants_d": 0.01, "constants_a": "phi", "constants_b": "1 - phi"}
    parts["model_free_energy"] = (
        f"{entropy} + {re.sub(r'(?<![a-z])a(?![a-z])', 'b', entropy)} + 6*a*b"
    )
    by_hand = run(small_case(model_potential="formula", model_span=[-0.2, 1.2], **parts, **named))
    built_in = run(
        small_case(model_potential="flory-huggins", model_chi=6, model_cutoff=0.01, **named)
    )
    assert by_hand[-1].energy == pytest.approx(built_in[-1].energy, rel=1e-3)
    assert by_hand[-1].energy == pytest.approx(30.41, rel=0.005)
    assert min(step.phi_min for step in by_hand) < 0
