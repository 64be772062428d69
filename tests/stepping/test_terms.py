"""Kernels, elasticity, reactions and wetting, against theory and published references."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest

import parch
from parch.physics.elasticity import elastic_kernel
from tests.helpers import assert_identical_runs, formula_case, run, small_case, steps_to
from tests.reference import Reference

MODULI = {"c11": 250, "c12": 150, "c44": 100, "misfit": 0.035}
WAVES = "0.1 + 0.3*cos(5*X)*cos(3*Y) + 0.2*sin(2*X + 6*Y) + 0.1*cos(X - 4*Y + 1)"
BOX = {
    "grid_shape": [96, 96],
    "grid_length": 64,
    "constants_X": "pi*x/32",
    "constants_Y": "pi*y/32",
}
METHODS = pytest.mark.parametrize(
    "name", ["leapfrog", pytest.param("rierk24", marks=pytest.mark.slow)]
)


def by_tensors(n, c11, c12, c44):
    """B = σ:ε − n·σ·Ω·σ·n, for a unit dilatation."""
    eye = np.eye(len(n))
    c = c12 * np.einsum("ij,kl", eye, eye) + c44 * np.einsum("ik,jl", eye, eye)
    c += c44 * np.einsum("il,jk", eye, eye)
    c[(np.arange(len(n)),) * 4] = c11
    stress = np.einsum("ijkk", c)
    return np.trace(stress) - n @ stress @ np.linalg.solve(
        np.einsum("j,ijkl,l", n, c, n), stress @ n
    )


@pytest.mark.parametrize("k", [(1, 0), (1, 1), (2, -5), (1, 1, 1), (3, 1, -2)])
def test_the_elastic_kernel_is_the_tensor_form(k):
    for moduli in ((250, 150, 100), (300, -40, 70)):
        expected = by_tensors(np.array(k) / np.linalg.norm(k), *moduli)
        assert elastic_kernel(k, *moduli, 2.0) == pytest.approx(4 * expected)


@METHODS
@pytest.mark.parametrize(
    ("term", "energies"),
    [
        ({"model_kernel": "0.05/k^2"}, [867.037, 836.154, 812.643]),
        ({"model_elasticity": MODULI}, [905.123, 735.721, 734.328]),
        ({"model_source": "0.02*(0.1 - phi - phi^2)"}, [771.060, 528.930, 378.475]),
    ],
    ids=["kernel", "elasticity", "reaction"],
)
def test_the_reference_cases(term, energies, name):
    with parch.Simulation(formula_case(WAVES, method_name=name, **BOX, **term)) as simulation:
        parts = [steps_to(simulation, time) for time in (20, 100, 500)]
    assert [steps[-1].energy for steps in parts] == pytest.approx(energies, rel=0.005)
    if "model_source" in term:
        assert parts[-1][-1].volume / 64**2 == pytest.approx(-0.49597, rel=0.005)
    else:
        assert all(np.diff([step.energy for step in steps]).max() < 0 for steps in parts)


@pytest.mark.parametrize("waves", [(3, 0, 0), (2, 2, 0), (1, -2, 2)])
def test_small_waves_grow_at_the_exact_rates_in_every_direction(waves):
    k = 2 * np.pi / 32 * np.array(waves)
    model = {"model_elasticity": MODULI | {"misfit": 0.02}, "model_source": "0.1*sin(-phi)"}
    model |= {"model_kernel": "0.02/k^2 - 0.3*ky^2 + 0.2*ky*kz", "time_tolerance": 1e-5}
    phase = " + ".join(f"{part:.17g}*{name}" for part, name in zip(k, "xyz", strict=True))
    case = formula_case(f"1e-6*cos({phase})", grid_shape=[8, 8, 8], grid_length=32, **model)
    stiffness = 0.02 / (k @ k) - 0.3 * k[1] ** 2 + 0.2 * k[1] * k[2]
    stiffness += 0.02**2 * by_tensors(k / np.linalg.norm(k), 250, 150, 100)
    rate = -(k @ k) * (-1 + k @ k + stiffness) - 0.1
    assert run(case, 10)[-1].phi_max == pytest.approx(1e-6 * np.exp(10 * rate), rel=1e-3)


@METHODS
def test_a_linear_reaction_is_its_kernel_and_needs_no_transform(name):
    steps = {"method_name": name, "time_control": "fixed", "time_dt": 0.1, "method_kappa": 2}
    fields = []
    for term in ({"model_kernel": "0.025/k^2"}, {"model_source": "(0.1 - phi)/20"}):
        with parch.Simulation(formula_case(WAVES, model_mobility=2, **BOX, **steps, **term)) as one:
            one.advance(5)
            fields.append(one.field())
            assert not one._integrator.scheme.context.transforms
    np.testing.assert_allclose(*fields, atol=1e-12)


@METHODS
@pytest.mark.parametrize(
    ("formula", "reaction"),
    [
        ("0.05*cos(t/3)*(1 - phi)", lambda phi, t: 0.05 * np.cos(t / 3) * (1 - phi)),
        (
            "-50*phi^3 + sin(pi*x/8)",
            lambda phi, t: -50 * phi**3 + np.sin(np.pi * np.arange(16) / 8),
        ),
        ("-0.1*abs(phi)*(t > 4)", lambda phi, t: -0.1 * np.abs(phi) * (t > 4)),
    ],
    ids=["linear", "stiff", "switched"],
)
def test_reactions_follow_an_implicit_solver(formula, reaction, name):
    named = {"grid_shape": [16, 12], "method_name": name, "time_dt_max": 5}
    with parch.Simulation(small_case(model_source=formula, initial_amplitude=0.5, **named)) as one:
        truth = Reference((16, 12), (16, 12), reaction=reaction).implicit(one.field(), [0, 20])[0]
        assert one.advance(20).step < 3000
        assert np.sqrt(np.mean((one.field() - truth) ** 2)) < 0.01 * np.abs(truth).max()


def test_a_uniform_field_follows_its_reaction():
    steps = run(formula_case("0.01", model_source="phi*(1 - phi)"), 6)
    assert steps[-1].phi_max == pytest.approx(1 / (1 + 99 * np.exp(-6)), rel=0.003)
    assert (len(steps) < 400, steps[-1].phi_max - steps[-1].phi_min < 1e-12) == (True, True)


def test_the_least_stiffness_shifts_the_phases():
    """F + Kφ²/2 has its wells at ±√(1 − K), and the soft axes have K = 160·misfit²."""
    case = formula_case(
        "sin(x/5)", grid_shape=[64, 2], model_elasticity=MODULI, grid_length=[10 * np.pi, 1]
    )
    phases, upper = case.equation.phases(0), np.sqrt(1 - 160 * 0.035**2)
    assert (phases.upper, phases.tension) == pytest.approx((upper, upper**3 * np.sqrt(8) / 3))
    assert run(case, 500)[-1].phi_max == pytest.approx(upper, rel=1e-3)
    assert small_case(model_kernel="0.05/k^2 + 3*k^2").equation.phases(0).upper == pytest.approx(1)
    assert small_case(model_kernel="3*k^2").equation.phases(0).width == pytest.approx(2 * 8**0.5)


@pytest.mark.slow
def test_lamellae_stop_at_their_period_and_that_is_a_result(cli):
    case = small_case(grid_shape=[96, 96], model_kernel="0.02/k^2", time_end=1e5)
    summary = parch.solve(case, "a", quiet=True)
    assert (summary["warnings"], summary["energy_gains"], summary["steps"] < 9500) == ([], 0, True)
    period = (96 * np.sqrt(8) / 3 / 0.02) ** (1 / 3)
    assert 0.8 * period < parch.open_run("a").statistics["length_k1"][-1] < 1.1 * period
    assert cli("report", "a")[0] == cli("plan", "a/case.toml")[0] == 0
    page = Path("a/report/report.html").read_text()
    assert ("The pattern has settled" in page, "Run for longer" in page) == (True, False)


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"model_kernel": "kx"}, "not even"),
        ({"model_kernel": "kx*ky", "grid_walls": "y"}, "not even in ky"),
        ({"model_kernel": "1/kx^2"}, "not finite"),
        ({"model_kernel": "1/(abs(kx - pi/4) > 1e-9)/(abs(kx + pi/4) > 1e-9)"}, "not finite"),
        ({"model_kernel": "-1.1*ky^2"}, "ill-posed"),
        ({"model_kernel": "-1e-3*k^4"}, "ill-posed"),
        ({"model_kernel": "kz^2"}, "unknown"),
        ({"model_kernel": "1/k^2", "constants_k": 2}, "another name"),
        ({"model_elasticity": MODULI | {"c12": 260}}, "not stable"),
        ({"model_elasticity": {"c11": 1}}, "c12 is missing"),
        ({"model_source": "log(phi)"}, "not finite"),
        ({"model_contact_angle": 60}, "needs walls"),
        ({"model_contact_angle": {"x_min": 60}, "grid_walls": "y"}, "needs walls"),
        ({"model_contact_angle": 200, "grid_walls": "y"}, "0 to 180"),
        ({"grid_walls": "z"}, "no z"),
    ],
)
def test_bad_terms(named, message):
    with pytest.raises(parch.InputError, match=message):
        parch.Simulation(small_case(**named))


BLEND = {"model_potential": "flory-huggins", "model_chi": 2.5, "model_epsilon": 1.3}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("angle", "wall", "model"),
    [(45, "y_min", {}), (60, "x_min", {}), (120, "y_min", {}), (60, "y_min", BLEND)],
)
def test_sessile_drops_have_their_angle(angle, wall, model):
    """From a circle through the drop's surface, away from the wall."""
    from contourpy import contour_generator

    along, across = "xy" if wall == "y_min" else "yx"
    shape = [128, 56] if wall == "y_min" else [56, 128]
    phases = small_case(**model).equation.phases(0.5)
    drop = f"{phases.midpoint} + {phases.gap / 2}*tanh((26 - hypot({along} - 64, {across}))/1.5)"
    named = {"grid_shape": shape, "grid_walls": across, "model_contact_angle": {wall: angle}}
    with parch.Simulation(formula_case(drop, **named, **model)) as simulation:
        energies = [step.energy for step in steps_to(simulation, 3e5)]
        at, field = simulation.coordinates, simulation.field()
    assert np.diff(energies).max() < 1e-9
    (line,) = contour_generator(at["x"].ravel(), at["y"].ravel(), field).lines(phases.midpoint)
    x, y = line.T if wall == "y_min" else line.T[::-1]
    x, y = x[y > 4], y[y > 4]
    a, b, c = np.linalg.lstsq(np.c_[2 * x, 2 * y, 1 + 0 * x], x**2 + y**2)[0]
    assert np.degrees(np.arccos(-b / np.sqrt(c + a**2 + b**2))) == pytest.approx(angle, abs=1.5)


