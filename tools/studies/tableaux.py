"""Search for refined methods of order four that obey the paper's energy law.

    python -m tools.studies.tableaux EVALUATIONS STARTS [--semilinear]   # seconds for each start

Let the rows of B be the differences of successive rows of the explicit tableau. Then D_E = B⁻¹,
which is positive definite if (B + Bᵀ)/2 = CCᵀ + MARGIN·I. So every triangular C gives a refined
method with an energy law, and least squares solve the order conditions for C. On the way the terms
of fifth order are made small, and the nodes are kept in [0, 1]. `--semilinear` drops the six
conditions that a linear implicit part does not need.

The method with the least error on one trial is saved for `parch.refined_method`, and is then
compared with `rierk4` on the problems of `work_precision.py`, which play no part in the choice.
"""

import argparse
import warnings
from math import isqrt
from unittest.mock import patch

import numpy as np
from scipy.optimize import least_squares

import parch
from parch.stepping.methods.method import Method
from parch.stepping.methods.trees import trees
from tests.reference import Reference, philox_field
from tools.studies.work_precision import PROBLEMS, curve, report

MARGIN = 0.002
FIFTH_ORDER = [tree for tree in trees(5) if tree.is_semilinear]
WEIGHTS_OF_FIFTH_ORDER = (0.1, 0.01, 0.0)  # in successive solves, beside 1 for the conditions
SOLVED, PROMISING = 1e-13, 1e-3  # the largest residual at the end, and after the first solve


def tableaux(entries):
    """The implicit and the explicit tableau, from the entries of C or from a stack of them."""
    size = isqrt(2 * entries.shape[-1])
    c = np.zeros((*entries.shape[:-1], size, size))
    c[(..., *np.tril_indices(size))] = entries
    symmetric = c @ c.swapaxes(-1, -2) + MARGIN * np.eye(size)
    explicit = np.zeros((*entries.shape[:-1], size + 1, size + 1))
    explicit[..., 1:, :-1] = np.cumsum(symmetric * (2 * np.tri(size) - np.eye(size)), axis=-2)
    return (explicit + np.roll(explicit, 1, axis=-1)) / 2, explicit


def residuals(entries, conditions, weight):
    pair = tableaux(entries)
    defects = [tree.defect(*pair) for tree in conditions]
    defects += [weight * tree.defect(*pair) for tree in FIFTH_ORDER if weight]
    nodes = pair[1].sum(axis=-1)[..., 1:-1]
    return np.concatenate([np.stack(defects, axis=-1), nodes - nodes.clip(0, 1)], axis=-1)


def jacobian(entries, *arguments, step=1e-7):
    shifted = residuals(entries + step * np.eye(len(entries) + 1, len(entries), -1), *arguments)
    return (shifted[1:] - shifted[0]).T / step


def search(evaluations, conditions, seed):
    """The explicit tableau that one random start leads to, and its largest residual."""
    rows, columns = np.tril_indices(evaluations)
    noise = np.random.default_rng(seed).normal(0, 0.3, len(rows))
    entries = ((rows == columns) + noise) / evaluations**0.5
    for weight in WEIGHTS_OF_FIFTH_ORDER:
        arguments = conditions, weight
        entries = least_squares(
            residuals, entries, jacobian, args=arguments, gtol=None, xtol=1e-15, max_nfev=150
        ).x
        if (residual := np.abs(residuals(entries, conditions, 0.0)).max()) > PROMISING:
            break
    return tableaux(entries)[1], residual


def trial_error(method):
    """After about 1200 evaluations with fixed steps, on one small spinodal decomposition."""
    solver, steps = Reference([16, 16], [16, 16]), round(1200 / method.implicit_stages)
    phi = solver.etdrk4(philox_field([16, 16], amplitude=0.5), 0.01, 200)
    truth = solver.etdrk4(phi, 0.02, 1000)
    for _ in range(steps):
        phi = solver.stages(method, phi, 0.0, 20 / steps, 2.2)[-1]
    return (phi - truth).std()


@patch.object(Method, "order", 4)  # parch's own check asks for all 28 conditions
def judge(explicit):
    methods = {"the best": parch.refined_method(explicit), "rierk4": "rierk4"}
    curves = {label: {name: curve(label, m) for name, m in methods.items()} for label in PROBLEMS}
    report(curves, *methods)


def main(evaluations, starts, semilinear=False):
    conditions = [tree for order in (1, 2, 3, 4) for tree in trees(order)]
    conditions = [tree for tree in conditions if tree.is_semilinear or not semilinear]
    print(f"rierk4: error {trial_error(parch.method('rierk4')):.1e}")
    found = {}
    for seed in range(starts):
        explicit, residual = search(evaluations, conditions, seed)
        error = trial_error(parch.refined_method(explicit)) if residual < SOLVED else np.inf
        print(f"start {seed}: residual {residual:.0e}, error {error:.1e}", flush=True)
        found[error] = explicit
    if min(found) < np.inf:
        np.savetxt("tableau.txt", best := found[min(found)])
        judge(best)


if __name__ == "__main__":
    warnings.simplefilter("ignore", parch.ParchWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("evaluations", type=int)
    parser.add_argument("starts", type=int)
    parser.add_argument("--semilinear", action="store_true")
    main(**vars(parser.parse_args()))
