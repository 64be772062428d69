import numpy as np
import pytest

import parch
from parch.run.estimate import CostEstimate
from tests.helpers import mixture, planned, sets, small_case


def test_the_scales_are_those_of_theory(cli):
    """PFHub's well has γ = (b − a)³√(2·scale·ε²)/6, and its fastest wave k² = −F″/2ε²."""
    rows = planned(cli, "pfhub-1a", "--set=initial.expression=0.5")
    assert (rows["phases"], rows["tension"]) == ("0.3 and 0.7", "0.0477")
    assert (rows["interface width"], rows["fastest wave"]) == (
        "4.472",
        "length 14.05, growth time 2.5",
    )
    assert "hours" in rows["time in all"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        parch.load_case("pfhub-1a"),
        small_case(grid_shape=[200, 160], time_end=3000, initial_mean=-0.3, model_mobility=3),
        small_case(grid_shape=[40, 48, 40], time_end=100, model_scale=0.2, time_tolerance=3e-4),
        small_case(grid_shape=[96, 96], time_end=300, method_name="rierk24"),
        small_case(grid_shape=[72, 80], time_end=2500, model_mobility="2*(1 - phi^2)^2"),
    ],
    ids=range(5),
)
def test_the_length_and_the_evaluations_are_foretold(case):
    summary, estimate = parch.solve(case, "a", quiet=True), CostEstimate(case)
    assert 0.5 < estimate.evaluations / summary["evaluations"] < 2
    assert 0.5 < estimate.length / parch.open_run("a").statistics["length_k1"][-1] < 2


@pytest.mark.parametrize(("depth", "side"), [(0.0625, 50), (0.004, 50), (0.0625, 3000)])
def test_a_crystal_grows_however_small_epsilon_is(depth, side):
    """Its waves grow at the rate k²·(depth − (1 − k²)²)."""
    model = {"potential": "polynomial", "coefficients": [0, 0, -depth / 2, 0, 0.25]}
    model |= {"epsilon": 1e-6, "kernel": "(1 - k^2)^2"}
    grid = {"shape": [round(1.2 * side)] * 2, "length": side}
    case = parch.load_case({"grid": grid, "model": model, "time.end": 1})
    k = np.linspace(0.5, 1.5, 10001)
    rates = k**2 * (depth - (1 - k**2) ** 2)
    expected = 2 * np.pi / k[rates.argmax()], 1 / rates.max()
    assert CostEstimate(case).fastest_wave == pytest.approx(expected, rel=0.1)


def test_a_turing_pattern_grows_however_small_epsilon_is():
    jacobian, diffusion = np.array([[1, -2], [2, -3]]), np.array([1, 20])
    fields = {
        f"fields.{name}": {"span": [-1, 1], "mobility": int(d), "source": f"{p}*u + {q}*v"}
        | {"initial": {"mean": 0}}
        for name, d, (p, q) in zip("uv", diffusion, jacobian, strict=True)
    }
    case = mixture({"model.free_energy": "(u^2 + v^2)/2", "model.epsilon": 1e-6, **fields})
    k2 = np.linspace(0.2, 1, 801)
    rates = np.linalg.eigvals(jacobian - k2[:, None, None] * np.diag(diffusion)).real.max(axis=1)
    expected = 2 * np.pi / k2[rates.argmax()] ** 0.5, 1 / rates.max()
    assert CostEstimate(case).fastest_wave == pytest.approx(expected, rel=0.01)


def test_a_mixture_that_is_heated_later_is_not_called_stable():
    heated = {"model.free_energy": "phi^4/4 + if(t < 50, -1, 1)*phi^2/2", "time.end": 100}
    heated |= {"model.potential": "formula", "model.span": [-2, 2]}
    case = parch.load_case({"grid.shape": [64, 64], **heated})
    assert CostEstimate(case).fastest_wave == pytest.approx((2 * np.pi * 2**0.5, 4))


@pytest.mark.parametrize(
    "change",
    [
        sets(model_mobility="1 + 0.9*sin(x/10)"),
        sets(
            model_potential="formula",
            model_free_energy="phi^4/4 - cos(x/10)*phi^2/2",
            model_span=[-2, 2],
        ),
    ],
)
def test_nothing_is_foretold_for_a_box_that_is_not_homogeneous(change, cli):
    rows = planned(cli, *change)
    assert not rows.keys() & {"final length", "evaluations"}
    assert "where the box favours it" in rows["fastest wave"]


def test_a_crystal_is_not_said_to_lack_interfaces(cli):
    assert "interface" not in planned(cli, *sets(model_kernel="4*(1 - k^2)^2", model_epsilon=0))
