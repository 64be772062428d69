"""Kernels, elasticity and noise for named fields, against theory and an implicit solver."""

import numpy as np
import pytest

import parch
from tests.helpers import mixture, run, starting_as, steps_to
from tests.stepping.test_mixture_terms_on_ranks import MODULI, WITH_KERNELS, reference_with_kernels
from tests.stepping.test_mixtures_on_ranks import noisy

ORDER = {"model.free_energy": "(n^2 - 1)^2/4", "fields.n": starting_as("0.5", conserved=False)}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["leapfrog", "drift"])
def test_coupling_kernels_follow_an_implicit_solver(name):
    case = mixture(WITH_KERNELS, grid_shape=[10, 8], grid_length=[12, 10], method_name=name)
    start = noisy(case.grid.shape)
    truth = reference_with_kernels(case.grid).implicit(np.array([*start.values()]), 6)
    with parch.Simulation(case, field=start) as simulation:
        assert np.diff([step.energy for step in steps_to(simulation, 6)]).max() < 0
        found = np.array([simulation.field(name) for name in "uvw"])
    assert np.abs(found - truth).max() < 0.01 * truth[0].std()


@pytest.mark.slow
def test_no_step_gains_energy_however_stiff_a_kernel_that_couples_components():
    steps = {"method_name": "rierk12", "time_control": "fixed", "time_dt": 50}
    case = mixture(WITH_KERNELS, **{"fields_u.kernel": "300*k^4 + 100/k^2"}, **steps)
    with parch.Simulation(case) as simulation:
        assert np.diff([step.energy for step in steps_to(simulation, 2000)]).max() < 0
        assert simulation._integrator.state.rejected == 0


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "rest"), [("0.64*exp(-k^2)", 0.6), ("1/k^2", 1)])
def test_a_kernel_acts_on_the_mean_of_an_order_parameter_if_it_has_a_value_there(kernel, rest):
    assert run(mixture(ORDER, model_kernel=kernel), 30)[-1].n_max == pytest.approx(rest, rel=1e-4)


@pytest.mark.parametrize(
    ("named", "message"),
    [
        ({"model_kernel": "1/k^2"}, "say which field"),
        ({"model_elasticity": MODULI}, "name the field"),
        ({"model_elasticity": MODULI | {"field": "c"}}, "there is no field c"),
        ({"fields_b.kernel": "kx"}, "fields.b.kernel = 'kx': it is not even"),
        # G₁₁ is 1.2, but the other field can follow, and leave 0.9.
        ({"fields_a.kernel": "-0.95*k^2"}, "ill-posed"),
        ({"fields_a.kernel": "-0.7*k^2", "fields_b.kernel": "-0.7*k^2"}, "ill-posed"),
    ],
)
def test_bad_terms_of_mixtures(named, message):
    with pytest.raises(parch.InputError, match=message):
        mixture(**named)


def test_a_kernel_may_soften_the_gradient_energy_nearly_to_nothing():
    assert mixture(
        **{"fields_a.kernel": "-0.85*k^2", "fields_b.kernel": "k^2/100"}
    ).equation.further


def test_the_interfaces_of_an_order_parameter_have_the_gradient_energy_that_a_kernel_leaves():
    """ε²k² − 0.96k² is the gradient energy of ε = 0.2."""
    walls = {"grid_shape": "auto", "grid_walls": "y", "model_contact_angle": 60}
    softened = mixture(ORDER, model_kernel="-0.96*k^2", **walls)
    plain = mixture(ORDER, model_epsilon=0.2, **walls)
    assert softened.grid.shape == pytest.approx(plain.grid.shape, rel=0.1)
    assert softened.equation.further_curvature == pytest.approx(
        plain.equation.further_curvature, rel=0.1
    )
    with pytest.raises(parch.InputError, match="with epsilon = 0 the interfaces have no width"):
        mixture(ORDER, model_epsilon=0, grid_shape="auto")
