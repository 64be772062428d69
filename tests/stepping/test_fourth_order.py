"""The order conditions, and the stage values of long methods."""

from itertools import product

import numpy as np
import pytest

import parch
from parch.stepping.methods.storage import plan_stages
from parch.stepping.methods.trees import trees


def any_method(stages):
    explicit = np.tril(np.random.default_rng(0).uniform(0.5, 1, (stages + 1, stages + 1)), -1)
    return parch.refined_method(explicit / explicit[-1].sum())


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
