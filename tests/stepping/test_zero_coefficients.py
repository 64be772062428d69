"""Fields without a gradient energy, and fields that are frozen."""

import numpy as np
import pytest

import parch
from parch.physics.stability import fastest_wave, interface_width
from tests.helpers import TERNARY, formula_case, mixture, run, small_case, starting_as
from tests.reference import MixtureReference, Reference

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SOLUTE = {
    "model.free_energy": "(n^2 - 1)^2/4 + (c - n)^2",
    "fields.c": {"span": [-1, 1], "epsilon": 0},
    "fields.n": {"span": [-1, 1], "conserved": False},
}


@pytest.mark.slow
def test_without_a_gradient_energy_a_convex_f_diffuses():
    case = formula_case("0.9 + 0.2*sin(pi*x/12)*cos(pi*y/5)", model_epsilon=0, grid_shape=[24, 10])
    assert "ill-posed if it gets there" in case.warnings[0]
    with parch.Simulation(case) as simulation:
        (truth,) = Reference([24, 10], [24, 10], epsilon=0).implicit(simulation.field(), [0, 2])
        simulation.advance(2)
        assert (simulation.field() - truth).std() < 0.01 * truth.std()


@pytest.mark.slow
def test_a_kernel_can_stand_for_the_gradient_energy():
    fixed = {"time_control": "fixed", "time_dt": 0.5}
    plain = small_case(model_epsilon=0.9, **fixed)
    alone = small_case(model_epsilon=0, model_kernel="0.81*k^2", **fixed)
    assert run(alone)[-1].energy == pytest.approx(run(plain)[-1].energy, rel=1e-12)
    assert alone.equation.phases(0).width == pytest.approx(plain.equation.phases(0).width, 1e-3)


def test_a_kernel_without_a_term_in_k2_has_the_scales_of_its_unstable_band():
    equation = small_case(model_epsilon=0, model_kernel="k^4/4").equation
    rate, k2 = fastest_wave(equation, (0.0,), 0.01)  # of k²(1 − k⁴/4), which ends at k² = 2
    assert (rate, k2) == pytest.approx((2 / 3 * (4 / 3) ** 0.5, (4 / 3) ** 0.5), rel=0.01)
    assert interface_width(equation, 0.0) == pytest.approx(2.0, rel=0.01)


def test_a_field_without_a_gradient_energy_follows_the_others_through_an_interface():
    """With c = n, what is left is the double well, whose interface is √8 wide."""
    case = mixture(SOLUTE, model_mobility=None)
    assert case.equation.components.epsilons[0] == 0
    assert not case.warnings
    assert interface_width(case.equation, 0.0) == pytest.approx(8**0.5, rel=0.01)


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({}, "at φ = 0 the free energy is concave in it. "),
        ({"model_kernel": "0.9*tanh(k^2)"}, "even with the kernel"),
        ({"initial_kind": "expression", "initial_expression": "sign(y - 9.5)"}, "concave"),
    ],
)
def test_backward_diffusion_is_refused(named, message):
    with pytest.raises(parch.InputError, match=f"ill-posed: φ is conserved .*{message}"):
        parch.Simulation(small_case(model_epsilon=0, **named))


def test_only_backward_diffusion_is_refused():
    assert not small_case(model_epsilon=0, model_kernel="1.1*tanh(k^2)").warnings
    assert not mixture(SOLUTE, **{"fields_n.epsilon": 0, "model_free_energy": "c^2 - n^2"}).warnings
    concave = SOLUTE | {"model.free_energy": "n^2 + c^4 - n*c^2", "fields.n": starting_as("x > 17")}
    assert not mixture(concave, **{"fields_c.mobility": 0}).warnings
    with pytest.raises(parch.InputError, match=r"c is conserved .* n = 1.* concave"):
        parch.Simulation(mixture(concave))


@pytest.mark.slow
def test_a_frozen_field_keeps_its_bits_and_acts_on_the_other_through_g():
    def forces(a, b):
        c = 1 - a - b
        return np.log(a / c) + 3.4 * (c - a) + 0.1 * b, np.log(b / c) + 3.5 * (c - b) + 0.2 * a

    mobility, shape, length = [[1, 0], [0, 0]], [12, 10], [9, 7.5]
    case = mixture(model_mobility=mobility, grid_shape=shape, grid_length=length)
    gradient = TERNARY["model.gradient"]
    reference = MixtureReference(shape, length, None, forces, gradient, mobility, (True, True))
    with parch.Simulation(case) as simulation:
        start = np.array([simulation.field(name).copy() for name in "ab"])
        simulation.advance(2)
        truth = reference.implicit(start, 2)[0]
        assert (simulation.field("a") - truth).std() < 0.01 * truth.std()
        np.testing.assert_array_equal(simulation.field("b"), start[1])