@pytest.mark.slow
def test_a_wall_has_its_energy_and_stirs_a_uniform_field():
    steps = run(formula_case("0.5", grid_shape=[9, 7], grid_walls="xy", model_contact_angle=60), 1)
    wall = -np.sqrt(8) / 3 * 0.5 * (1.5 - 0.125) / 4
    assert steps[0].energy == pytest.approx(63 * 0.75**2 / 4 + 32 * wall, rel=1e-6)
    assert steps[-1].phi_max > 0.6


@pytest.mark.slow
@pytest.mark.parametrize("walls", ["x", "y", "xy"])
def test_noise_gives_each_cosine_its_variance_under_a_kernel(walls):
    """⟨c²⟩ = T/(V·(F″ + k² + K)), with a step that is long for the stiffest modes."""
    from scipy import fft

    model = {"model_potential": "polynomial", "model_coefficients": [0, 0, 0.5], "model_noise": 0.1}
    named = {"grid_shape": [6, 4], "grid_walls": walls, "model_kernel": "2*kx^2 + 1/k^2"}
    with parch.Simulation(small_case(time_dt=0.2, **model, **named)) as simulation:
        fields = np.array([simulation.step() and simulation.field() for _ in range(20_000)])[100:]
    k = []
    for axis, name, n in ((1, "y", 4), (2, "x", 6)):
        fields = (fft.dct if name in walls else fft.fft)(fields, axis=axis, norm="ortho")
        k.append(np.pi * np.arange(n) / n if name in walls else 2 * np.pi * fft.fftfreq(n))
    ky, kx = np.array([*product(*k)])[1:].T
    expected = 0.1 / (1 + kx**2 + ky**2 + 2 * kx**2 + 1 / (kx**2 + ky**2))
    np.testing.assert_allclose(
        np.mean(np.abs(fields) ** 2, axis=0).ravel()[1:], expected, rtol=0.08
    )


@pytest.mark.slow
def test_all_terms_together_resume_exactly_and_converge(cli):
    named = {"grid_walls": "xy", "model_contact_angle": 70, "model_elasticity": MODULI}
    named |= {"model_mobility": "1.2 - phi^2/2", "model_source": "-0.001*phi^3", "time_end": 90}
    parch.solve(small_case(**named), "whole", quiet=True)
    parch.solve(small_case(**named), "parts", on_step=lambda one: one.latest.step == 60, quiet=True)
    parch.solve(small_case(**named), "parts", quiet=True)
    assert_identical_runs("whole", "parts")
    assert [cli(command, "whole")[0] for command in ("converge", "check", "analyse", "report")] == [
        0
    ] * 4
    assert all(Path(f"whole/report/{name}.png").exists() for name in ("profiles", "directions"))
