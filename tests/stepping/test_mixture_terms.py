"""Kernels, elasticity and noise for named fields, against theory and an implicit solver."""

from pathlib import Path

import numpy as np
import pytest
from scipy import fft

import parch
from tests.helpers import mixture, run, small_case, starting_as, steps_to
from tests.reference import Reference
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
def test_noise_gives_the_exact_matrix_of_structure_factors():
    """Divided by a square root of the expected k_BT·(F″ + k²G + B)⁻¹, it is the unit matrix."""
    thermal, means = 1e-6, {"u": 1.0, "v": 1.0, "w": -1 / 3}
    starts = {f"fields_{n}.initial": {"mean": mean, "amplitude": 0} for n, mean in means.items()}
    case = mixture(WITH_KERNELS, model_noise=thermal, time_dt=0.1, **starts)
    reference, samples = reference_with_kernels(case.grid), []
    with parch.Simulation(case) as simulation:
        simulation.advance(10)
        for time in 10 + np.random.default_rng(0).uniform(0.3, 0.7, 1200).cumsum():
            simulation.advance(time)  # which no whole number of steps reaches
            samples.append([simulation.field(name) - mean for name, mean in means.items()])
    modes = np.moveaxis(fft.rfftn(samples, axes=(2, 3), norm="forward"), 1, -1)
    hessian = reference.bending + np.array([[2, -1 / 6, 0.5], [-1 / 6, 3, 0.5], [0.5, 0.5, 1]])
    white = np.einsum("yxij,syxi->syxj", np.linalg.cholesky(hessian), modes)
    ratios = np.einsum("syxi,syxj->yxij", white, white.conj()).real / len(samples)
    ratios = ratios.reshape(-1, 3, 3)[np.argsort(reference.one.k2, axis=None)[1:]]
    for band in np.array_split(ratios * case.grid.volume / thermal, 4):
        np.testing.assert_allclose(band.mean(axis=0), np.eye(3), atol=0.02)
    assert np.abs(modes[:, 0, 0, :2]).max() < 1e-14  # only the order parameter's mean fluctuates
    variance = np.mean(modes[:, 0, 0, 2].real ** 2)
    assert variance == pytest.approx(thermal / case.grid.volume / 1.5, rel=0.15)


@pytest.mark.slow
def test_a_noisy_mixture_holds_each_stabiliser_and_resumes_exactly():
    """A κ that followed each fluctuation would heat the stiffest modes."""
    case = mixture(WITH_KERNELS, model_noise=0.01, time_dt=0.05, time_end=5)
    parch.solve(case, "whole", quiet=True)
    parch.solve(case, "parts", on_step=lambda one: one.latest.step == 37, quiet=True)
    parch.solve(case, "parts", quiet=True)
    assert Path("whole/history.csv").read_text() == Path("parts/history.csv").read_text()
    with parch.Simulation(case) as simulation:
        scheme = simulation._integrator.scheme
        held = [simulation.step() and scheme.context.memory["noise_2"][-1] for _ in range(100)]
    assert np.count_nonzero(np.abs(np.diff(held)) > 1e-9) < 15


@pytest.mark.slow
def test_noise_spares_a_frozen_field_and_is_white_without_a_gradient_energy():
    """G couples the order parameter n to the frozen p, and c has no gradient energy."""
    model = {
        "model.free_energy": "(n^2 + p^2)/2 + 2*c^2",
        "model.gradient": [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 0]],
        "fields.n": starting_as("0", conserved=False, mobility=5),
        "fields.p": starting_as("0", conserved=False, mobility=0),
        "fields.c": starting_as("0"),
    }
    case = mixture(model, model_noise=0.01, time_dt=0.05)
    k2, per_mode = Reference((24, 20), (18, 15)).k2, 0.01 / case.grid.volume
    with parch.Simulation(case) as simulation:
        simulation.advance(10)
        samples = [simulation.step() and [*map(simulation.field, "npc")] for _ in range(1000)]
    n, p, c = np.mean(np.abs(fft.rfftn(samples, axes=(2, 3), norm="forward")) ** 2, axis=0)
    assert not p.any()
    assert np.mean([n * (1 + k2), 4 * c], axis=(1, 2)) == pytest.approx([per_mode] * 2, rel=0.02)


@pytest.mark.slow
def test_one_named_field_has_the_noise_and_the_kernels_of_the_plain_case():
    common = {"grid_length": [24, 20], "model_noise": 0.01, "model_elasticity": MODULI}
    plain = small_case(model_kernel="0.1/k^2", **common)
    named = {"model.free_energy": "(c^2 - 1)^2/4", "fields.c": {"span": [-1, 1]}}
    for key in ("model_kernel", "fields_c.kernel"):
        case = mixture(named, **{key: "0.1/k^2"}, **common)
        assert case["time.dt"] == plain["time.dt"]
        assert run(case, 1)[-1].energy == pytest.approx(run(plain, 1)[-1].energy, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "rest"), [("0.64*exp(-k^2)", 0.6), ("1/k^2", 1)])
def test_a_kernel_acts_on_the_mean_of_an_order_parameter_if_it_has_a_value_there(kernel, rest):
    assert run(mixture(ORDER, model_kernel=kernel), 30)[-1].n_max == pytest.approx(rest, rel=1e-4)


def test_the_default_step_follows_the_fastest_component_in_its_phases():
    def step(model, **named):
        return mixture(model, model_noise=1e-6, **named)["time.dt"]

    assert step(ORDER, **{"fields_n.mobility": 0.9}) == 0.02  # 0.04/(M·F″) in a well
    two = ORDER | {"model.free_energy": "(n^2 - 1)^2/4 + c^2/200", "fields.c": {"span": [-1, 1]}}
    assert step(two, **{"fields_n.mobility": 90}) == 2e-4
    assert step(two, **{"fields_n.mobility": 0.9, "fields_c.mobility": 3e4}) < 1e-3


@pytest.mark.slow
def test_the_misfit_along_z_makes_a_plane_agree_with_a_thin_box():
    def elastic_energy(shape, c44=50, **more):
        disc = "tanh((15 - hypot(x - 48, y - 48))/sqrt(2))"
        named = {"grid_shape": shape, "initial_kind": "expression", "initial_expression": disc}
        crystal = MODULI | {"c44": c44, "misfit": 0.005} | more
        cases = small_case(model_elasticity=crystal, **named), small_case(**named)
        with parch.Simulation(cases[0]) as strained, parch.Simulation(cases[1]) as free:
            return strained.latest.energy - free.latest.energy

    assert elastic_energy([96, 96]) == pytest.approx(4.723, abs=5e-4)
    assert elastic_energy([96, 96], misfit_along_z=True) == pytest.approx(12.988, abs=5e-4)
    box = elastic_energy([96, 96, 2], c44=100)
    assert 2 * elastic_energy([96, 96], c44=100, misfit_along_z=True) == pytest.approx(box)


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
        ({"fields_a.kernel": "b/k^2"}, "cannot depend on the field b"),
        ({"fields_a.source": "phi"}, "no phi, but the fields a, b"),
        ({"model_noise": "1 + x"}, "cannot depend on the position"),
        ({"model_noise": 0.1, "fields_a.mobility": "a", "model_mobility": 1}, "needs mobilities"),
        ({"model_cutoff": 1e-3}, "write F in those"),
        ({"model_noise": 0.1, "method_name": "leapfrog"}, 'model.noise needs "rierk12"'),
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
