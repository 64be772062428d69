"""R-IERK(4,11), the order conditions, and the folding of stage values that long methods have."""

from itertools import product

import numpy as np
import pytest

import parch
from parch.postprocess.converge.repeats import reference_settings
from parch.run.planning import Plan
from parch.stepping.methods.storage import plan_stages
from parch.stepping.methods.trees import trees
from tests.helpers import keys, small_case, steps_to
from tests.reference import Reference, philox_field

RIERK4 = parch.method("rierk4")


def any_method(stages):
    explicit = np.tril(np.random.default_rng(0).uniform(0.5, 1, (stages + 1, stages + 1)), -1)
    return parch.refined_method(explicit / explicit[-1].sum())


def substeps(method, count):
    """The explicit tableau of so many equal steps of a method, which has the method's order."""
    differences = np.kron(np.eye(count), np.diff(method.explicit, axis=0)[:, :-1]) / count
    return np.pad(differences.cumsum(axis=0), ((1, 0), (0, 1)))


def test_the_trees_give_the_28_conditions_of_the_textbooks():
    """Each as a product of matrices, for tableaux that meet none. Σb = 1 counts once here."""
    method = any_method(6)
    pair, c = (method.implicit, method.explicit), method.nodes
    defects = [c[-1] - 1]
    for b in (tableau[-1] for tableau in pair):
        defects += [b @ c - 1 / 2, b @ c**2 - 1 / 3, b @ c**3 - 1 / 4]
        for a in pair:
            defects += [b @ a @ c - 1 / 6, b * c @ a @ c - 1 / 8, b @ a @ c**2 - 1 / 12]
        defects += [b @ a @ other @ c - 1 / 24 for a, other in product(pair, pair)]
    found = [tree.defect(*pair) for order in (1, 2, 3, 4) for tree in trees(order)]
    assert sorted(found) == pytest.approx(sorted(defects), abs=1e-14)


def test_a_users_tableau_has_its_order():
    assert parch.refined_method(RIERK4.explicit.tolist()).order == 4
    assert parch.refined_method(substeps(parch.method("rierk36"), 3)).order == 3


def test_its_names_its_premises_and_its_memory(cli):
    case = small_case(method_name="R-IERK(4,11)", grid_shape=[512, 512])
    assert case["method.name"] == reference_settings(case)["method.name"] == "rierk4"
    assert "parch's own: the tableau" in cli("methods", "R-IERK(4,11)")[1]
    assert RIERK4.least_eigenvalues[0] > 0.04, "the paper's theorems need a definite D_E"
    assert (RIERK4.nodes.min(), RIERK4.nodes.max()) == pytest.approx((0, 1), abs=1e-15)
    with_five = parch.load_case(case, {"method.name": "rierk36"})
    more = Plan.of(case, 1).array_bytes - Plan.of(with_five, 1).array_bytes
    assert more / (8 * 512**2) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("stages", range(2, 16))
def test_the_slots_give_each_stage_its_sum_and_the_last_the_estimate(stages):
    """The stage values are random numbers here, and the memory has no slot to spare."""
    method, u = any_method(stages), np.random.default_rng(1).normal(size=stages + 1)
    memory = np.full(method.stored_fields, np.nan)
    memory[0] = u[0]
    for i, (slots, target, row, fold) in enumerate(plan_stages(method)):
        if fold is not None:
            memory[1 : len(fold) + 1] = u[0] + fold @ (memory[1:] - u[0])
        known = memory[list(slots)]
        assert (known[0], known[-1], row.d_e[-1]) == (u[0], u[i], method.d_e[i, i])
        assert row.d_e[:-1] @ np.diff(known) == pytest.approx(method.d_e[i, :i] @ np.diff(u)[:i])
        memory[target] = u[i + 1]
    estimate = row.error_weights @ (known - u[0]) + u[-1] - u[0]
    assert estimate == pytest.approx(method.error_weights @ u)
    assert list(memory[:2]) == [u[0], u[-1]]


def test_the_estimate_is_of_fourth_order():
    solver = Reference([8, 8], [6 * np.pi] * 2)
    phi = philox_field([8, 8], 0.2, 0.7)
    long, short = (
        np.tensordot(RIERK4.error_weights, solver.stages(RIERK4, phi, 0, dt, 2), 1).std()
        for dt in (0.004, 0.002)
    )
    assert np.log2(long / short) == pytest.approx(4, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("dt", [1e3, 1e9])
def test_no_stage_of_very_long_steps_gains_energy(dt):
    """κ is fixed, so that no step is redone, and it is large enough for the lemma."""
    fixed = {"time_control": "fixed", "time_dt": dt, "time_end": 20 * dt, "method_kappa": 4}
    case = small_case(method_name="rierk4", initial_amplitude=0.5, **fixed)
    with parch.Simulation(case, record_stages=True) as simulation:
        steps = steps_to(simulation, 20 * dt)
    before = np.array([[step.energy] for step in steps[:-1]])
    gains = np.array([step.stage_energies for step in steps[1:]]) - before
    assert gains.shape == (20, 10)
    assert gains.max() < 0


@pytest.mark.slow
def test_its_order_on_the_papers_example_2():
    """8² points hold the solution and its cube exactly. Longer steps show a lower order."""
    errors = []
    for dt in (0.1 / 256, 0.1 / 512):
        settings = keys(method_name="rierk4", time_dt=dt, grid_shape=[8, 8])
        with parch.Simulation(parch.load_case("paper-example-2", settings)) as simulation:
            start = simulation.field()
            simulation.advance(0.1)
            errors.append(np.abs(simulation.field() - np.exp(-0.1) * start).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.15)


@pytest.mark.slow
def test_it_beats_third_order_with_half_the_evaluations():
    start = philox_field([20, 28], -0.1, seed=3)
    solver, found = Reference([20, 28], [20, 28]), []
    truth = solver.etdrk4(solver.etdrk4(start, 1e-3, 200), 0.02, 2990)
    for name, tolerance in (("rierk4", 1e-4), ("rierk36", 1e-6)):
        case = small_case(method_name=name, time_tolerance=tolerance, grid_shape=[20, 28])
        with parch.Simulation(case, field=start) as simulation:
            work = simulation.advance(60.0).step * case.method.implicit_stages
            found.append((work, (simulation.field() - truth).std()))
    (work, error), (third_work, third_error) = found
    assert work < third_work / 2
    assert error < third_error
